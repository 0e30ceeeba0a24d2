"""Estimates with their covariance and degrees of freedom, and linear combinations of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from dmlcont.arrays import Bools, Floats
from dmlcont.inference.bands import correlation_of
from dmlcont.inference.linearised import Linearised
from dmlcont.inference.sampling import ONE_UNIT, Sampling
from dmlcont.keys import key

# For a reliable interval: more than two clusters with t limits, and ten with normal ones.
ENOUGH_UNITS = {True: 2.5, False: 10}

ROUNDING_ERROR = 1e-9  # relative; what a regression leaves of a value that it fits exactly


@dataclass(frozen=True)
class Moments:
    """Estimates at m doses. A dose without data near it is NaN, in its covariances too."""

    values: Floats = key("values")  # (m,)
    covariance: Floats = key("covariance")  # (m, m); all NaN for method="regression"
    df: Floats = key("df")  # (m,) degrees of freedom; infinite for normal limits

    @property
    def errors(self) -> Floats:
        # Rounding can leave the variance of a difference just under zero.
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))

    def only(self, known: Bools) -> "Moments":
        """Return a copy that is NaN wherever an estimate is not `known`."""
        mask = np.where(known, 1.0, np.nan)
        return Moments(self.values * mask, self.covariance * np.outer(mask, mask), self.df)


def moments_of(sampling: Sampling, factor: Floats | float, *estimates: Linearised) -> Moments:
    """Return some estimates side by side, times a factor that is NaN where there is to be none."""
    return with_reliability(sampling, factor, *estimates)[0]


def with_reliability(
    sampling: Sampling, factor: Floats | float, *estimates: Linearised
) -> tuple[Moments, Bools]:
    """Return the estimates' moments, and which of them rest on enough units to be reliable.

    The covariance is `Sampling.covariance` plus the variance between splits. The degrees of freedom
    come from `Sampling.satterthwaite_df`, and the thresholds on them are ours. Where there is to be
    no estimate, its influence is set to zero in place.
    """
    values = np.concatenate([each.values for each in estimates])
    factor = np.where(np.isnan(values), np.nan, factor)
    ends = np.cumsum([len(each.values) for each in estimates])
    for each, missing in zip(estimates, np.split(np.isnan(factor), ends[:-1]), strict=True):
        each.influence[:, missing] = 0
    between = _between_splits(estimates)
    covariance = sampling.covariance([each.influence for each in estimates]) + between.T @ between
    units = np.concatenate(
        [
            np.full(len(e.values), np.inf)
            if e.riesz is None
            else sampling.satterthwaite_df(e.riesz)
            for e in estimates
        ]
    )
    df = np.where(np.isinf(units), np.inf, sampling.df(units))
    of_errors = np.where(units < ONE_UNIT, np.nan, factor) if sampling.small_sample else factor
    moments = Moments(values * factor, covariance * np.outer(of_errors, of_errors), df)
    return moments, ~(units <= ENOUGH_UNITS[sampling.small_sample])


def variance_of(sampling: Sampling, estimate: Linearised) -> Floats:
    """Return the diagonal of an estimate's covariance."""
    return sampling.variance(estimate.influence) + np.sum(_between_splits([estimate]) ** 2, axis=0)


def wald(sampling: Sampling, estimate: Linearised) -> tuple[float, int, float]:
    """Test that all the values are zero; return Wald's θ̂′V⁻¹θ̂, their number and the p-value."""
    found = moments_of(sampling, 1, estimate)
    if not (used := np.diag(found.covariance) > 0).any():
        return np.nan, 0, np.nan
    z, correlation = found.values[used] / found.errors[used], correlation_of(found.covariance)
    statistic = float(z @ np.linalg.pinv(correlation, 1e-10, hermitian=True) @ z)
    p_value = wald_p_value(statistic, len(z), found.df[used], bool(sampling.clusters))
    return statistic, len(z), p_value


