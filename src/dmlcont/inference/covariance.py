"""From each row's influence to the sandwich covariance, under weights and clusters."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from scipy.special import chdtrc

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.data import Design, labels
from dmlcont.estimators import Estimate
from dmlcont.inference.findings import Moments


def mean_and_covariance(design: Design, *estimates: Estimate) -> Moments:
    """Return the values of some estimates side by side, and Σ ψψ′ / n² plus the splits' part."""
    values = np.concatenate([each.values for each in estimates])
    covariance = np.zeros((len(values), len(values)))
    for factor, sums in _sums([each.influence for each in estimates], design):
        covariance += factor * (sums.T @ sums)
    if len(design.clusters) == 2:
        covariance = _without_negative_variances(covariance)
    between = _between_splits(estimates)
    return Moments(values, covariance + between.T @ between)


def mean_and_variance(estimate: Estimate, design: Design) -> tuple[Floats, Floats]:
    """Return the same with only the covariance's diagonal."""
    if len(design.clusters) == 2:
        return estimate.values, np.diag(mean_and_covariance(design, estimate).covariance)
    parts = chain(_sums([estimate.influence], design), [(1.0, _between_splits([estimate]))])
    return estimate.values, np.sum([f * np.einsum("nm,nm->m", s, s) for f, s in parts], axis=0)


def wald(estimate: Estimate, design: Design) -> tuple[float, int, float]:
    """Test that all the values are zero; return χ², its degrees of freedom and the p-value."""
    found = mean_and_covariance(design, estimate)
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


def _between_splits(estimates: Sequence[Estimate]) -> Floats:
    """Return rows whose products sum to the covariance between splits, over their number."""
    splits = [each.splits for each in estimates if each.splits is not None]
    if len(splits) < len(estimates):
        return np.empty((0, sum(len(each.values) for each in estimates)))
    values = np.hstack(splits)
    return np.nan_to_num(values - values.mean(axis=0)) / np.sqrt(len(values) * (len(values) - 1))


def _sums(influences: list[Floats], design: Design) -> Iterator[tuple[float, Floats]]:
    """Yield blocks of the independent units' shares of the error, with the factor on their squares.

    Two dimensions of clusters give V₁ + V₂ − V₁₂.
    """
    shares = design.weights / design.weights.sum()
    if not design.clusters:
        for rows in row_blocks(len(shares), sum(each.shape[1] for each in influences)):
            yield 1.0, (np.vstack([each[rows].T for each in influences]) * shares[rows]).T
        return

    def by_label(codes: Ints) -> Floats:
        columns = [column for each in influences for column in each.T]
        sums = np.empty((len(columns), labels.count(codes)))
        for k, column in enumerate(columns):
            sums[k] = np.bincount(codes, column * shares)
        return sums.T

    count = labels.count(design.clusters[0])
    for codes in design.clusters:
        yield count / (count - 1), by_label(codes)
    if len(design.clusters) == 2:
        yield -count / (count - 1), by_label(labels.combine(design.clusters))


def _without_negative_variances(covariance: Floats) -> Floats:
    """Set negative eigenvalues to zero, on a scale that does not depend on the units."""
    spread = np.sqrt(np.abs(np.diag(covariance)))
    known = np.ix_(spread > 0, spread > 0)
    scale = np.outer(spread, spread)[known]
    sizes, directions = np.linalg.eigh(covariance[known] / scale)
    covariance[known] = (directions * np.maximum(sizes, 0)) @ directions.T * scale
    return covariance
