"""The paper's lasso, solved from sums of products, with a cross-validated penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, combinations_with_replacement
from typing import ClassVar

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.default.basis import Basis, BasisLearner, LinearFit
from dmlcont.learners.default.terms import Terms
from dmlcont.learners.protocol import Training, Traits
from dmlcont.learners.shared.scaling import Inputs, Scaler

MAX_EXPANDED = 200  # with more covariates, only the most correlated get powers and interactions

PENALTIES = 0.7 ** np.arange(24)  # times the least penalty that keeps every term out
PATH_STEP = 3  # penalties tried together
SWEEPS = 300

# A fold's sums of squares, and a function that gives rows of its Gram matrix.
Sums = tuple[Floats, Callable[[Ints], Floats]]


@dataclass(frozen=True, kw_only=True)
class Lasso(BasisLearner, traits=Traits(starts_from_ols=True, is_fast=True)):
    """The lasso on polynomials of the dose and of each covariate, and their products T × X.

    This is the basis of Colangelo and Lee (2023). One Gram matrix serves every dose.

    Parameters
    ----------
    degree : int, default 3
        The polynomials' degree.
    folds : int, default 5
        The folds of the cross-validation, inside the training rows, that picks the penalty.
    """

    degree: int = 3
    folds: int = 5
    overfits: ClassVar[bool] = False
    name = "lasso"

    def __post_init__(self) -> None:
        check_count(self, "degree")
        check_count(self, "folds", least=2)

    def _regress(self, dose: Floats, x: Floats, targets: Floats, training: Training) -> LinearFit:
        inputs, y = Inputs(x, training.weights), Scaler.for_targets(targets, training.weights)
        covariates, targets = inputs.forward(x), y.forward(targets)
        basis = _polynomials(dose, covariates, targets, self.degree)
        coefficients = cross_validated_lasso(
            lambda rows: np.vstack([basis.terms(dose[rows], covariates[rows]), targets[rows].T]),
            len(basis),
            training.weights,
            training.folds(self.folds),
        )
        return LinearFit(inputs, y, basis, coefficients)


def _polynomials(dose: Floats, covariates: Floats, targets: Floats, degree: int) -> Basis:
    n_treatments, n_covariates = dose.shape[1], covariates.shape[1]
    relevance = np.abs(covariates.T @ np.column_stack([targets, dose])).max(axis=1)
    expanded = np.sort(np.argsort(-relevance, kind="stable")[:MAX_EXPANDED])
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    # A dummy's powers repeat it.
    curved = expanded[((covariates > low) & (covariates < high)).any(axis=0)[expanded]]
    monomials = [
        list(factors)
        for order in range(degree + 1)
        for factors in combinations_with_replacement(range(n_treatments), order)
    ]

    def of_dose(doses: Floats) -> Floats:
        return np.stack([doses[..., factors].prod(axis=-1) for factors in monomials], axis=-1)

    def of_rows(values: Floats) -> Floats:
        powers = accumulate([values.T[curved]] * degree, np.multiply)
        return np.vstack([np.ones(len(values)), values.T, *list(powers)[1:]])

    pairs = [(0, j) for j in range(1 + n_covariates)] + [(k, 0) for k in range(1, len(monomials))]
    pairs += [(0, 1 + n_covariates + j) for j in range(len(curved) * (degree - 1))]
    pairs += [(k, j + 1) for k in range(1, n_treatments + 1) for j in expanded]
    return Basis.of(of_dose, of_rows, pairs)


class LassoProblem:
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
        from sklearn import config_context
        from sklearn.linear_model import enet_path

        cross, solution = self.cross[target], np.zeros((self.n_terms, len(penalties)))
        # Solve among the terms that can plausibly enter, then add any that should have.
        working = start != 0
        wanted = np.abs(cross - start[working] @ self.covariances(working.nonzero()[0]))
        wanted = working = working | (wanted > penalties[-1])
        while wanted.any():
            rows = self.covariances(terms := working.nonzero()[0])
            # Given a Gram matrix, the solver reads only the target's sum of squares from the rows.
            with config_context(skip_parameter_validation=True):  # it takes longer than the fit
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
    whole = LassoProblem(folds, n_terms)
    inner = [LassoProblem([f for f in folds if f is not held], n_terms) for held in folds]
    return np.hstack([_fit(target, whole, inner) for target in range(len(whole.cross))])


def _sums(build: Callable[[Ints], Floats], rows: Ints, n_terms: int, weights: Floats) -> Sums:
    if len(rows) < n_terms:  # the rows take less room than their Gram matrix
        terms = Terms(build(rows), weights[rows])
        return terms.squares, terms.gram
    blocks = (build(rows[b]) * np.sqrt(weights[rows[b]]) for b in row_blocks(len(rows), n_terms))
    gram = np.asarray(sum(block @ block.T for block in blocks))
    return np.diag(gram), partial(gram.take, axis=0)


def _fit(target: int, whole: LassoProblem, inner: Sequence[LassoProblem]) -> Floats:
    """Lower the penalty until it is under the level of chance, and the held-out loss has risen."""
    penalties = max(np.abs(whole.cross[target]).max(), 1e-12) * PENALTIES
    starts, losses = np.zeros((len(inner), whole.n_terms)), np.empty(0)
    for tried in penalties.reshape(-1, PATH_STEP):
        loss = np.zeros(PATH_STEP)
        for problem, start, (_, held) in zip(inner, starts, whole.folds, strict=True):
            solution = problem.path(target, tried, start)
            start[:], errors = solution[:, -1], np.zeros((len(whole.means), PATH_STEP))
            errors[: whole.n_terms] = problem.coefficients(target, solution)
            errors[whole.n_terms + target] = -1
            used = np.flatnonzero(errors.any(axis=1))
            loss += np.sum(errors[used] * (held(used) @ errors), axis=0) / whole.n_rows
        # Rounded, so that exact ties go to the larger penalty in any units.
        losses = np.append(losses, np.round(loss, 10))
        chance = np.sqrt(2 * np.log(whole.n_terms) * max(losses.min(), 0) / whole.n_rows)
        if tried[-1] < chance and losses[-1] > losses[:-1].min() * (1 - 1 / whole.n_rows):
            break
    solution = whole.path(target, penalties[: np.argmin(losses) + 1], np.zeros(whole.n_terms))
    return whole.coefficients(target, solution[:, -1:])
