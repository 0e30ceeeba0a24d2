"""The paper's lasso."""

from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import ClassVar

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Floats, Ints
from dmlcont.learners.linear.basis import Basis, LinearFit, no_dose
from dmlcont.learners.linear.lasso_path import cross_validated_lasso
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, Traits
from dmlcont.learners.shared.dose_nodes import in_units
from dmlcont.learners.shared.scaling import Inputs, Scaler

MAX_EXPANDED = 200  # with more covariates, only the most correlated get powers and interactions


@dataclass(frozen=True, kw_only=True)
class Lasso(Learner, traits=Traits(floored=True, quick=True)):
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

    def __post_init__(self) -> None:
        check_count(self, "degree")
        check_count(self, "folds", least=2)

    @property
    def name(self) -> str:
        return "lasso"

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        x, y, fit = self._fit(no_dose(features), features, targets, training)
        return lambda new: y.inverse(fit.predict(no_dose(new), x.forward(new)))

    def fit_outcome(self, training: Training) -> OutcomeModel:
        targets = training.outcome[:, None]
        x, y, fit = self._fit(training.dose, training.covariates, targets, training)
        return in_units(fit.outcome_model(), x.forward, y)

    def _fit(
        self, dose: Floats, covariates: Floats, targets: Floats, training: Training
    ) -> tuple[Inputs, Scaler, LinearFit]:
        x, covariates = Inputs.of(covariates, training.weights)
        y = Scaler.for_targets(targets, training.weights)
        targets = y.forward(targets)
        basis = _polynomials(dose, covariates, targets, self.degree)
        coefficients = cross_validated_lasso(
            lambda rows: np.vstack([basis.terms(dose[rows], covariates[rows]), targets[rows].T]),
            len(basis),
            training.weights,
            training.folds(self.folds),
        )
        return x, y, LinearFit.of(basis, coefficients)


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

    def of_covariates(values: Floats, wanted: Ints, out: Floats) -> None:
        inside = values.T[curved]
        powers = [inside]
        for _ in range(1, degree):
            powers.append(powers[-1] * inside)
        out[:] = np.vstack([np.ones(len(values)), values.T, *powers[1:]])[wanted]

    n_functions = n_covariates + len(curved) * (degree - 1)
    pairs = [(0, j) for j in range(n_functions + 1)]
    pairs += [(k, 0) for k in range(1, len(monomials))]
    pairs += [(k, j + 1) for k in range(1, n_treatments + 1) for j in expanded]
    dose_index, covariate_index = np.array(pairs).T
    return Basis(of_dose, of_covariates, dose_index, covariate_index)
