"""From an estimator's influences to an effect's moments, in the user's units."""

from collections.abc import Sequence

import numpy as np
from scipy.special import chdtrc, fdtrc

from dmlcont.arrays import Bools, Floats
from dmlcont.estimators import BiasTerms, Linearised
from dmlcont.inference.findings import BiasScale, Moments
from dmlcont.sampling import ONE_UNIT, Sampling

# For an interval to be trusted: more than two clusters with t limits, and ten with normal ones.
ENOUGH_UNITS = {True: 2.5, False: 10}


def moments_of(sampling: Sampling, factor: Floats | float, *estimates: Linearised) -> Moments:
    """Return some estimates side by side, times a factor that is NaN where there is to be none."""
    return judged(sampling, factor, *estimates)[0]


def judged(
    sampling: Sampling, factor: Floats | float, *estimates: Linearised
) -> tuple[Moments, Bools]:
    """Return their moments, and which of them rest on enough units to be trusted."""
    values = np.concatenate([each.values for each in estimates])
    factor = np.where(np.isnan(values), np.nan, factor)
    ends = np.cumsum([len(each.values) for each in estimates])
    for each, missing in zip(estimates, np.split(np.isnan(factor), ends[:-1]), strict=True):
        each.influence[:, missing] = 0
    between = _between_splits(estimates)
    covariance = sampling.covariance([each.influence for each in estimates]) + between.T @ between
    units = np.concatenate([_units_behind(sampling, each) for each in estimates])
    df = np.where(np.isinf(units), np.inf, sampling.df(units))
    of_errors = np.where(units < ONE_UNIT, np.nan, factor) if sampling.small_sample else factor
    moments = Moments(values * factor, covariance * np.outer(of_errors, of_errors), df)
    return moments, ~(units <= ENOUGH_UNITS[sampling.small_sample])


def _units_behind(sampling: Sampling, estimate: Linearised) -> Floats:
    if estimate.row_weights is None:
        return np.full(len(estimate.values), np.inf)
    return sampling.units_behind(estimate.row_weights)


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
    return (
        statistic,
        len(z),
        wald_p_value(statistic, len(z), found.df[used], bool(sampling.clusters)),
    )


def wald_p_value(statistic: float, rank: int, df: Floats, clustered: bool) -> float:
    """Refer a Wald statistic to χ², or with finite degrees of freedom to Hotelling's T².

    Clusters lie behind all the estimates at once, and T² then has the estimates' own degrees of
    freedom. Rows each lie behind a few, which leaves it (rank + 1) / 2 times as many.
    """
    if np.isinf(df).all():
        return float(chdtrc(rank, statistic))
    freedom = (1 if clustered else (rank + 1) / 2) / np.mean(1 / df)
    left = max(freedom - rank + 1, 1)
    return float(fdtrc(rank, left, statistic * left / (freedom * rank)))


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
    return Moments(np.clip(moments.values, 0, 1), moments.covariance + np.diag(lacking), moments.df)
