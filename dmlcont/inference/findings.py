"""What inference hands to the results: summaries in the user's units, and no row of the data."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.language import say
from dmlcont.plan.mass_points import MassPoint

CURVE, AVERAGE = "curve", "average effect"
BETWEEN = "groups' curves"  # end to end, with their joint covariance
BETWEEN_AVERAGES = "differences between the groups' average effects"  # likewise
ANDERSON_RUBIN = "Anderson-Rubin set"  # the two moments whose ratio is the average effect
OVERALL, EVENTS, EVENT_SLOPES = "overall effect", "event study", "event study of the slope"
PRETRENDS = "test of pre-trends"  # the level and the slope before the start, end to end
EXPOSURE = "test of the controls' own dose"  # their changes' covariances with a spline in it
EXPOSURE_BY_EVENT = "test of the controls' own dose at each event time"  # end to end
AVERAGE_WORDS = {
    "method": "Partially linear",
    "note": "Where the curve bends, it is a weighted average of slopes.",
}


@dataclass(frozen=True)
class Moments:
    """Estimates at m doses. A dose without data near it is NaN, in its covariances too."""

    values: Floats  # (m,)
    covariance: Floats  # (m, m); all NaN for method="regression"
    df: Floats  # (m,) degrees of freedom; infinite for normal limits

    @property
    def errors(self) -> Floats:
        # Rounding can leave the variance of a difference just under zero.
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))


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
    """The estimates of one thing, such as the curve, a slope or the average effects."""

    index: str  # what it has a row for: "dose", "group and dose", "treatment", "event" or "other"
    corrected: Moments
    conventional: Moments
    reliable: Bools
    bandwidth: Floats  # (m, d) local kernel widths, NaN at a mass point; (m, 0) with no doses
    bias_scale: BiasScale | None = None  # of the corrected estimates
    steps: Floats | None = None  # (m,) of a slope's finite differences
    spread: Floats | None = None  # (m,) the standard deviation between repeats
    # One that is not the work of the fit's method describes itself.
    method: str = ""
    note: str = ""
    is_learnt: bool = True  # whether it uses the learner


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
    """Every number of a fit, or of one of its groups."""

    grid: Floats  # (m, d)
    estimands: dict[str, Estimand]  # by name; a summary leads with those indexed by treatment
    sensitivity: Sensitivity
    diagnostics: Diagnostics
    histograms: tuple[Histogram, ...]  # one for each treatment
    absent: dict[str, str] = field(default_factory=dict)  # why an estimand is lacking
    mass_points: tuple[MassPoint, ...] = ()
    balance: Balance | None = None
    additivity: float = np.nan  # the p-value of the test that the dose affects everyone alike
    first_stage: float = np.nan  # the instruments' effective F
    groups: "tuple[Findings, ...]" = ()
    outside: float = np.nan  # the share of the average effect that is slopes beyond the grid
    has_arms: bool = False  # whether every dose is a mass point, which leaves no slope
    # Format 3 lacks the rest.
    unidentified: tuple[int, ...] = ()  # the grid's rows whose level the covariates absorb
    turns: tuple[str, ...] = ()  # "below" and "above", if the curve changes course past the grid
    bends: tuple[str, ...] = ()  # the covariates that take the average effect from least squares

    @property
    def curve(self) -> Estimand:
        return self.estimands[CURVE]


def slope_name(treatment: int) -> str:
    """Name the slope along a treatment."""
    return f"slope {treatment + 1}"


def smoothed_name(name: str) -> str:
    """Name the smoothed form of the curve, of its slope, or of the groups' curves."""
    return f"smoothed {name}"


def events_name(row: int) -> str:
    """Name the event study at a dose of the grid."""
    return f"event study of dose {row + 1}"


def no_average(failure: object) -> str:
    """Say why a learner's failure leaves no average effect."""
    return (
        f"it needs regressions on the covariates alone. {failure}\n"
        f"Name another learner for them: {say('spare learner')}."
    )
