"""Each row's score, φᵢ(t; h) = γ̂(t, Xᵢ) + K_h(Tᵢ − t) / f̂(t | Xᵢ) · (Yᵢ − γ̂(t, Xᵢ))."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Literal

import numpy as np

from dmlcont.arrays import Floats, row_blocks
from dmlcont.crossfit import Nuisances
from dmlcont.design import Design
from dmlcont.inference.kernels import KERNELS
from dmlcont.plan import Plan

# The paper's kernel, the boundary kernel, or the bias-correcting combination of boundary kernels.
Form = Literal["conventional", "boundary", "corrected"]
ByRows = Callable[[slice], Floats]


class Scores:
    """Scores at any bandwidth, from stored nuisances, averaged over the splits.

    A bandwidth is on the smoothing scale, and has shape (d,), or (m, d) to differ by dose.
    """

    def __init__(
        self, design: Design, plan: Plan, splits: Sequence[Nuisances], method: str
    ) -> None:
        self.design, self.plan, self.splits, self.method = design, plan, splits, method
        self.kernel = KERNELS[plan.smoothing.kernel]
        self.mean_densities = [_mean_density(split.density, design.weights) for split in splits]

    def blocks(self, columns: slice) -> list[slice]:
        """Cut the rows into blocks that stay in the processor's cache."""
        return list(row_blocks(len(self.design.outcome), 16 * (columns.stop - columns.start)))

    def curve(self, columns: slice, bandwidth: Floats, form: Form) -> Floats:
        """Return the scores (n, m) at some of the plan's points."""
        scores = np.zeros((len(self.design.outcome), columns.stop - columns.start))
        kernel_of = self.kernel_weights(columns, bandwidth, form)
        for rows in self.blocks(columns):
            kernel = 0.0 if self.method == "regression" else kernel_of(rows)
            for index, split in enumerate(self.splits):
                regression = split.regression[rows, columns]
                residual = self.design.outcome[rows, None] - regression
                weight = kernel * self.inverse_density(index, rows, columns)
                scores[rows] += (regression + weight * residual) / len(self.splits)
        return scores

    def slope(self, treatment: int, bandwidth: Floats, form: Form) -> Floats:
        """Return the slope's scores (φ(t + η/2) − φ(t − η/2)) / η, on the smoothing scale."""
        scores = self.curve(self.plan.above[treatment], bandwidth, form)
        scores -= self.curve(self.plan.below[treatment], bandwidth, form)
        scores /= self.plan.step(treatment)
        return scores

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

    def inverse_density(self, index: int, rows: slice, columns: slice) -> Floats:
        """Return 1 / f̂(t | Xᵢ) in one split, after the floor."""
        density = self.splits[index].density[rows, columns]
        if floor := self.plan.smoothing.density_floor:
            density = np.maximum(density, floor * self.mean_densities[index][columns])
        return np.divide(1, density, out=np.zeros_like(density), where=density != 0)


def _mean_density(density: Floats, weights: Floats) -> Floats:
    blocks = row_blocks(*density.shape)
    return sum(weights[rows] @ np.maximum(density[rows], 0) for rows in blocks) / weights.sum()
