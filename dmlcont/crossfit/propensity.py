"""The generalised propensity score: the dose's density, or the propensity of a mass point.

A heap, as at zero, is a mass point. Its propensity is fitted by `PropensityJob`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from dmlcont import densities
from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit.jobs import Job, Model, checked, of_covariates
from dmlcont.data import LEAST_TRAINING_ROWS
from dmlcont.densities import Density
from dmlcont.learners import Learner

NEWTON_STEPS = 12  # a logistic fit of three terms converges in half as many
EDGE = 0.05  # a prediction under this share of the mean propensity counts as none


@dataclass(frozen=True, eq=False)
class DensityJob(Job):
    """The dose's density among the rows that are at no mass point set apart."""

    density: Density
    points: Floats
    smooth: Bools
    spare: str  # how the caller would name another learner

    @property
    def hint(self) -> str:
        return (
            "\nFor the density it sees the covariates alone. If it needs the dose's column, "
            f"name another learner there: {self.spare}."
        )

    @property
    def travels(self) -> bool:
        return super().travels and type(self.density) is densities.Auto

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        if np.count_nonzero(rows & self.smooth) >= LEAST_TRAINING_ROWS:
            rows = rows & self.smooth
        model = self.density.fit(self.training(rows, seed, lazy=self.travels), self.points, learner)
        return of_covariates(model, self.n_columns)


@dataclass(frozen=True, eq=False)
class PropensityJob(Job):
    """The propensity score P(T = t | X) of each of some mass points t, such as a heap at zero.

    The learner regresses 1{T = t} on X, and `_calibrate` makes probabilities of its predictions. In
    the score it takes the place of the density, which gives augmented inverse propensity weighting
    (AIPW), as in Chernozhukov et al. (2018).
    """

    values: Floats

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        training = self.training(rows, seed)
        at = (training.raw_dose == self.values).astype(float)
        model, errors = learner.fit_with_residuals(training.covariates, at, training)
        each = zip((at - checked(errors, at.shape)).T, at.T, strict=True)
        links = [_calibrate(*columns, training.weights) for columns in each]
        scores = of_covariates(model, self.n_columns)
        return lambda *new: np.column_stack(
            [link(column) for link, column in zip(links, scores(*new).T, strict=True)]
        )


def _calibrate(fitted: Floats, events: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """Turn a regression's predictions into propensities, by logistic calibration.

    A regression can predict zero or less, and it is the inverse that counts. With p̄ the rate of
    events, s a prediction that is centred on p̄, and ℓ(s) = (s − p̄) / (p̄(1 − p̄)), the model is

        logit P = b₀ + b₁·ℓ(s) + b₂·(logit s − logit p̄ − ℓ(s))

    where the last term keeps s inside (0, 1). Newton's method finds the posterior mode under a
    normal prior around (logit p̄, 1, 0). The terms and the prior are ours.
    """
    rate = (weights @ events + 0.5) / (weights.sum() + 1)
    centre = np.average(fitted, weights=weights)

    def terms_of(scores: Floats) -> Floats:
        """Return 1, the logit's tangent at the mean, and how far the logit departs from it."""
        linear = (scores - centre) / (rate * (1 - rate))
        inside = np.clip(scores - centre + rate, EDGE * rate, 1 - EDGE * (1 - rate))
        curved = logit(inside) - logit(rate) - (inside - rate) / (rate * (1 - rate))
        return np.column_stack([np.ones(len(scores)), linear, curved])

    # A weak prior, at the slope that leaves small departures from the mean as they are.
    terms, precision = terms_of(fitted), np.diag([0.01, 0.1, 4.0])
    prior = coefficients = np.array([logit(rate), 1, 0])
    for _ in range(NEWTON_STEPS):
        propensity = expit(terms @ coefficients)
        gradient = terms.T @ (weights * (events - propensity)) - precision @ (coefficients - prior)
        information = (terms.T * weights * propensity * (1 - propensity)) @ terms + precision
        step = np.linalg.solve(information, gradient)
        coefficients = coefficients + step / max(np.abs(step).max(), 1)
    coefficients[1] = max(coefficients[1], 0)
    return lambda new: expit(terms_of(new) @ coefficients)
