"""Linear combinations of estimates, with their covariance and their bound on bias."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.inference import BiasScale, combine_moments
from dmlcont.inference.moments import exponentiated, sandwich, shares, times
from dmlcont.results.records import Quantity

LEAST_SHARE = 0.01  # a spline gives every dose some weight, and less than this does not count


def combine(quantity: Quantity, matrix: Floats, *, subtracts: bool) -> Quantity:
    """Interpolate between estimates or, with `subtracts`, take their differences.

    A result is as reliable as what it mostly rests on. A difference has its first part's bandwidth.
    """
    scale, steps = quantity.bias_scale, quantity.steps
    mean = shares(np.maximum(matrix, 0) if subtracts else matrix)
    with np.errstate(invalid="ignore"):
        return replace(
            quantity,
            corrected=combine_moments(quantity.corrected, matrix),
            conventional=combine_moments(quantity.conventional, matrix),
            reliable=~((shares(matrix) > LEAST_SHARE) @ ~quantity.reliable),
            reliable_shape=None,
            bandwidth=times(mean, quantity.bandwidth),
            bias_scale=None if scale is None else _combine_scale(scale, matrix, subtracts),
            steps=None if steps is None else times(mean, steps),
            spread=None,
        )


def in_levels(quantity: Quantity) -> Quantity:
    """Undo any logs, so that a difference is one of the estimates themselves."""
    if not quantity.in_logs:
        return quantity
    corrected, conventional = map(exponentiated, (quantity.corrected, quantity.conventional))
    return replace(quantity, corrected=corrected, conventional=conventional, in_logs=False)


def _combine_scale(scale: BiasScale, matrix: Floats, subtracts: bool) -> BiasScale:
    """Add up the bounds in a difference, as the two biases may have opposite signs."""
    sizes = np.abs(matrix) if subtracts else matrix
    residual = times(shares(matrix), scale.residual)
    summed, error = times(sizes, scale.values), times(sizes, scale.error)
    covariance = np.full(len(matrix), np.nan) if subtracts else times(matrix, scale.covariance)
    with np.errstate(divide="ignore", invalid="ignore"):
        if scale.representer.ndim == 1:
            return BiasScale(
                residual, representer=summed**2 / residual, error=error, covariance=covariance
            )
        found = BiasScale(
            residual,
            representer=sandwich(matrix, scale.representer),
            error=error,
            covariance=covariance,
        )
        return replace(found, error=error * found.values / summed)
