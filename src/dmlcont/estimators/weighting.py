"""What the paper's and the local estimators share: rows weighted by 1 / f̂(t | Xᵢ)."""

from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.crossfit import Predictions
from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import Estimate, Exposure


class Weighting:
    """One split's predictions, for one population."""

    def __init__(self, population: Population, predictions: Predictions) -> None:
        self.population, self.predictions = population, predictions
        self.design, self.plan = population.design, population.plan
        columns = predictions.density.T
        self.mean_density = np.array([population.shares @ np.maximum(f, 0) for f in columns])

    def inverse(self, column: int, rows: Ints | slice) -> Floats:
        """Return 1 / f̂(t | Xᵢ) after the floor. Without a floor, it can be negative."""
        density = self.predictions.density[:, column][rows]
        if floor := self.plan.smoothing.density_floor:
            density = np.maximum(density, floor * self.mean_density[column])
        return np.divide(1, density, out=np.zeros_like(density), where=density != 0)

    def exposure(self, columns: slice, bandwidth: Floats, less: slice | None) -> Exposure | None:
        """Take σ² = E[e² | T = t] and ν² = f(t)·E[1 / f(t | X)]. A slope has no bound."""
        if less is not None or self.predictions.fitted is None:
            return None
        population, weights = self.population, self.design.weights
        squares = (self.design.outcome - self.predictions.fitted) ** 2
        widths = population.widened(columns, self.plan.kernel.widening * bandwidth)
        parts = []

        def scales() -> Iterator[tuple[float, Floats]]:
            for k, window in population.windows(columns, widths):
                rows = window.rows
                near = window.kernel / (weights[rows] @ window.kernel)
                residual = (weights[rows] * near) @ squares[rows]
                inverse, influence = population.mean(np.abs(self.inverse(k, slice(None))))
                influence /= inverse
                influence[rows] += weights.sum() * near * (squares[rows] / residual - 1)
                parts.append((residual, self.mean_density[k] * inverse))
                scale = np.sqrt(np.prod(parts[-1]))
                yield scale, influence * scale / 2

        scale = Estimate.of_columns(scales(), (len(weights), len(widths)))
        residual, representer = np.transpose(parts)
        return Exposure(residual, representer, scale)
