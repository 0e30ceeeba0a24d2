"""The moments of linear combinations of estimates."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.inference.findings import Moments

ROUNDING = 1e-9  # relative; what a regression leaves of a value that it fits exactly


def times(matrix: Floats, values: Floats) -> Floats:
    """Multiply, such that a NaN reaches only the rows of the matrix that use it."""
    absent = np.isnan(values)
    return np.where((matrix != 0) @ absent, np.nan, matrix @ np.where(absent, 0, values))


def shares(matrix: Floats) -> Floats:
    """Return weights that average what each row of the matrix uses."""
    sizes = np.abs(matrix)
    return sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1e-300)


def sandwich(matrix: Floats, middle: Floats) -> Floats:
    """Return RΣR′, such that a NaN reaches only the rows that use it."""
    absent = np.isnan(np.diag(middle))
    product = matrix[:, ~absent] @ middle[np.ix_(~absent, ~absent)] @ matrix[:, ~absent].T
    spoilt = matrix[:, absent].any(axis=1)
    product[spoilt] = product[:, spoilt] = np.nan
    return product


def combine_moments(moments: Moments, matrix: Floats) -> Moments:
    """Return Rβ and its covariance."""
    values, covariance = times(matrix, moments.values), sandwich(matrix, moments.covariance)
    sizes = times(np.abs(matrix), np.abs(moments.values))
    values = np.where((np.diag(covariance) == 0) & (np.abs(values) <= ROUNDING * sizes), 0, values)
    return Moments(values, covariance, combined_df(moments, matrix))


def without_rounding_error(moments: Moments) -> Moments:
    """Make a variance exactly zero where it is rounding error, as for an outcome that is constant.

    The estimates must share their units. One without variance counts as known.
    """
    size, largest = (np.fmax.reduce(np.abs(v), initial=0) for v in (moments.values, moments.errors))
    if not (known := moments.errors <= 1e-14 * size + ROUNDING * largest).any():
        return moments
    values = np.where(known & (np.abs(moments.values) <= ROUNDING * size), 0, moments.values)
    return Moments(values, moments.covariance * np.outer(~known, ~known), moments.df)


def combined_df(moments: Moments, matrix: Floats) -> Floats:
    """Return the degrees of freedom of Rβ, from 1/√ν = Σ pⱼ/√νⱼ.

    Here pⱼ is an estimate's share in the variance. That is Satterthwaite's ν if all the estimates
    rest on the same units, and less than it if they do not.
    """
    parts = shares(matrix * (matrix @ np.nan_to_num(moments.covariance)))
    parts = np.where(parts.any(axis=1, keepdims=True), parts, shares(matrix))
    with np.errstate(divide="ignore"):
        return (parts @ moments.df**-0.5) ** -2.0
