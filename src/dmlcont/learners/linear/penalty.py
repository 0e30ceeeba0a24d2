"""Choosing the lasso's penalty by cross-validation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.linear.gram import MANY_ACTIVE, Problem
from dmlcont.learners.linear.products import Products
from dmlcont.learners.linear.ridge import NO_RIDGE, WithRidge, matter_together, ridge_for
from dmlcont.learners.shared.unchecked import unchecked

PENALTY_RATIO = 0.7  # between neighbours on the path
PATH_LENGTH = 24  # a limit; the search stops once the held-out loss has risen
HIGHEST = 2.0  # times the level of chance; a larger penalty only shrinks real effects
STRETCH = 4  # penalties tried together; the path ends once a stretch brings no gain
MOST_STALLS = 2  # stretches in a row that gain less than one row's squared error
MANY_TERMS = 700  # among so many, each step below the level of chance brings in hundreds


@dataclass(frozen=True)
class LinearTerms:
    """The terms that a fit may start from, outside the lasso's penalty."""

    n_covariates: int  # the first terms
    with_doses: Ints  # those, and the doses' own
    affordable: bool  # whether there are rows enough to fit them all by least squares
    required: bool  # whether to do so even without evidence that they matter


def cross_validated_lasso(
    products: Products, cost: Floats, *, relax: bool, linear: LinearTerms | None = None
) -> Floats:
    """Return coefficients (1 + q, k), with each target's penalty chosen across the parts.

    With `relax`, cross-validation also chooses how much of the shrinkage to undo (the relaxed
    lasso): shrunken coefficients leave some of the confounding in the residuals. A target that
    looks like pure noise then gets its mean, as most of a density's targets do.

    The `linear` terms are fitted by least squares first, or by a ridge, where they have effects
    that the lasso would miss.
    """
    search = _Search(products, cost, relax, linear)
    with unchecked():
        return np.column_stack([search.fit(k) for k in range(products.squares.shape[1])])


class _Search:
    """What the targets' searches share."""

    def __init__(
        self, products: Products, cost: Floats, relax: bool, linear: LinearTerms | None
    ) -> None:
        self.products, self.cost, self.relax, self.linear = products, cost, relax, linear
        self.plain = Problem(products, cost)
        self.shares = np.array([0.0, 0.5, 1.0] if relax else [0.0])
        # About the largest correlation that a term has with pure noise.
        self.noise_level = np.sqrt(2 * np.log(len(cost) + 1) / self.plain.n_rows)
        self.chance = self.noise_level / np.median(cost)

    @cached_property
    def left_out(self) -> list[Problem]:
        parts = range(len(self.products.terms.parts))
        return [Problem(self.products, self.cost, part) for part in parts]

    def fit(self, target: int) -> Floats:
        plain = self.plain
        bar = self.noise_level * np.sqrt(plain.variances[target]) + 1e-9
        rough = plain.path(target, np.array([bar]))
        strong = plain.unshrunk(target, rough)[:, 0]
        linear, ridge = self._start(target, strong)
        whole = WithRidge(plain, linear, ridge) if ridge else plain
        top = max(np.abs(whole.cross[target]).max(initial=0), 1e-12)
        if self.relax and top < self.chance * np.sqrt(whole.variances[target]):
            return whole.coefficients(target, np.zeros_like(rough))[:, 0]

        inner = [WithRidge(each, linear, ridge) if ridge else each for each in self.left_out]
        noise = max(plain.variances[target] - plain.cross[target] @ strong, 0)
        noise = min(noise, whole.variances[target])
        penalties = top * PENALTY_RATIO ** np.arange(PATH_LENGTH)
        skipped = np.sum(penalties[:-STRETCH] > HIGHEST * self.chance * np.sqrt(noise))
        penalties, start = penalties[skipped:], np.zeros(len(rough)) if ridge else rough[:, 0]
        penalties, losses = self._losses(target, inner, penalties, start)
        # Rounded, so that exact ties go to the larger penalty in any units.
        best = int(np.argmin(np.round(losses / plain.n_rows, 10)))
        if best == 0:
            return whole.coefficients(target, np.zeros_like(rough))[:, 0]
        step, share = divmod(best - 1, len(self.shares))
        solution = whole.path(target, penalties[: step + 1], start)[:, -1:]
        return self._candidates(whole, target, solution)[:, share]

    def _start(self, target: int, strong: Floats) -> tuple[Ints, float]:
        """Return the terms to take out before the lasso, and their ridge: 0 for no such start."""
        if (linear := self.linear) is None or not linear.n_covariates:
            return np.empty(0, dtype=np.intp), 0.0
        if linear.affordable and (
            linear.required or matter_together(self.plain, target, linear.with_doses, strong)
        ):
            return linear.with_doses, NO_RIDGE
        count = linear.n_covariates
        return np.arange(count), ridge_for(self.plain, target, count, strong)

    def _losses(
        self, target: int, inner: list[Problem], penalties: Floats, start: Floats
    ) -> tuple[Floats, Floats]:
        """Return the penalties tried; and the loss of no terms, and then of each candidate."""
        nothing, starts = np.zeros((len(start), 1)), [start] * len(inner)
        each = [
            self.products.loss(part, target, problem.coefficients(target, nothing))
            for part, problem in enumerate(inner)
        ]
        wide = len(start) > MANY_TERMS
        losses, length = np.sum(each, axis=0), STRETCH - 1 if wide else STRETCH
        tried, stalls = penalties[:0], 0
        while len(penalties) and stalls < MOST_STALLS:
            stretch, penalties = penalties[:length], penalties[length:]
            tried, loss = np.append(tried, stretch), np.zeros(len(stretch) * len(self.shares))
            for part, problem in enumerate(inner):
                solution = problem.path(target, stretch, starts[part])
                starts[part] = solution[:, -1]
                candidates = self._candidates(problem, target, solution)
                loss += self.products.loss(part, target, candidates)
            gain, losses = losses.min() - loss.min(), np.append(losses, loss)
            # Above the level of chance, a plateau may lie between a large effect and small ones.
            if stretch[-1] < self.chance * np.sqrt(max(losses.min(), 0) / self.plain.n_rows):
                length = 1 if wide else 2
                if loss[-len(self.shares) :].min() > losses.min() * (1 + 1e-3):
                    break
                # Covariates that are set by week can fit every week's own shock, which takes
                # hundreds of curved terms and most of a fit's time.
                if (curved := self._count_curved(starts[0])) > MANY_ACTIVE:
                    if curved > np.sqrt(self.plain.n_rows):
                        break
                    penalties, length = penalties[1:], 1  # in steps twice as long
                stalls = stalls + 1 if gain < losses.min() / self.plain.n_rows else 0
        return tried, losses

    def _count_curved(self, solution: Floats) -> int:
        return int(np.count_nonzero(solution[self.linear.n_covariates :])) if self.linear else 0

    def _candidates(self, problem: Problem, target: int, solution: Floats) -> Floats:
        gap = problem.unshrunk(target, solution) - solution if self.relax else 0 * solution
        blends = solution[:, :, None] + gap[:, :, None] * self.shares
        return problem.coefficients(target, blends.reshape(len(solution), -1))
