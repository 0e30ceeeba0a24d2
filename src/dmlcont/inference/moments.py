"""From an estimator's influences to an effect's moments, in the user's units."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc

from dmlcont.arrays import Floats
from dmlcont.estimators import BiasTerms, Linearised
from dmlcont.inference.findings import BiasScale, Moments
from dmlcont.sampling import Sampling


def moments_of(sampling: Sampling, factor: Floats | float, *estimates: Linearised) -> Moments:
    """Return some estimates side by side, times a factor that is NaN where there is to be none."""
    values = np.concatenate([each.values for each in estimates])
    factor = np.where(np.isnan(values), np.nan, factor)
    ends = np.cumsum([len(each.values) for each in estimates])
    for each, missing in zip(estimates, np.split(np.isnan(factor), ends[:-1]), strict=True):
        each.influence[:, missing] = 0
    covariance = sampling.covariance([each.influence for each in estimates])
    between = _between_splits(estimates)
    return Moments(values * factor, (covariance + between.T @ between) * np.outer(factor, factor))


def variance_of(sampling: Sampling, estimate: Linearised) -> Floats:
    """Return the diagonal of an estimate's covariance."""
    return sampling.variance(estimate.influence) + np.sum(_between_splits([estimate]) ** 2, axis=0)


def wald(sampling: Sampling, estimate: Linearised) -> tuple[float, int, float]:
    """Test that all the values are zero; return χ², its degrees of freedom and the p-value."""
    found = moments_of(sampling, 1, estimate)
    if not (used := np.diag(found.covariance) > 0).any():
        return np.nan, 0, np.nan
    errors = np.sqrt(np.diag(found.covariance)[used])
    correlation = found.covariance[np.ix_(used, used)] / np.outer(errors, errors)
    z = found.values[used] / errors
    statistic = float(z @ np.linalg.pinv(correlation, 1e-10, hermitian=True) @ z)
    return statistic, len(z), float(chdtrc(len(z), statistic))


def _between_splits(estimates: Sequence[Linearised]) -> Floats:
    """Return rows whose products sum to the covariance between splits, over their number."""
    splits = [each.splits for each in estimates if each.splits is not None]
    if len(splits) < len(estimates):
        return np.empty((0, sum(len(each.values) for each in estimates)))
    values = np.hstack(splits)
    return np.nan_to_num(values - values.mean(axis=0)) / np.sqrt(len(values) * (len(values) - 1))


def bias_scale(
    estimate: Linearised,
    terms: Sequence[BiasTerms | None],
    sampling: Sampling,
    factor: Floats,
    of_scale: Floats | float = 1.0,
) -> BiasScale | None:
    """Average the repeats' terms. `of_scale` is a factor that they alone still lack."""
    if not (known := [each for each in terms if each is not None]):
        return None
    scale, factors = Linearised.average(each.scale for each in known), factor * of_scale
    both = moments_of(sampling, np.r_[factor, factors], estimate, scale).covariance
    representer = np.mean([each.representer for each in known], axis=0)
    return BiasScale(
        residual=np.mean([each.residual for each in known], axis=0),
        representer=representer
        * (np.outer(factors, factors) if representer.ndim > 1 else factors**2),
        error=np.sqrt(np.diag(both)[len(factor) :]),
        covariance=np.diag(both, len(factor)).copy(),
    )


def as_risks(moments: Moments, ess: Floats) -> Moments:
    """Keep risks in [0, 1]. A window without events gets the standard error of one event."""
    lacking = np.maximum(1 / np.maximum(ess, 1) ** 2 - np.diag(moments.covariance), 0)
    return Moments(np.clip(moments.values, 0, 1), moments.covariance + np.diag(lacking))
