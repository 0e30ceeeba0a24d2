"""Terms of the form (function of the dose) × (function of the covariates), and fits on them."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.shared.dose_nodes import expand_in_dose
from dmlcont.learners.shared.scaling import Inputs, Scaler, in_blocks

ROW_CELLS = 250  # about as many functions as a row has, for cutting rows into blocks


@dataclass(frozen=True)
class Basis:
    """Terms that are each one dose function times one covariate function.

    Both sets of functions start with the constant. The terms start with it too, and go on with each
    covariate and each dose, which are the linear terms.
    """

    of_dose: Callable[[Floats], Floats]  # (..., d) -> (..., functions)
    of_covariates: Callable[[Floats, Ints, Floats], None]  # writes those asked for into rows
    index: Ints  # (terms, 2) each term's two functions
    cost: Floats | float = 1.0  # a factor on the evidence that each term needs to be selected

    @classmethod
    def of(cls, of_dose: Predictor, of_rows: Predictor, pairs: Sequence[Sequence[int]]) -> "Basis":
        """Make one whose covariate functions are all worked out together, one to a row."""

        def write(covariates: Floats, wanted: Ints, out: Floats) -> None:
            out[:] = of_rows(covariates)[wanted]

        return cls(of_dose, write, np.array(pairs))

    def __len__(self) -> int:
        return len(self.index)

    def terms(self, dose: Floats, covariates: Floats) -> Floats:
        """Return the terms, one to a row."""
        values, with_dose = (
            self.of_rows(covariates, self.index[:, 1]),
            self.index[:, 0].nonzero()[0],
        )
        functions = self.of_dose(dose).T if len(with_dose) else dose
        for k in with_dose.tolist():
            values[k] *= functions[self.index[k, 0]]
        return values

    def of_rows(self, covariates: Floats, wanted: Ints) -> Floats:
        """Return some of the covariates' functions, one to a row."""
        values = np.empty((len(wanted), len(covariates)))
        for rows in row_blocks(len(covariates), ROW_CELLS):
            self.of_covariates(covariates[rows], wanted, values[:, rows])
        return values

    def subset(self, terms: Ints) -> "Basis":
        return Basis(self.of_dose, self.of_covariates, self.index[terms])


class LinearFit:
    """Coefficients (terms, targets) on a basis, and then on any of the inputs' rare features."""

    def __init__(self, x: Inputs, y: Scaler, basis: Basis, coefficients: Floats) -> None:
        used = np.union1d(0, np.flatnonzero(coefficients[: len(basis)].any(axis=1)))
        self.x, self.y, self.basis = x, y, basis.subset(used)
        self.coefficients, self.of_rare = coefficients[used], coefficients[len(basis) :]

    def predict(self, features: Floats, dose: Floats | None = None) -> Floats:
        """Predict in the targets' units, at each row's dose if the fit has one."""
        dose, found = features[:, :0] if dose is None else dose, []
        for rows in row_blocks(len(features), ROW_CELLS):
            terms = self.basis.terms(dose[rows], self.x.forward(features[rows]))
            found.append(terms.T @ self.coefficients + self._rare_part(features[rows]))
        return self.y.inverse(np.vstack(found))

    def outcome_model(self) -> OutcomeModel:
        """Arrange the fit of one target so that all doses share the covariates' terms."""
        basis, (of_dose, of_covariates) = self.basis, self.basis.index.T
        used, position = np.unique(of_covariates, return_inverse=True)
        table = np.zeros((len(used), of_dose.max() + 1))
        table[position, of_dose] = self.coefficients[:, 0] * self.y.spread

        def by_row(covariates: Floats) -> Floats:
            values = basis.of_rows(self.x.forward(covariates), used).T @ table
            values[:, :1] += self.y.inverse(self._rare_part(covariates))
            return values

        count = table.shape[1]
        return expand_in_dose(in_blocks(by_row, ROW_CELLS), lambda t: basis.of_dose(t)[..., :count])

    def _rare_part(self, features: Floats) -> Floats | float:
        return self.x.sparse(features) @ self.of_rare if self.of_rare.any() else 0.0


class BasisLearner(Learner):
    """A learner that fits coefficients on a `Basis`. Subclasses write `_regress`."""

    @abstractmethod
    def _regress(self, dose: Floats, x: Floats, targets: Floats, training: Training) -> LinearFit:
        """Regress targets on features `x` and on doses, of which there may be none."""

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        return self._regress(np.empty((len(targets), 0)), features, targets, training).predict

    def fit_outcome(self, training: Training) -> OutcomeModel:
        outcome = training.outcome[:, None]
        return self._regress(training.dose, training.covariates, outcome, training).outcome_model()