def wald_p_value(statistic: float, rank: int, df: Floats, clustered: bool) -> float:
    """Refer a Wald statistic W of rank q to χ², or with finite degrees of freedom to T².

    By the distribution of Hotelling (1931), W·(ν − q + 1)/(νq) is F(q, ν − q + 1). The choice of ν
    is ours. Clusters lie behind all the estimates at once, and ν is then the harmonic mean of the
    estimates' own degrees of freedom. Rows each lie behind a few, which leaves (q + 1)/2 times
    that.
    """
    if np.isinf(df).all():
        return float(chdtrc(rank, statistic))
    nu = (1 if clustered else (rank + 1) / 2) / np.mean(1 / df)
    denominator_df = max(nu - rank + 1, 1)
    return float(fdtrc(rank, denominator_df, statistic * denominator_df / (nu * rank)))


def _between_splits(estimates: Sequence[Linearised]) -> Floats:
    """Return rows whose products sum to the variance between R splits, over their number.

    That is Σ (θ̂ᵣ − θ̄)(θ̂ᵣ − θ̄)′ / (R(R − 1)), the Monte Carlo variance of their mean θ̄.
    Chernozhukov et al. (2018) also add a term for the split; this form of it is ours.
    """
    splits = [each.splits for each in estimates if each.splits is not None]
    if len(splits) < len(estimates):
        return np.empty((0, sum(len(each.values) for each in estimates)))
    values = np.hstack(splits)
    return np.nan_to_num(values - values.mean(axis=0)) / np.sqrt(len(values) * (len(values) - 1))


def as_risks(moments: Moments, ess: Floats) -> Moments:
    """Keep risks in [0, 1], with a standard error of at least 1 / ess, that of one event (ours)."""
    lacking = np.maximum(1 / np.maximum(ess, 1) ** 2 - np.diag(moments.covariance), 0)
    return Moments(np.clip(moments.values, 0, 1), moments.covariance + np.diag(lacking), moments.df)


def logged(moments: Moments) -> Moments:
    """Return log β, with the delta method's covariance Vⱼₖ / βⱼβₖ; NaN unless β is positive."""
    values = np.where(moments.values > 0, moments.values, np.nan)
    return Moments(np.log(values), moments.covariance / np.outer(values, values), moments.df)


def exponentiated(moments: Moments) -> Moments:
    """Return β from its log, with the delta method's covariance Vⱼₖ·βⱼβₖ."""
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.exp(moments.values)
        return Moments(values, moments.covariance * np.outer(values, values), moments.df)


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
    values = np.where(
        (np.diag(covariance) == 0) & (np.abs(values) <= ROUNDING_ERROR * sizes), 0, values
    )
    return Moments(values, covariance, combined_df(moments, matrix))


def without_rounding_error(moments: Moments) -> Moments:
    """Make a variance exactly zero where it is rounding error, as for an outcome that is constant.

    The estimates must share their units. One without variance counts as known.
    """
    size, largest = (np.fmax.reduce(np.abs(v), initial=0) for v in (moments.values, moments.errors))
    if not (known := moments.errors <= 1e-14 * size + ROUNDING_ERROR * largest).any():
        return moments
    values = np.where(known & (np.abs(moments.values) <= ROUNDING_ERROR * size), 0, moments.values)
    return Moments(values, moments.covariance * np.outer(~known, ~known), moments.df)


def combined_df(moments: Moments, matrix: Floats) -> Floats:
    """Return the degrees of freedom of Rβ, from 1/√ν = Σ pⱼ/√νⱼ (ours).

    Here pⱼ is an estimate's share in the variance. That is Satterthwaite's ν if all the estimates
    rest on the same units, and less than it if they do not.
    """
    p = shares(matrix * (matrix @ np.nan_to_num(moments.covariance)))
    p = np.where(p.any(axis=1, keepdims=True), p, shares(matrix))
    with np.errstate(divide="ignore"):
        return (p @ moments.df**-0.5) ** -2.0
