"""Forward selection: least squares on terms that enter one at a time, by a robust t test."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr, stdtr

from dmlcont.arrays import Floats, Ints, row_blocks, totals
from dmlcont.learners.default.terms import Terms

ENTRY = 1.3  # times log q: the squared t at which one of q terms enters
MAX_STEPS = 150  # a limit on time, which grows with the square of the steps
STRIDE = 16  # the most steps whose robust tests share one pass over the rows
PATIENCE = 8  # terms that may fail the robust test before the search ends
COLLINEAR = 1e-6  # the least share of a term's variance that the earlier terms must leave
LEAST_LEFT = 1e-4  # the same for a term to be tested; small pivots magnify rounding error


class Selection:
    """One standardised target's regression on the constant and the terms chosen so far.

    With G the Gram matrix, D the ridge penalties and R′R = G + D among the chosen terms S, it
    holds L = R′⁻¹G[S, :] and `effects` = R′⁻¹X[S]′y. What S leaves of term j has the sum of squares
    `left` = Gⱼⱼ − |Lⱼ|², and the product `cross` with the target. So j would lower the squared
    error by cross² / left, and adding it appends one row to L, as in a Cholesky factorisation.
    """

    def __init__(self, terms: Terms, target: Floats, cross: Floats) -> None:
        self.terms, self.target, self.cross, self.left = terms, target, cross, terms.squares.copy()
        self.count, self.error = 0, float(target @ target)
        self._loadings, self._effects = np.empty((terms.size, terms.size)), np.empty(terms.size)
        self._chosen, self.penalties = np.empty(terms.size, dtype=np.intp), np.zeros(terms.size)
        self._log_size = np.log(max(terms.size, 20))  # or a short list would have almost no bar
        self._add(0, terms.row(0, np.abs(cross)))
        self.variances = np.where(self.left > 1e-10 * terms.squares[0], self.left, np.inf)

    @classmethod
    def each(cls, terms: Terms, targets: Floats) -> list["Selection"]:
        """Start a regression for each column of the targets."""
        weighted = targets * terms.root[:, None]
        return [cls(terms, *pair) for pair in zip(weighted.T, terms.times(weighted).T, strict=True)]

    @property
    def chosen(self) -> Ints:
        return self._chosen[: self.count]

    @property
    def effects(self) -> Floats:
        """The root of what each chosen term took from the squared error when it entered."""
        return self._effects[: self.count]

    @property
    def noise(self) -> float:
        """What a useless term takes from the squared error, on average."""
        error = max(self.error, 1e-9 * self.terms.squares[0])
        return error / max(self.terms.n_rows - self.count, self.terms.n_rows / 4)

    def unused(self, terms: Ints) -> Ints:
        """Return those of some terms that the chosen ones do not span."""
        return terms[self.left[terms] > COLLINEAR * self.variances[terms]]

    def leftover(self, terms: Ints) -> Floats:
        """Return some rows of the Gram matrix of what the chosen terms leave."""
        loadings = self._loadings[: self.count]
        return self.terms.gram(terms) - loadings[:, terms].T @ loadings

    def include(self, terms: Ints, ridge: float = COLLINEAR) -> None:
        """Add terms untested, each with a penalty of `ridge` times its sum of squares."""
        if not len(terms := self.unused(terms)):
            return
        rows, failed = self.leftover(terms), True
        while failed and np.isfinite(ridge):  # rounding error can exceed a small penalty
            self.penalties[terms], ridge = ridge * self.variances[terms], 100 * ridge
            root, failed = lapack.dpotrf(rows[:, terms] + np.diag(self.penalties[terms]))
        self.left[terms] = 0
        others = self.unused(np.arange(self.terms.size))
        solved = lapack.dtrtrs(root, np.c_[self.cross[terms], rows[:, others]], trans=1)[0]
        new = slice(self.count, self.count + len(terms))
        self._loadings[new], self._effects[new], self._chosen[new] = 0, solved[:, 0], terms
        self._loadings[new, terms], self._loadings[new, others] = root, solved[:, 1:]
        self._move(new.stop)

    def search(
        self, cost: Floats | float = 1.0, entry: float = ENTRY, steps: int = MAX_STEPS
    ) -> None:
        """Add the best term while its squared t exceeds `entry` · log q times its cost.

        Terms are ranked by the classical t. One that fails the robust test is passed over.
        """
        bars = np.full(self.terms.size, entry * self._log_size) * cost
        limit, failures, stride = self.count + min(steps, int(self.terms.n_rows / 4)), 0, 2
        while failures < PATIENCE:
            start = self.count
            while self.count < min(start + stride, limit) and self._step(bars):
                pass
            if self.count > start and len(failed := self._not_robust(start, bars)):
                bars[self._chosen[failed[0]]], failures, stride = np.inf, failures + 1, 1
                self._move(failed[0])
            elif self.count < start + stride:
                return
            else:
                stride = min(2 * stride, STRIDE)

    def coefficients(self) -> Floats:
        """Return a coefficient for every term.

        A term that barely entered owes much to luck. So each tested effect is multiplied by
        1 − b / t², with b half the bar of entry, as in the non-negative garrote.
        """
        tested = (self.penalties[self.chosen] == 0) & (self.chosen > 0)
        luck = tested * ENTRY / 2 * self._log_size * self.noise / (self.effects**2 + 1e-300)
        found = np.zeros(self.terms.size)
        found[self.chosen] = self._solve(self.effects * np.maximum(1 - luck, 0))
        return found

    def _step(self, bars: Floats) -> bool:
        usable = np.where(self.left > LEAST_LEFT * self.variances, self.left, np.inf)
        # Single precision makes ties exact, so that rounding cannot choose among equivalent terms.
        scores = (self.cross**2 / (usable * bars)).astype(np.float32)
        if enters := bool(scores[best := int(scores.argmax())] > self.noise):
            self._add(best, self.terms.row(best, scores))
        return enters

    def _add(self, term: int, products: Floats) -> None:
        place, length = self.count, np.sqrt(self.left[term])
        earlier = self._loadings[:place]
        row = self._loadings[place] = (products - earlier[:, term] @ earlier) / length
        effect = self._effects[place] = self.cross[term] / length
        self._chosen[place], self.count, self.error = term, place + 1, self.error - effect**2
        self.left -= row * row
        self.cross = self.cross - effect * row

    def _move(self, count: int) -> None:
        """Take the rows of L up to `count` into account, or take back those beyond it."""
        rows, sign = slice(*sorted([self.count, count])), np.sign(count - self.count)
        loadings, effects, self.count = self._loadings[rows], self._effects[rows], count
        self.left -= sign * np.einsum("kq,kq->q", loadings, loadings)
        self.cross = self.cross - sign * effects @ loadings
        self.error -= sign * effects @ effects

    def _solve(self, values: Floats) -> Floats:
        return lapack.dtrtrs(self._loadings[: self.count, self.chosen], values)[0]

    def _not_robust(self, start: int, bars: Floats) -> Ints:
        """List the places, from `start` on, of the terms whose jackknife t misses its bar.

        Let z be what the earlier terms leave of a term, scaled to Σz² = 1, and e the residuals once
        it is in. Cluster or row g has the leverage h = Σz², and without it the coefficient moves
        by Σze / (1 − h). The variance is the sum of those squares, as in HC3. The t is referred to
        Student's distribution on 1 / Σh² − 1 degrees of freedom, so a few rows cannot carry a term.
        That Σh² is the clusters' for the share of z that lies between them, and else the rows'.
        """
        effects, cluster, root = self.effects[start:], self.terms.cluster, self.terms.root
        if cluster is not None:
            inverse_sizes = 1 / np.maximum(totals(cluster, root**2), 1e-300)
        wanted = np.eye(self.count, 1 + len(effects), 1 - start)
        wanted[:, 0] = self.effects * (np.arange(self.count) < start)
        fitted, *directions = self.terms.combine(self.chosen, self._solve(wanted))
        residuals, found = self.target - fitted, []
        for z, effect in zip(directions, effects, strict=True):
            residuals -= effect * z
            moves, leverage = z * residuals, z * z
            lumps = leverage @ leverage
            if cluster is not None:
                moves, leverage = totals(cluster, moves), totals(cluster, leverage)
                between = totals(cluster, z * root) ** 2 @ inverse_sizes
                lumps += between * (leverage @ leverage - lumps)
            moves /= np.maximum(1 - leverage, COLLINEAR)
            found.append((moves @ moves + 1e-300, 1 / lumps - 1))
        variance, degrees = np.transpose(found)
        chance = stdtr(np.maximum(degrees, 0.01), -np.abs(effects) / np.sqrt(variance))
        return start + np.flatnonzero(chance > ndtr(-np.sqrt(bars[self.chosen[start:]])))


def refit(
    fits: Sequence[Selection], used: Ints, on_rows: Callable[[slice], Terms], targets: Floats
) -> Floats:
    """Fit the chosen terms to other rows; `on_rows` gives the `used` terms for a block of those."""
    gram, cross = np.zeros((len(used), len(used))), np.zeros((len(used), len(fits)))
    for rows in row_blocks(len(targets), int(np.sum(used < len(fits[0].terms.dense)))):
        terms = on_rows(rows)
        gram += terms.gram(np.arange(len(used)))
        cross += terms.times(targets[rows] * terms.root[:, None])
    coefficients = np.zeros_like(cross)
    for k, fit in enumerate(fits):
        own = np.searchsorted(used, fit.chosen)
        among = gram[np.ix_(own, own)] + np.diag(fit.penalties[fit.chosen] + 1e-9)
        coefficients[own, k] = np.linalg.solve(among, cross[own, k])
    return coefficients
