"""What inference hands to the results: summaries in the user's units, and no row of the data."""

from dataclasses import dataclass

from dmlcont.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Moments:
    """Estimates at m doses. A dose without data near it is NaN, in its covariances too."""

    values: Floats  # (m,)
    covariance: Floats  # (m, m); all NaN for method="regression"


@dataclass(frozen=True)
class Effect:
    """The curve, or its slope along one treatment."""

    corrected: Moments
    conventional: Moments
    bandwidth: Floats  # (m, d) local kernel widths


@dataclass(frozen=True)
class Sensitivity:
    """The bias-corrected curve at multiples of the bandwidth."""

    factors: Floats  # (f,)
    values: Floats  # (f, m)
    errors: Floats  # (f, m) standard errors


@dataclass(frozen=True)
class Diagnostics:
    """Overlap and balance at each dose; every array has shape (m,)."""

    n_local: Ints
    ess: Floats
    floored: Floats
    max_weight: Floats
    imbalance: Floats  # NaN without covariates
    imbalance_before: Floats  # the same in the kernel window, without the density
    reliable: Bools


@dataclass(frozen=True)
class Histogram:
    """One treatment's distribution, in bins with round edges."""

    edges: Floats  # (b + 1,)
    shares: Floats  # (b,) weighted shares of all rows; the far tails may be left out


@dataclass(frozen=True)
class Findings:
    """Every number of a fit."""

    grid: Floats  # (m, d)
    curve: Effect
    slopes: tuple[Effect, ...]  # one for each treatment
    steps: Floats  # (m, d) local finite-difference steps
    sensitivity: Sensitivity
    diagnostics: Diagnostics
    histograms: tuple[Histogram, ...]  # one for each treatment
    split_spread: Floats  # (m,) standard deviation of the curve between repeats; NaN for one
