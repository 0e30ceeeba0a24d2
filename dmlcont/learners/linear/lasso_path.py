"""The lasso, solved from sums of products, with its penalty chosen by cross-validation."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.linear.terms import Terms
from dmlcont.learners.shared.unchecked import unchecked

PENALTIES = 0.7 ** np.arange(24)  # times the least penalty that keeps every term out
STRETCH = 3  # penalties tried together
SWEEPS = 300

# A fold's sums of squares, and a function that gives rows of its Gram matrix.
Sums = tuple[Floats, Callable[[Ints], Floats]]


class Problem:
    """The lasso on some folds' standardised terms. The targets are their last columns."""

    def __init__(self, folds: Sequence[Sums], n_terms: int) -> None:
        self.folds, self.n_terms = folds, n_terms
        sums = np.sum([gram(np.array([0]))[0] for _, gram in folds], axis=0)
        self.n_rows, self.means = sums[0], sums / sums[0]
        self.variances = np.sum([each for each, _ in folds], axis=0) / sums[0] - self.means**2
        self.factor = (self.variances > 1e-10) / np.sqrt(np.maximum(self.variances, 1e-10))
        self.factor[n_terms:] = 1
        self.cross = self.covariances(np.arange(n_terms, len(sums)))

    def covariances(self, some: Ints) -> Floats:
        """Return some columns' covariances with all the terms."""
        rows = sum(gram(some) for _, gram in self.folds) / self.n_rows
        rows -= self.means[some, None] * self.means
        return (rows * self.factor * self.factor[some, None])[:, : self.n_terms]

    def path(self, target: int, penalties: Floats, start: Floats) -> Floats:
        """Solve at falling penalties; return the standardised slopes (terms, penalties)."""
        from sklearn.linear_model import enet_path

        cross, solution = self.cross[target], np.zeros((self.n_terms, len(penalties)))
        # Solve among the terms that can plausibly enter, then add any that should have.
        working = start != 0
        wanted = np.abs(cross - start[working] @ self.covariances(working.nonzero()[0]))
        wanted = working = working | (wanted > penalties[-1])
        while wanted.any():
            rows = self.covariances(terms := working.nonzero()[0])
            # Given a Gram matrix, the solver reads only the target's sum of squares from the rows.
            with unchecked():
                solution[terms] = found = enet_path(
                    np.zeros((1, len(terms)), order="F"),
                    np.sqrt(np.abs(self.variances[[self.n_terms + target]])),
                    l1_ratio=1,
                    alphas=penalties,
                    precompute=rows.take(terms, axis=1),
                    Xy=cross[terms],
                    coef_init=start[terms],
                    check_input=False,
                    tol=5e-4,
                    max_iter=SWEEPS,
                )[1]
            steep = np.abs(cross - found.T @ rows) > 1.05 * penalties[:, None]
            wanted = steep.any(axis=0) & ~working
            working = working | wanted
        return solution

    def coefficients(self, target: int, solution: Floats) -> Floats:
        """Undo the standardising, and give the constant its coefficient."""
        slopes = solution * self.factor[: self.n_terms, None]
        slopes[0] = self.means[self.n_terms + target] - self.means[: self.n_terms] @ slopes
        return slopes


def cross_validated_lasso(
    build: Callable[[Ints], Floats], n_terms: int, weights: Floats, labels: Ints
) -> Floats:
    """Minimise the mean of (y − x′b)² / 2, plus λ·Σ|b|; return coefficients (terms, targets).

    `build` gives some rows' terms, the constant first, and then their targets, one to a row.
    """
    folds = [_sums(build, np.flatnonzero(labels == k), n_terms, weights) for k in np.unique(labels)]
    whole = Problem(folds, n_terms)
    inner = [Problem([f for f in folds if f is not held], n_terms) for held in folds]
    return np.hstack([_fit(target, whole, inner) for target in range(len(whole.cross))])


def _sums(build: Callable[[Ints], Floats], rows: Ints, n_terms: int, weights: Floats) -> Sums:
    if len(rows) < n_terms:  # the rows take less room than their Gram matrix
        terms = Terms(build(rows), weights[rows])
        return terms.squares, terms.gram
    blocks = (build(rows[b]) * np.sqrt(weights[rows[b]]) for b in row_blocks(len(rows), n_terms))
    gram = np.asarray(sum(block @ block.T for block in blocks))
    return np.diag(gram), partial(gram.take, axis=0)


def _fit(target: int, whole: Problem, inner: Sequence[Problem]) -> Floats:
    """Lower the penalty until it is under the level of chance, and the held-out loss has risen."""
    penalties = max(np.abs(whole.cross[target]).max(), 1e-12) * PENALTIES
    starts, losses = np.zeros((len(inner), whole.n_terms)), np.empty(0)
    for stretch in penalties.reshape(-1, STRETCH):
        loss = np.zeros(STRETCH)
        for problem, start, (_, held) in zip(inner, starts, whole.folds, strict=True):
            solution = problem.path(target, stretch, start)
            start[:], errors = solution[:, -1], np.zeros((len(whole.means), STRETCH))
            errors[: whole.n_terms] = problem.coefficients(target, solution)
            errors[whole.n_terms + target] = -1
            used = np.flatnonzero(errors.any(axis=1))
            loss += np.sum(errors[used] * (held(used) @ errors), axis=0) / whole.n_rows
        # Rounded, so that exact ties go to the larger penalty in any units.
        losses = np.append(losses, np.round(loss, 10))
        chance = np.sqrt(2 * np.log(whole.n_terms) * max(losses.min(), 0) / whole.n_rows)
        if stretch[-1] < chance and losses[-1] > losses[:-1].min() * (1 - 1 / whole.n_rows):
            break
    solution = whole.path(target, penalties[: np.argmin(losses) + 1], np.zeros(whole.n_terms))
    return whole.coefficients(target, solution[:, -1:])
