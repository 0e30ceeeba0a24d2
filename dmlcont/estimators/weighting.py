"""What the paper's and the local estimators share: rows weighted by 1 / f̂(t | Xᵢ)."""

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.crossfit import Predictions
from dmlcont.estimators.population import Point, Population
from dmlcont.estimators.protocol import BiasTerms, CurveEstimator, Inverse

LOW_DENSITY = 0.1  # of the mean density at a dose, whatever the floor is


class Weighting(CurveEstimator):
    """One split's predictions, for one population."""

    def __init__(self, population: Population, predictions: Predictions) -> None:
        self.population, self.predictions = population, predictions
        self.design, self.plan = population.design, population.plan
        self._means: dict[int, float] = {}

    def mean_density(self, column: int, density: Floats | None = None) -> float:
        """Return f(t), as the mean of f̂(t | Xᵢ), which the caller may have at hand."""
        if column not in self._means:
            density = self.predictions.density(column) if density is None else density
            self._means[column] = float(self.population.shares @ np.maximum(density, 0))
        return self._means[column]

    def inverse_of(self, column: int) -> Inverse:
        """Return 1 / f̂(t | Xᵢ) after the floor, for any rows. With no floor it can be negative."""
        density, floor = self.predictions.density(column), self.plan.smoothing.density_floor
        least = floor * self.mean_density(column, density) if floor else -np.inf

        def inverse(rows: Ints | slice) -> Floats:
            floored = np.maximum(density[rows], least)
            return np.reciprocal(floored, out=floored, where=least > 0 or floored != 0)

        return inverse

    def floored(self, column: int) -> float:
        low = self.predictions.density(column) <= LOW_DENSITY * self.mean_density(column)
        return float(self.population.shares @ low)

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> BiasTerms | None:
        """Take σ² = E[e² | T = t] and ν² = f(t)·E[1 / f(t | X)]. A slope has no bound."""
        if less is not None or self.predictions.fitted is None:
            return None
        population, weights = self.population, self.design.weights
        squares = (self.design.outcome - self.predictions.fitted) ** 2
        widths = population.widened(columns, self.plan.kernel.widening * bandwidth)
        parts = np.empty((2, len(widths)))

        def scale(k: int, width: Floats) -> Point:
            window = population.window(k, width)
            rows = window.rows
            near = window.kernel / (weights[rows] @ window.kernel)
            residual = (weights[rows] * near) @ squares[rows]
            inverse, influence = population.mean(np.abs(self.inverse_of(k)(slice(None))))
            influence /= inverse
            influence[rows] += population.total * near * (squares[rows] / residual - 1)
            parts[:, k - columns.start] = residual, self.mean_density(k) * inverse
            value = np.sqrt(parts[:, k - columns.start].prod())
            influence *= value / 2
            return Point(value, influence)

        scales = population.estimate(scale, columns, widths)
        return BiasTerms(parts[0], parts[1], scales)
