"""What the paper's and the local estimators share: rows weighted by 1 / f̂(t | Xᵢ)."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.crossfit import Predictions
from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import Exposure


class Weighting:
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

    def inverse(self, column: int) -> Floats:
        """Return 1 / f̂(t | Xᵢ) after the floor. Without a floor, it can be negative."""
        density = self.predictions.density(column)
        if least := self.plan.smoothing.density_floor * self.mean_density(column, density):
            density = np.maximum(density, least)
            return np.reciprocal(density, out=density)
        if self.plan.smoothing.density_floor:
            return np.zeros_like(density)
        return np.divide(1, density, out=np.zeros_like(density), where=density != 0)

    def exposure(self, columns: slice, bandwidth: Floats, less: slice | None) -> Exposure | None:
        """Take σ² = E[e² | T = t] and ν² = f(t)·E[1 / f(t | X)]. A slope has no bound."""
        if less is not None or self.predictions.fitted is None:
            return None
        population, weights = self.population, self.design.weights
        squares = (self.design.outcome - self.predictions.fitted) ** 2
        widths = population.widened(columns, self.plan.kernel.widening * bandwidth)
        parts = np.empty((2, len(widths)))

        def scale(k: int, width: Floats) -> tuple[float, Floats]:
            window = population.window(k, width)
            rows = window.rows
            near = window.kernel / (weights[rows] @ window.kernel)
            residual = (weights[rows] * near) @ squares[rows]
            inverse, influence = population.mean(np.abs(self.inverse(k)))
            influence /= inverse
            influence[rows] += weights.sum() * near * (squares[rows] / residual - 1)
            parts[:, k - columns.start] = residual, self.mean_density(k) * inverse
            value = np.sqrt(parts[:, k - columns.start].prod())
            influence *= value / 2
            return value, influence

        scales = population.estimate(scale, columns, widths)
        return Exposure(parts[0], parts[1], scales)
