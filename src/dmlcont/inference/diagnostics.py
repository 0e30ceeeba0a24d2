"""Overlap and balance at each dose."""

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, moments
from dmlcont.inference.curve import Curve
from dmlcont.inference.findings import Diagnostics
from dmlcont.plan.kernels import KERNELS

LOW_DENSITY = 0.1  # of the mean density at a dose, whatever the floor is
MAX_FLOORED = 0.05
MIN_ESS = 20
MIN_LOCAL = 3


def support(curve: Curve, columns: slice, bandwidth: Floats) -> tuple[Ints, Bools]:
    """Count the rows in each kernel window, and say where there are enough to estimate at all.

    There are not in a gap: where the inner half of the window is empty, or where one dose's two
    neighbours in the data are further apart than the window's half-width.
    """
    plan = curve.plan
    points, window = plan.points[columns], bandwidth * KERNELS[curve.plan.smoothing.kernel].reach
    count = np.zeros(len(points), dtype=np.intp)
    nearest = np.full((2, len(points)), np.inf)  # at or below, and at or above
    for rows in curve.repeats[0].blocks(columns):
        gaps = (plan.dose[rows, None] - points) / window
        distance = np.abs(gaps).max(axis=2)
        count += (distance < 1 - 1e-9).sum(axis=0)
        for side, sign in enumerate((-1, 1)):
            beyond = (sign * gaps[..., 0] >= -1e-9) | (points.shape[1] > 1)
            nearest[side] = np.minimum(
                nearest[side], np.where(beyond, distance, np.inf).min(axis=0)
            )
    return count, (count >= MIN_LOCAL) & (nearest.sum(axis=0) <= 1.5)


def diagnose(curve: Curve, bandwidth: Floats) -> tuple[Diagnostics, Bools]:
    """Describe the weights K_h(Tᵢ − t) / f̂(t | Xᵢ); also say which doses can be estimated."""
    design, columns = curve.design, curve.plan.curve
    n_local, supported = support(curve, columns, bandwidth)
    centre, spread = moments(design.covariates, design.weights)
    total, squares, largest, floored, kernel_total = np.zeros((5, len(n_local)))
    before, after = np.zeros((2, len(centre), len(n_local)))
    repeats = curve.repeats
    kernel_of = curve.repeats[0].kernel_weights(columns, bandwidth, "conventional")
    for rows in curve.repeats[0].blocks(columns):
        kernel = kernel_of(rows) * design.weights[rows, None]
        inverse = np.mean([one.inverse_density(rows, columns) for one in repeats], axis=0)
        weight = kernel * np.abs(inverse)  # without a floor, a density can be negative
        kernel_total += kernel.sum(axis=0)
        total += weight.sum(axis=0)
        squares += (weight**2).sum(axis=0)
        largest = np.maximum(largest, weight.max(axis=0))
        standard = ((design.covariates[rows] - centre) / spread).T
        before += standard @ kernel
        after += standard @ weight
        for one in repeats:
            low = one.split.density[rows, columns] <= LOW_DENSITY * one.mean_density[columns]
            floored += design.weights[rows] @ low / (design.weights.sum() * len(repeats))

    def imbalance(sums: Floats, totals: Floats) -> Floats:
        return np.abs(sums).max(axis=0) / totals if len(sums) else np.full_like(totals, np.nan)

    ess = np.where(total > 0, total**2 / squares, 0)
    reliable = supported & (floored <= MAX_FLOORED) & (ess >= MIN_ESS)
    for _, near in curve.plan.near_mass_points(bandwidth):
        reliable &= ~near
    diagnostics = Diagnostics(
        n_local=n_local,
        ess=ess,
        floored=floored,
        max_weight=largest / total,
        imbalance=imbalance(after, total),
        imbalance_before=imbalance(before, kernel_total),
        reliable=reliable,
    )
    return diagnostics, supported & (total > 0)
