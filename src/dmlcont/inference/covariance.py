"""From each row's influence to the sandwich covariance, under weights and clusters."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from dmlcont.arrays import Floats, Ints
from dmlcont.data import Design, labels
from dmlcont.estimators import Estimate
from dmlcont.inference.findings import Moments


def mean_and_covariance(estimate: Estimate, design: Design) -> Moments:
    """Return the values and Σ ψψ′ / n². This overwrites the influence."""
    parts = _sums(estimate.influence, design)
    covariance = np.sum([factor * sums.T @ sums for factor, sums in parts], axis=0)
    if len(design.clusters) == 2:
        covariance = _without_negative_variances(covariance)
    return Moments(estimate.values, covariance)


def mean_and_variance(estimate: Estimate, design: Design) -> tuple[Floats, Floats]:
    """Return the same with only the covariance's diagonal. This overwrites the influence."""
    if len(design.clusters) == 2:
        return estimate.values, np.diag(mean_and_covariance(estimate, design).covariance)
    ((factor, sums),) = _sums(estimate.influence, design)
    return estimate.values, factor * np.einsum("nm,nm->m", sums, sums)


def wald(estimate: Estimate, design: Design) -> tuple[float, int, float]:
    """Test that all the values are zero; return χ², its degrees of freedom and the p-value."""
    found = mean_and_covariance(estimate, design)
    used = np.diag(found.covariance) > 0
    if not used.any():
        return np.nan, 0, np.nan
    errors = np.sqrt(np.diag(found.covariance)[used])
    correlation, z = (
        found.covariance[np.ix_(used, used)] / np.outer(errors, errors),
        found.values[used] / errors,
    )
    statistic = float(z @ np.linalg.pinv(correlation, 1e-10, hermitian=True) @ z)
    return statistic, len(z), float(chdtrc(len(z), statistic))


def _sums(influence: Floats, design: Design) -> Iterator[tuple[float, Floats]]:
    """Yield the independent units' shares of the error, each set with the factor on its squares.

    Two dimensions of clusters give V₁ + V₂ − V₁₂.
    """
    influence *= (design.weights / design.weights.sum())[:, None]
    if not design.clusters:
        yield 1.0, influence
        return
    count = labels.count(design.clusters[0])
    for codes in design.clusters:
        yield count / (count - 1), _by_label(influence, codes)
    if len(design.clusters) == 2:
        yield -count / (count - 1), _by_label(influence, labels.combine(design.clusters))


def _by_label(influence: Floats, codes: Ints) -> Floats:
    return np.column_stack([np.bincount(codes, column) for column in influence.T])


def _without_negative_variances(covariance: Floats) -> Floats:
    """Set negative eigenvalues to zero, on a scale that does not depend on the units."""
    spread = np.sqrt(np.abs(np.diag(covariance)))
    known = np.ix_(spread > 0, spread > 0)
    scale = np.outer(spread, spread)[known]
    sizes, directions = np.linalg.eigh(covariance[known] / scale)
    covariance[known] = (directions * np.maximum(sizes, 0)) @ directions.T * scale
    return covariance
