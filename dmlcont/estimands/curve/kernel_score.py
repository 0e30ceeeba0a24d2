"""The paper's kernel score and bias correction, after the classes that they build on.

Those are what an estimator of the curve is, and the density floor. The default bias correction is
in `local.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Literal

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.curve.nuisances import Predictions
from dmlcont.estimands.curve.windows import DosePopulation, Point
from dmlcont.inference import BiasTerms, Linearised

# The paper's estimate, the one whose bias chooses the bandwidth, or the bias-corrected one.
Form = Literal["conventional", "pilot", "corrected"]
InverseDensity = Callable[[Ints | slice], Floats]
NONE_LEFT = 1e-6  # a share of the dose's variation that is rounding error
LOW_DENSITY = 0.1  # of the mean density at a dose, whatever the floor is

# β̂ − h²B̂, with B̂ = (β̂_b − β̂_ab) / (b²(1 − a²)) at b = 2h and a = ½: each multiple's weight.
PAPER_CORRECTION = {1: 4 / 3, 2: -1 / 3}


class CurveEstimator(ABC):
    """An estimator of the curve, from one split's nuisances, with what diagnoses it."""

    is_pointwise = True  # whether each dose costs a pass of its own over the rows

    @abstractmethod
    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate at some of the plan's points, with a bandwidth (d,) or (m, d)."""

    @abstractmethod
    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> BiasTerms | None:
        """Measure those of the corrected curve, or of its differences from the points in `less`."""

    def companions(self) -> "list[CurveEstimator]":
        """List the estimators of any other outcomes' curves, which its bandwidth must suit too."""
        return []

    def inverse_density(self, column: int) -> InverseDensity:
        """Return the weights that some rows get at a point, beside the kernel's."""
        return lambda rows: np.ones(1)

    def floored(self, column: int) -> float:
        """Return the share of rows with almost no density at a point, if it needs overlap."""
        return np.nan

    def identified(self, bandwidth: Floats) -> Bools:
        """Say at which doses of the grid the rows tell the curve from the covariates' effects."""
        return np.ones(len(bandwidth), dtype=bool)

    def variation_left(self, bandwidth: Floats) -> Floats:
        """Return the share of the information at each dose that partialling leaves, if any."""
        return np.full(len(bandwidth), np.nan)


class Weighting(CurveEstimator):
    """An estimator from one split's γ̂(t, X) and f̂(t | X), for one population."""

    def __init__(self, population: DosePopulation, predictions: Predictions) -> None:
        self.population, self.predictions = population, predictions
        self.design, self.plan = population.design, population.plan
        self._means: dict[int, float] = {}

    @cached_property
    def squared_residuals(self) -> Floats:
        """(Y − γ̂(T, X))², if there is an outcome model."""
        assert self.predictions.fitted is not None
        return (self.design.outcome - self.predictions.fitted) ** 2

    def mean_density(self, column: int) -> float:
        """Return f(t), as the mean of f̂(t | Xᵢ)."""
        if column not in self._means:
            density = self.predictions.density(column)
            self._means[column] = float(self.population.shares @ np.maximum(density, 0))
        return self._means[column]

    def inverse_density(self, column: int) -> InverseDensity:
        """Return 1 / f̂(t | Xᵢ) for any rows, after the density floor (ours).

        The floor raises f̂ to `density_floor` times its mean over the rows, which caps the weights
        and drops no row. With no floor, the inverse can be negative.
        """
        floor = self.plan.smoothing.density_floor
        least = floor * self.mean_density(column) if floor else -np.inf

        def inverse(rows: Ints | slice) -> Floats:
            floored = np.maximum(self.predictions.density(column, rows), least)
            return np.reciprocal(floored, out=floored, where=least > 0 or floored != 0)

        return inverse

    def floored(self, column: int) -> float:
        low = self.predictions.density(column) <= LOW_DENSITY * self.mean_density(column)
        return float(self.population.shares @ low)

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> BiasTerms | None:
        """Take σ² = E[e² | T = t] and ν² = f(t)·E[1 / f(t | X)]. A slope has no bound.

        This is our use of Chernozhukov et al. (2021) on the rows at dose t, whose Riesz representer
        is f(t) / f(t | X). docs/methods.md derives it.
        """
        if less is not None or self.predictions.fitted is None:
            return None
        population, weights = self.population, self.design.weights
        squares = self.squared_residuals
        widths = population.widened(columns, self.plan.kernel.widening * bandwidth)
        factors = np.empty((2, len(widths)))

        def scale(k: int, width: Floats) -> Point:
            window = population.window(k, width)
            rows = window.rows
            near = window.kernel / (weights[rows] @ window.kernel)
            residual = (weights[rows] * near) @ squares[rows]
            inverse, influence = population.mean(np.abs(self.inverse_density(k)(slice(None))))
            influence /= inverse
            influence[rows] += population.total * near * (squares[rows] / residual - 1)
            factors[:, k - columns.start] = residual, self.mean_density(k) * inverse
            value = np.sqrt(factors[:, k - columns.start].prod())
            influence *= value / 2
            return Point(value, influence)

        scales = population.estimate(scale, columns, widths)
        return BiasTerms(factors[0], factors[1], scales)


class KernelScore(Weighting):
    """The mean of the doubly robust kernel score of Colangelo and Lee (2023).

        φᵢ(t; h) = γ̂(t, Xᵢ) + K_h(Tᵢ − t) / f̂(t | Xᵢ) · (Yᵢ − γ̂(t, Xᵢ))

    Its influence is the centred score, and K_h / f̂ is its Riesz representer. Simulated DML takes
    γ̂ at doses near t, and IPW takes γ̂ = 0.

    The paper's bias correction subtracts h²B̂, which leaves the score (4φ(t; h) − φ(t; 2h)) / 3.
    Ours is to take the covariance from that score, so that it has the correction's noise too.
    """

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        coefficients = PAPER_CORRECTION if form == "corrected" else {1: 1.0}
        with_riesz = form == "corrected" or self.population.keeps_riesz

        def score(column: int, width: Floats) -> Point:
            regression, inverse = self.predictions.regression(column), self.inverse_density(column)
            scores, riesz = regression.copy(), np.zeros(len(regression) * with_riesz)
            for multiple, coefficient in coefficients.items():
                window = self.population.window(column, multiple * width)
                rows, alpha = window.rows, coefficient * window.kernel * inverse(window.rows)
                scores[rows] += alpha * (self.design.outcome[rows] - regression[rows])
                if len(riesz):
                    riesz[rows] += alpha
            value, influence = self.population.mean(scores)
            return Point(value, influence, rows=slice(None), riesz=riesz)

        return self.population.estimate(score, columns, bandwidth, with_riesz)


class MeanPrediction(Weighting):
    """The regression estimator, the mean of γ̂(t, Xᵢ). Its influence omits the learner's error."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        def mean(column: int, width: Floats) -> Point:
            value, influence = self.population.mean(self.predictions.regression(column))
            return Point(value, influence)

        return self.population.estimate(mean, columns, bandwidth)

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> None:
        return None
