"""One vector of estimates, with all that its tables and figures need to know."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.data.groups import Level
from dmlcont.inference.estimate import WEAK_INSTRUMENT
from dmlcont.inference.findings import Estimand, Findings, Moments
from dmlcont.language import say
from dmlcont.results.info import FitInfo
from dmlcont.results.labels import dose_labels


@dataclass(frozen=True)
class View:
    """The curve, a slope, contrasts or groups' differences at m doses; or the average effects."""

    kind: Literal["curve", "slope", "contrast", "difference", "average"]
    estimand: Estimand
    grid: Floats  # (m, d); NaN for average effects
    labels: tuple[str, ...]
    reliable: Bools
    findings: Findings  # of the fit that it comes from
    info: FitInfo
    along: str = ""  # a slope's treatment
    steps: Floats | None = None  # (m,) a slope's finite-difference steps
    reference: str = ""  # the label of the dose or the group that is subtracted
    reference_dose: Floats | None = None  # (d,)
    levels: tuple[Level, ...] = ()  # each row's group, if the rows are about groups
    is_fit: bool = False  # whether it is the fit's own curve, which is shown with its groups
    conventional: bool = False

    @property
    def moments(self) -> Moments:
        return self.estimand.conventional if self.conventional else self.estimand.corrected

    @property
    def errors(self) -> Floats:
        # Rounding can leave the variance of a difference just under zero.
        return np.sqrt(np.maximum(np.diag(self.moments.covariance), 0))

    @property
    def flagged(self) -> Bools:
        """Where there is an estimate, and it is not reliable."""
        return ~self.reliable & ~np.isnan(self.moments.values)

    @property
    def has_errors(self) -> bool:
        return self.info.method != "regression" or self.kind == "average"

    @property
    def is_risk(self) -> bool:
        """Whether the estimates and their limits must stay in [0, 1]."""
        return self.info.binary and self.kind == "curve" and not self.conventional

    def require_errors(self, purpose: str) -> None:
        """Refuse `purpose` for a method without standard errors."""
        if not self.has_errors:
            raise ValueError(
                f'{purpose} needs standard errors, and method="regression" gives none. '
                'Fit with method="dml".'
            )

    @property
    def name(self) -> str:
        """What is estimated, for a title or an axis."""
        outcome = self.info.outcome
        if self.kind == "slope":
            return f"Slope of {outcome} in {self.along}"
        if self.kind == "contrast":
            return f"Change in {outcome} from {self.reference}"
        if self.kind == "difference":
            return f"Difference in {outcome} from {self.reference}"
        return f"Average effect on {outcome}" if self.kind == "average" else outcome

    @property
    def heading(self) -> str:
        """The same in fewer words, to head a column whose rows name the treatments."""
        outcome = self.info.outcome
        if self.kind == "slope":
            joint = len(self.info.treatments) > 1
            return f"{outcome} (slope in {self.along})" if joint else f"{outcome} (slope)"
        if self.reference:
            return f"{outcome} (vs {self.reference})"
        return f"{outcome} ({self.info.group})" if self.info.group else outcome


def curve_of(findings: Findings, info: FitInfo) -> View:
    """Describe the dose-response curve."""
    return View(
        kind="curve",
        estimand=findings.curve,
        grid=findings.grid,
        labels=dose_labels(info.treatments, findings.grid),
        reliable=findings.diagnostics.reliable,
        findings=findings,
        info=info,
        levels=() if info.level is None else (info.level,) * len(findings.grid),
        is_fit=True,
    )


def slope_of(curve: View, column: int) -> View:
    """Describe the curve's slope along one treatment."""
    return replace(
        curve,
        kind="slope",
        estimand=curve.findings.slopes[column],
        along=curve.info.treatments[column],
        steps=curve.findings.steps[:, column],
        is_fit=False,
    )


def average_of(curve: View) -> View:
    """Describe the average effect of each treatment, or say why there is none."""
    info, findings = curve.info, curve.findings
    if findings.average is None:
        if not info.no_average:
            raise never_held("average effect")
        raise ValueError(
            f"This fit has no average effect, which needs regressions on the covariates alone. "
            f"{info.no_average}\nName another learner for them: "
            f"{say('spare learner')}."
        )
    count = len(info.treatments)
    sound = info.adjusted and not findings.first_stage < WEAK_INSTRUMENT
    return replace(
        curve,
        kind="average",
        estimand=findings.average,
        grid=np.full((count, count), np.nan),
        labels=info.treatments,
        reliable=np.isfinite(findings.average.corrected.values) & sound,
        levels=curve.levels[:1] * count,
        is_fit=False,
    )


def never_held(what: str) -> ValueError:
    """Word the error for something that a file of format 1 does not have."""
    return ValueError(
        f"This result was saved by an earlier dmlcont, which kept no {what}. Fit again to get it."
    )
