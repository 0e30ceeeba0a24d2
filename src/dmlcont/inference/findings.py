"""What inference hands to the results: summaries in the user's units, and no row of the data."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.plan.mass_points import MassPoint


@dataclass(frozen=True)
class Moments:
    """Estimates at m doses. A dose without data near it is NaN, in its covariances too."""

    values: Floats  # (m,)
    covariance: Floats  # (m, m); all NaN for method="regression"


@dataclass(frozen=True)
class BiasScale:
    """What bounds the bias from a missing covariate: S = √(σ²ν²), for each of m estimates."""

    residual: Floats  # (m,) σ²
    representer: Floats  # (m,) ν²; or (m, m), if it can be had for any combination of them
    error: Floats  # (m,) the standard error of S
    covariance: Floats  # (m,) of S and the estimate; NaN if it is not known

    @property
    def squares(self) -> Floats:
        """ν² itself."""
        return self.representer if self.representer.ndim == 1 else np.diag(self.representer)

    @property
    def values(self) -> Floats:
        return np.sqrt(np.maximum(self.residual * self.squares, 0))


@dataclass(frozen=True)
class Estimand:
    """The curve, its slope along one treatment, or the average effect of each treatment."""

    corrected: Moments
    conventional: Moments
    bandwidth: Floats  # (m, d) local kernel widths; NaN where there is no kernel
    bias_scale: BiasScale | None = None  # of the corrected estimates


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
class Balance:
    """The gaps between the rows near each dose and all rows, in standard deviations."""

    names: tuple[str, ...]  # the k covariates that most predict the dose
    explained: Floats  # (k,) the share of the dose's variance that each explains alone
    before: Floats  # (m, k) in the kernel window
    after: Floats  # (m, k) with the weights 1 / f̂ too, if there is a density


@dataclass(frozen=True)
class Histogram:
    """One treatment's distribution, in bins with round edges."""

    edges: Floats  # (b + 1,)
    shares: Floats  # (b,) weighted shares of all rows; the far tails may be left out


@dataclass(frozen=True)
class Findings:
    """Every number of a fit, or of one of its groups. Format 1 lacks the fields with defaults."""

    grid: Floats  # (m, d)
    curve: Estimand
    slopes: tuple[Estimand, ...]  # one for each treatment
    steps: Floats  # (m, d) local finite-difference steps
    sensitivity: Sensitivity
    diagnostics: Diagnostics
    histograms: tuple[Histogram, ...]  # one for each treatment
    split_spread: Floats  # (m,) standard deviation of the curve between repeats; NaN for one
    mass_points: tuple[MassPoint, ...] = ()
    average: Estimand | None = None
    average_spread: Floats | None = None  # (d,) its standard deviation between repeats
    balance: Balance | None = None
    additivity: float = np.nan  # the p-value of the test that the dose affects everyone alike
    first_stage: float = np.nan  # the instruments' robust F
    groups: "tuple[Findings, ...]" = ()
    between: Estimand | None = None  # the groups' curves end to end, with their joint covariance
