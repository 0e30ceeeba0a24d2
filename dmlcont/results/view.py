"""One vector of estimates, with all that its tables and figures need to know."""

from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.inference.findings import CURVE, Estimand, Findings, Moments, slope_name, smoothed_name
from dmlcont.inference.origin import first_estimated
from dmlcont.language import say
from dmlcont.plan.mass_points import MassPoint
from dmlcont.results.distribution import Distribution, t_scores
from dmlcont.results.index import Index
from dmlcont.results.info import FitInfo


@dataclass(frozen=True)
class View:
    """An estimand with its index and its words, beside the fit that it comes from."""

    estimand: Estimand
    index: Index
    findings: Findings
    info: FitInfo
    name: str  # what is estimated, for a title or an axis
    aside: str = ""  # what a column's heading adds to the outcome's name
    is_level: bool = False  # whether these are means of the outcome, and not changes in it
    is_fit: bool = False  # whether it is the fit's own curve, which is shown with its groups
    reference: str = ""  # the label of the dose or the group that is subtracted
    reference_dose: Floats | None = None  # (d,)
    conventional: bool = False

    @property
    def moments(self) -> Moments:
        return self.estimand.conventional if self.conventional else self.estimand.corrected

    @property
    def errors(self) -> Floats:
        return self.moments.errors

    @property
    def distribution(self) -> Distribution:
        return Distribution(self.moments.df)

    @property
    def t_scores(self) -> Floats:
        return t_scores(self.moments.values, self.errors)

    @property
    def p_values(self) -> Floats:
        return self.distribution.p_values(self.t_scores)

    @property
    def grid(self) -> Floats:
        return self.index.points

    @property
    def labels(self) -> tuple[str, ...]:
        return self.index.labels

    @property
    def reliable(self) -> Bools:
        return self.estimand.reliable

    @property
    def flagged(self) -> Bools:
        """Where there is an estimate, and it is not reliable."""
        return ~self.reliable & ~np.isnan(self.moments.values)

    @property
    def by_dose(self) -> bool:
        """Whether each row is about a dose."""
        return self.estimand.index.endswith("dose")

    def axis_label(self, treatment: str) -> str:
        """Name a dose on an axis, which shows its step under `first_change`."""
        about = self.info.rollout
        return f"First change in {treatment}" if about and about.first_change else treatment

    @property
    def by_event(self) -> bool:
        """Whether each row is about an event time."""
        return self.estimand.index == "event"

    @property
    def at_reference(self) -> Bools:
        """The row that is zero by definition, in a curve that is measured from one of its doses."""
        if self.reference_dose is None:
            return np.zeros(len(self.grid), dtype=bool)
        return np.all(self.grid == self.reference_dose, axis=1)

    @property
    def is_smoothed(self) -> bool:
        return self.info.smoothed and self.by_dose and not self.conventional

    @property
    def mass_points(self) -> tuple[MassPoint, ...]:
        """The doses that are estimated from their own rows. Smoothing leaves those set apart."""
        return tuple(p for p in self.findings.mass_points if p.apart or not self.is_smoothed)

    @property
    def smooths(self) -> bool:
        """Whether a kernel makes these estimates."""
        return self.by_dose and self.info.way.smooths and not self.findings.has_arms

    @property
    def has_errors(self) -> bool:
        return self.info.way.smooths or not self.by_dose

    @property
    def is_slope(self) -> bool:
        return self.estimand.steps is not None

    @property
    def is_risk(self) -> bool:
        """Whether the estimates and their limits must stay in [0, 1]."""
        return self.info.binary and self.is_level and not self.conventional

    @property
    def method(self) -> str:
        title = self.estimand.method or self.info.way.title
        if self.info.rollout and not self.estimand.is_learnt:  # or it would pass for fixed effects
            return f"{title}, on the treated units' changes"
        return f"{title}, smoothed" if self.is_smoothed else title

    @property
    def heading(self) -> str:
        """The name in fewer words, to head a column whose rows name the treatments."""
        aside = self.aside or self.info.group
        return f"{self.info.outcome} ({aside})" if aside else self.info.outcome

    def require_errors(self, purpose: str) -> None:
        """Refuse `purpose` for a method without standard errors."""
        if not self.has_errors:
            raise ValueError(
                f'{purpose} needs standard errors, and method="{self.info.method}" gives none. '
                'Fit with method="dml".'
            )

    def refuse_smoothed(self, purpose: str) -> None:
        """Refuse `purpose` where it needs intervals that hold at each dose."""
        if self.is_smoothed:
            raise ValueError(
                f"{purpose} needs intervals that hold at each dose, and a smoothed curve's hold on "
                "average over the doses. Ask the fit that was smoothed."
            )

    def derived(self, estimand: Estimand, index: Index, name: str, aside: str = "") -> "View":
        """Describe some changes in the outcome, from the same fit."""
        return View(estimand, index, self.findings, self.info, name, aside)


