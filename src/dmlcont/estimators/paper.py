"""Each row's score, φᵢ(t; h) = γ̂(t, Xᵢ) + K_h(Tᵢ − t) / f̂(t | Xᵢ) · (Yᵢ − γ̂(t, Xᵢ))."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from dmlcont.arrays import Floats, row_blocks
from dmlcont.crossfit import Nuisances
from dmlcont.data import Design
from dmlcont.estimators.protocol import Estimate, Form
from dmlcont.plan import Plan
from dmlcont.plan.kernels import KERNELS

ByRows = Callable[[slice], Floats]


class PaperScores:
    """The mean score: DML, simulated DML, IPW (where γ̂ is zero) or regression (without K)."""

    def __init__(self, design: Design, plan: Plan, split: Nuisances, method: str) -> None:
        self.design, self.plan, self.split, self.method = design, plan, split, method
        self.kernel = KERNELS[plan.smoothing.kernel]
        self.mean_density = _mean_density(split.density, design.weights)

    def blocks(self, columns: slice) -> list[slice]:
        """Cut the rows into blocks that stay in the processor's cache."""
        return list(row_blocks(len(self.design.outcome), 16 * (columns.stop - columns.start)))

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Estimate:
        scores = self.split.regression[:, columns].copy()
        if self.method != "regression":
            kernel_of = self.kernel_weights(columns, bandwidth, form)
            for rows in self.blocks(columns):
                residual = self.design.outcome[rows, None] - scores[rows]
                scores[rows] += kernel_of(rows) * self.inverse_density(rows, columns) * residual
        return Estimate.mean_of(scores, self.design.weights)

    def kernel_weights(self, columns: slice, bandwidth: Floats, form: Form) -> ByRows:
        """Return the product kernel K_h(Tᵢ − t), as a function of a block of rows."""
        if form == "corrected":
            # β̂ − h²B̂, with B̂ = (β̂_b − β̂_ab) / (b²(1 − a²)) at b = 2h and a = ½.
            narrow, wide = (self.kernel_weights(columns, b * bandwidth, "boundary") for b in (1, 2))
            return lambda rows: (4 * narrow(rows) - wide(rows)) / 3
        factors = [
            self._along(j, points, bandwidth[..., j], form)
            for j, points in enumerate(self.plan.points[columns].T)
        ]
        return lambda rows: reduce(np.multiply, (factor(rows) for factor in factors))

    def _along(self, treatment: int, points: Floats, width: Floats, form: Form) -> ByRows:
        plan, lattice = self.plan, self.plan.lattices[treatment]
        lower, upper = ((end[treatment] - points) / width for end in (plan.low, plan.high))

        def at(doses: Floats) -> Floats:
            u = (doses[:, None] - points) / width
            plain = form == "conventional"
            return (self.kernel(u) if plain else self.kernel.at_boundary(u, lower, upper)) / width

        if lattice is None or form == "conventional" or lattice.misses(points, width):
            return lambda rows: at(plan.dose[rows, treatment])
        weights = lattice.gather(at)
        return lambda rows: weights[lattice.positions[rows]]

    def inverse_density(self, rows: slice, columns: slice) -> Floats:
        """Return 1 / f̂(t | Xᵢ), after the floor."""
        density = self.split.density[rows, columns]
        if floor := self.plan.smoothing.density_floor:
            density = np.maximum(density, floor * self.mean_density[columns])
        return np.divide(1, density, out=np.zeros_like(density), where=density != 0)


def _mean_density(density: Floats, weights: Floats) -> Floats:
    blocks = row_blocks(*density.shape)
    return sum(weights[rows] @ np.maximum(density[rows], 0) for rows in blocks) / weights.sum()
