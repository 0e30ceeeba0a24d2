"""Linear combinations of estimates, with their covariance and their bound on bias."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.inference.findings import BiasScale, Estimand
from dmlcont.inference.linear_maps import combine_moments, sandwich, shares, times
from dmlcont.results.view import View

LEAST_SHARE = 0.01  # a spline gives every dose some weight, and less than this does not count


def combine(estimand: Estimand, matrix: Floats, *, subtracts: bool) -> Estimand:
    """Interpolate between estimates or, with `subtracts`, take their differences.

    A result is as reliable as what it mostly rests on. A difference has its first part's bandwidth.
    """
    scale, steps = estimand.bias_scale, estimand.steps
    mean = shares(np.maximum(matrix, 0) if subtracts else matrix)
    with np.errstate(invalid="ignore"):
        return replace(
            estimand,
            corrected=combine_moments(estimand.corrected, matrix),
            conventional=combine_moments(estimand.conventional, matrix),
            reliable=~((shares(matrix) > LEAST_SHARE) @ ~estimand.reliable),
            bandwidth=times(mean, estimand.bandwidth),
            bias_scale=None if scale is None else _combine_scale(scale, matrix, subtracts),
            steps=None if steps is None else times(mean, steps),
            spread=None,
        )


def _combine_scale(scale: BiasScale, matrix: Floats, subtracts: bool) -> BiasScale:
    """Add up the bounds in a difference, as the two biases may have opposite signs."""
    sizes = np.abs(matrix) if subtracts else matrix
    residual = times(shares(matrix), scale.residual)
    summed, error = times(sizes, scale.values), times(sizes, scale.error)
    covariance = np.full(len(matrix), np.nan) if subtracts else times(matrix, scale.covariance)
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale.representer.ndim == 1:
            return BiasScale(residual, summed**2 / residual, error, covariance)
        found = BiasScale(residual, sandwich(matrix, scale.representer), error, covariance)
        return replace(found, error=error * found.values / summed)


def contrasts_of(curve: View, row: int) -> View:
    """Describe the curve at every other dose minus the curve in one row of the grid."""
    others = np.delete(np.arange(len(curve.grid)), row)
    matrix = np.eye(len(curve.grid))[others]
    matrix[:, row] = -1
    estimand, label = combine(curve.estimand, matrix, subtracts=True), curve.labels[row]
    name = f"Change in {curve.info.outcome} from {label}"
    found = curve.derived(estimand, curve.index.take(others), name, f"vs {label}")
    return replace(found, reference=label, reference_dose=curve.grid[row])