def shown(findings: Findings, info: FitInfo, name: str) -> Estimand:
    """Return an estimand by dose, in its smoothed form if the result is smoothed."""
    return findings.estimands[smoothed_name(name) if info.smoothed else name]


def unsmoothed(curve: View) -> View:
    """Describe the usual curve, which tests need: smoothing pulls a curve towards their shapes."""
    if not curve.info.smoothed:
        return curve
    usual = curve_of(curve.findings, replace(curve.info, smoothed=False))
    return replace(usual, conventional=curve.conventional)


def smoothed_info(curve: View) -> FitInfo:
    """Mark a fit as smoothed, or say why it has no smoothed curve."""
    findings, info = curve.findings, curve.info
    curve.require_errors("smoothed")
    if len(info.treatments) > 1:
        raise ValueError("smoothed takes one dose, and no joint dose. Fit one dose at a time.")
    if findings.has_arms:
        raise ValueError(f"{info.treatments[0]} has too few values to smooth over.")
    if info.shards > 1:
        raise ValueError(
            "smoothed takes no fit to a large Dask frame. With so many rows the usual curve is "
            "precise already."
        )
    if info.terms is None:
        raise never_held("smoothed curve")
    if any(smoothed_name(CURVE) not in each.estimands for each in (findings, *findings.groups)):
        raise ValueError(
            "Too few doses have an estimate with a standard error"
            f"{', in some group,' if findings.groups else ''} for a spline to go through them. "
            f"Use more data, or report {say('average')}."
        )
    return replace(info, smoothed=True)


def curve_of(findings: Findings, info: FitInfo) -> View:
    """Describe the dose-response curve."""
    index = Index.of_points(info.treatments, findings.grid)
    index = index.within([] if info.level is None else [info.level])
    curve = View(shown(findings, info, CURVE), index, findings, info, info.outcome)
    curve = replace(curve, is_level=True, is_fit=True)
    if info.rollout is None:
        return curve
    curve = replace(curve, name=f"Effect on {info.outcome}", is_level=False)
    if info.rollout.has_controls:
        return curve
    row = first_estimated(findings.curve.corrected.values)
    label = index.labels[row]
    name = f"{curve.name}, against {label}"
    return replace(curve, name=name, reference=label, reference_dose=findings.grid[row])


def slope_of(curve: View, column: int) -> View:
    """Describe the curve's slope along one treatment."""
    info, along = curve.info, curve.info.treatments[column]
    if curve.findings.has_arms:
        raise ValueError(
            f"{along} has only {len(curve.findings.mass_points)} values, so its curve has no "
            f"slope. Use {say('contrast')} for the differences between them, or {say('average')}."
        )
    aside = f"slope in {along}" if len(info.treatments) > 1 else "slope"
    slope = shown(curve.findings, info, slope_name(column))
    return curve.derived(slope, curve.index, f"Slope of {info.outcome} in {along}", aside)


def by_treatment(curve: View, name: str) -> View:
    """Describe an estimand that has a row for each treatment."""
    index = Index.of_names(curve.info.treatments).within(curve.index.levels[:1])
    return curve.derived(stored(curve, name), index, f"Average effect on {curve.info.outcome}")


def stored(curve: View, name: str) -> Estimand:
    """Find an estimand of the fit, or say why there is none."""
    if reason := curve.findings.absent.get(name):
        raise ValueError(f"This fit has no {name}: {reason}")
    if name not in curve.findings.estimands:
        raise never_held(name)
    return curve.findings.estimands[name]


def never_held(what: str) -> ValueError:
    """Word the error for something that a file of an older format does not have."""
    return ValueError(
        f"This result was saved by an earlier dmlcont, which kept no {what}. Fit again to get it."
    )
