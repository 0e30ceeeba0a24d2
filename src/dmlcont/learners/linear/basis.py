"""A lasso on terms of the form (function of the dose) × (function of the covariates)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.linear.gram import fold_products
from dmlcont.learners.linear.penalty import cross_validated_lasso
from dmlcont.learners.protocol import OutcomeModel
from dmlcont.learners.shared.dose_nodes import expand_in_dose

ROW_CELLS = 1000  # about as many functions as a row has, for cutting rows into blocks


@dataclass(frozen=True)
class Basis:
    """Terms that are each one dose function times one covariate function.

    Both sets of functions start with the constant, and their product is not a term.
    """

    of_dose: Callable[[Floats], Floats]
    of_covariates: Callable[[Floats], Floats]
    dose_index: Ints
    covariate_index: Ints
    cost: Floats  # each term's penalty, relative to the others

    def terms(self, dose: Floats, covariates: Floats) -> Floats:
        by_dose, by_covariates = self.of_dose(dose).T, self.of_covariates(covariates).T
        return (by_covariates[self.covariate_index] * by_dose[self.dose_index]).T

    def subset(self, terms: Ints) -> "Basis":
        indices = self.dose_index[terms], self.covariate_index[terms]
        return Basis(self.of_dose, self.of_covariates, *indices, self.cost[terms])


@dataclass(frozen=True)
class LinearFit:
    """A fitted `Basis`."""

    basis: Basis
    coefficients: Floats  # (1 + terms, targets)

    def predict(self, dose: Floats, covariates: Floats) -> Floats:
        intercept, slopes = self.coefficients[0], self.coefficients[1:]
        blocks = row_blocks(len(covariates), ROW_CELLS)
        return intercept + np.vstack(
            [self.basis.terms(dose[b], covariates[b]) @ slopes for b in blocks]
        )

    def outcome_model(self) -> OutcomeModel:
        """Arrange the first target's fit so that all doses share the covariates' terms."""
        basis = self.basis
        indices = basis.covariate_index, basis.dose_index
        table = np.zeros([index.max(initial=0) + 1 for index in indices])
        table[0, 0] = self.coefficients[0, 0]
        table[indices] = self.coefficients[1:, 0]

        def by_row(covariates: Floats) -> Floats:
            blocks = (covariates[b] for b in row_blocks(len(covariates), ROW_CELLS))
            return np.vstack([basis.of_covariates(b)[:, : len(table)] @ table for b in blocks])

        return expand_in_dose(by_row, lambda doses: basis.of_dose(doses)[..., : table.shape[1]])


def fit_basis(
    basis: Basis,
    dose: Floats,
    covariates: Floats,
    targets: Floats,
    weights: Floats,
    labels: Ints,
    *,
    relax: bool,
) -> LinearFit:
    """Fit each target, with its penalty cross-validated over the folds in `labels`.

    `relax` undoes some of the shrinkage, and gives a ridge to the covariates, whose own terms must
    come first.
    """
    parts = fold_products(
        lambda rows: basis.terms(dose[rows], covariates[rows]),
        len(basis.cost),
        targets,
        weights,
        labels,
    )
    n_linear = covariates.shape[1] if relax else 0
    coefficients = cross_validated_lasso(parts, basis.cost, relax=relax, n_linear=n_linear)
    used = np.flatnonzero(coefficients[1:].any(axis=1))
    return LinearFit(basis.subset(used), coefficients[[0, *(used + 1)]])


def no_dose(covariates: Floats) -> Floats:
    """Return the doses of a regression that has none."""
    return np.empty((len(covariates), 0))
