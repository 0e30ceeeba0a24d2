"""A lasso on terms of the form (function of the dose) × (function of the covariates)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.base import OutcomeModel
from dmlcont.learners.gram import cross_validated_lasso, fold_products
from dmlcont.learners.nodes import expand_in_dose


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


@dataclass(frozen=True)
class LinearFit:
    """A fitted `Basis`."""

    basis: Basis
    coefficients: Floats  # (1 + terms, targets)

    def predict(self, dose: Floats, covariates: Floats) -> Floats:
        intercept, slopes = self.coefficients[0], self.coefficients[1:]
        blocks = row_blocks(len(covariates), len(slopes))
        return intercept + np.vstack(
            [self.basis.terms(dose[b], covariates[b]) @ slopes for b in blocks]
        )

    def outcome_model(self) -> OutcomeModel:
        """Arrange the first target's fit so that all doses share the covariates' terms."""
        basis = self.basis
        table = np.zeros((basis.covariate_index.max() + 1, basis.dose_index.max() + 1))
        table[0, 0] = self.coefficients[0, 0]
        table[basis.covariate_index, basis.dose_index] = self.coefficients[1:, 0]

        def by_row(covariates: Floats) -> Floats:
            blocks = row_blocks(len(covariates), len(table))
            return np.vstack([basis.of_covariates(covariates[b]) @ table for b in blocks])

        return expand_in_dose(by_row, basis.of_dose)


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
    """Fit each target, with its penalty cross-validated over the folds in `labels`."""
    parts = fold_products(
        lambda rows: basis.terms(dose[rows], covariates[rows]),
        len(basis.cost),
        targets,
        weights,
        labels,
    )
    return LinearFit(basis, cross_validated_lasso(parts, basis.cost, relax=relax))


def no_dose(covariates: Floats) -> Floats:
    """Return the doses of a regression that has none."""
    return np.empty((len(covariates), 0))
