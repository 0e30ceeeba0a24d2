"""Terms of the form (function of the dose) × (function of the covariates)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, Rows, row_blocks
from dmlcont.learners.protocol import OutcomeModel
from dmlcont.learners.shared.dose_nodes import expand_in_dose

ROW_CELLS = 250  # about as many functions as a row has, for cutting rows into blocks


@dataclass(frozen=True)
class Basis:
    """Terms that are each one dose function times one covariate function.

    Both sets of functions start with the constant, and so do the terms.
    """

    of_dose: Callable[[Floats], Floats]
    of_covariates: Callable[
        [Floats, Ints, Floats], None
    ]  # writes the functions asked for into rows
    dose_index: Ints
    covariate_index: Ints

    def __len__(self) -> int:
        return len(self.dose_index)

    def terms(self, dose: Floats, covariates: Floats) -> Floats:
        """Return the terms, one to a row."""
        values, with_dose = (
            self.of_rows(covariates, self.covariate_index),
            self.dose_index.nonzero()[0],
        )
        functions = self.of_dose(dose).T if len(with_dose) else dose
        for k in with_dose.tolist():
            values[k] *= functions[self.dose_index[k]]
        return values

    def of_rows(self, covariates: Floats, wanted: Ints) -> Floats:
        """Return some of the covariates' functions, one to a row."""
        values = np.empty((len(wanted), len(covariates)))
        for rows in row_blocks(len(covariates), ROW_CELLS):
            self.of_covariates(covariates[rows], wanted, values[:, rows])
        return values

    def subset(self, terms: Ints) -> "Basis":
        indices = self.dose_index[terms], self.covariate_index[terms]
        return Basis(self.of_dose, self.of_covariates, *indices)


@dataclass(frozen=True)
class LinearFit:
    """A fitted `Basis`."""

    basis: Basis
    coefficients: Floats  # (terms, targets)

    @classmethod
    def of(cls, basis: Basis, coefficients: Floats) -> "LinearFit":
        """Keep only the terms that some target uses."""
        used = np.union1d(0, np.flatnonzero(coefficients.any(axis=1)))
        return cls(basis.subset(used), coefficients[used])

    def predict(self, dose: Floats, covariates: Floats) -> Floats:
        blocks = row_blocks(len(covariates), ROW_CELLS)
        return np.vstack(
            [self.basis.terms(dose[b], covariates[b]).T @ self.coefficients for b in blocks]
        )

    def outcome_model(self) -> OutcomeModel:
        """Arrange the first target's fit so that all doses share the covariates' terms."""
        basis = self.basis
        used, position = np.unique(basis.covariate_index, return_inverse=True)
        table = np.zeros((len(used), basis.dose_index.max() + 1))
        table[position, basis.dose_index] = self.coefficients[:, 0]

        def by_row(covariates: Floats) -> Floats:
            blocks = (covariates[b] for b in row_blocks(len(covariates), ROW_CELLS))
            return np.vstack([basis.of_rows(b, used).T @ table for b in blocks])

        return expand_in_dose(by_row, lambda doses: basis.of_dose(doses)[..., : table.shape[1]])


def no_dose(covariates: Rows) -> Floats:
    """Return the doses of a regression that has none."""
    return np.empty((covariates.shape[0], 0))
