"""The covariance with clusters along two dimensions."""

import numpy as np

from dmlcont.arrays import Floats


def two_way(first: Floats, second: Floats, pairs: Floats, floored: bool) -> Floats:
    """Return V₁ + V₂ − V₁₂, made a covariance.

    The difference is noisy, and may be negative. With `floored`, or where a variance is negative,
    each variance is at least the larger one-way variance, and the correlations are those of
    V₁₂ + (V₁ − V₁₂)₊ + (V₂ − V₁₂)₊, so that no contrast is left without variance either.
    """
    plain = first + second - pairs
    least = np.maximum(np.diag(first), np.diag(second))
    if not (floored or np.any((np.diag(plain) <= 0) & (least > 0))):
        return positive_part(plain, np.diag(plain))
    found = pairs + positive_part(first - pairs, least) + positive_part(second - pairs, least)
    variances = np.diag(found)
    factors = np.sqrt(np.maximum(np.diag(plain), least) / np.where(variances > 0, variances, 1))
    return found * np.outer(factors, factors)


def positive_part(matrix: Floats, variances: Floats) -> Floats:
    """Set negative eigenvalues to zero, on a scale that does not depend on the units."""
    spread, found = np.sqrt(np.abs(variances)), matrix.copy()
    known = np.ix_(spread > 0, spread > 0)
    scale = np.outer(spread, spread)[known]
    sizes, directions = np.linalg.eigh(matrix[known] / scale)
    found[known] = (directions * np.maximum(sizes, 0)) @ directions.T * scale
    return found
