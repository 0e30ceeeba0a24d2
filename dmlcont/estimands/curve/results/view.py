"""A curve, and the estimates that follow from it: what their rows are, and how to get others."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.average_effect.weak_instruments import ANDERSON_RUBIN, anderson_rubin_set
from dmlcont.estimands.curve.findings import (
    CURVE,
    CurveFindings,
    CurveInfo,
    slope_name,
    smoothed_name,
)
from dmlcont.language import say
from dmlcont.plan.mass_points import MassPoint
from dmlcont.results import Index, Quantity, View, never_held

NO_SMOOTHING = {
    "slope": "{dose} has only {count} values, so its curve has no slope. Use {contrast} for the "
    "differences between them, or {average}.",
    "smoothed": "{dose} has too few values to smooth over.",
    "bandwidth": "Each dose is estimated from its own rows, so there is no bandwidth.",
    "interpolation": "{label} is not on the grid, and a dose with so few values is not "
    "interpolated. Pick a dose from {grid}.",
}


@dataclass(frozen=True)
class DoseView(View):
    """Some estimates from a fit of the curve. `CurveView` adds their words and their figures."""

    findings: CurveFindings
    info: CurveInfo
    reference_dose: Floats | None = None  # (d,) the one that is subtracted
    units: str = ""  # of a slope that is in logs on either side

    what_it_is: ClassVar[str] = "An average effect"  # where the rows are not doses

    @classmethod
    def of(cls, findings: Any, info: Any) -> Any:
        """Describe the dose-response curve."""
        index = Index.of_points(info.treatments, findings.grid)
        index = index.within([] if info.level is None else [info.level])
        curve = shown(findings, info, CURVE)
        return cls(
            quantity=curve,
            index=index,
            findings=findings,
            info=info,
            name=info.outcome,
            is_level=True,
            is_fit=True,
        )

    @property
    def has_arms(self) -> bool:
        """Whether every dose is estimated from its own rows, which leaves no slope."""
        return slope_name(0) not in self.findings.quantities

    @property
    def by_dose(self) -> bool:
        """Whether each row is about a dose."""
        return self.quantity.index.endswith("dose")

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
        return self.by_dose and self.info.method_class.smooths and not self.has_arms

    @property
    def has_errors(self) -> bool:
        return self.info.method_class.smooths or not self.by_dose

    @property
    def is_slope(self) -> bool:
        return self.quantity.steps is not None

    @property
    def is_risk(self) -> bool:
        """Whether the estimates and their limits must stay in [0, 1]."""
        return self.info.binary and self.is_level and not self.conventional

    @property
    def method(self) -> str:
        title = self.quantity.method or self.info.method_class.title
        return f"{title}, smoothed" if self.is_smoothed else title

    @property
    def scale(self) -> str:
        return self.units or super().scale

    @property
    def effect_on(self) -> str:
        """What an average effect is a change in."""
        return self.info.outcome

    def axis_label(self, treatment: str) -> str:
        """Name a dose on an axis."""
        return treatment

    def require_smoothing(self, purpose: str, label: str = "") -> None:
        """Refuse one of `NO_SMOOTHING` where the dose has only a few values."""
        if self.has_arms:
            code = {name: say(name) for name in ("contrast", "average", "grid")}
            dose, count = self.info.treatments[0], len(self.findings.mass_points)
            raise ValueError(
                NO_SMOOTHING[purpose].format(dose=dose, count=count, label=label, **code)
            )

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


def shown(findings: CurveFindings, info: CurveInfo, name: str) -> Quantity:
    """Return a quantity by dose, in its smoothed form if the result is smoothed."""
    return findings.quantities[smoothed_name(name) if info.smoothed else name]


def unsmoothed(curve: DoseView) -> DoseView:
    """Describe the usual curve, which tests need: smoothing pulls a curve towards their shapes."""
    if not curve.info.smoothed:
        return curve
    usual = curve.of(curve.findings, replace(curve.info, smoothed=False))
    return replace(usual, conventional=curve.conventional)


def smoothed_info(curve: DoseView) -> CurveInfo:
    """Mark a fit as smoothed, or say why it has no smoothed curve."""
    findings, info = curve.findings, curve.info
    curve.require_errors("smoothed")
    if len(info.treatments) > 1:
        raise ValueError("smoothed takes one dose, and no joint dose. Fit one dose at a time.")
    curve.require_smoothing("smoothed")
    if info.shards > 1:
        raise ValueError(
            "smoothed takes no fit to a large Dask frame. With so many rows the usual curve is "
            "precise already."
        )
    if info.terms is None:
        raise never_held("smoothed curve")
    if any(smoothed_name(CURVE) not in each.quantities for each in (findings, *findings.groups)):
        raise ValueError(
            "Too few doses have an estimate with a standard error"
            f"{', in some group,' if findings.groups else ''} for a spline to go through them. "
            f"Use more data, or report {say('average')}."
        )
    return replace(info, smoothed=True)


def slope_of(curve: DoseView, column: int) -> DoseView:
    """Describe the curve's slope along one treatment."""
    info, along = curve.info, curve.info.treatments[column]
    curve.require_smoothing("slope")
    aside = f"slope in {along}" if len(info.treatments) > 1 else "slope"
    slope = shown(curve.findings, info, slope_name(column))
    return curve.derived(slope, curve.index, f"Slope of {info.outcome} in {along}", aside)


def by_treatment(curve: DoseView, name: str) -> DoseView:
    """Describe a quantity that has a row for each treatment."""
    index = Index.of_names(curve.info.treatments).within(curve.index.levels[:1])
    return curve.derived(curve.stored(name), index, f"Average effect on {curve.effect_on}")


def anderson_rubin(curve: DoseView, alpha: float) -> list[tuple[float, float]]:
    """List the pieces of the set of average effects that the instruments do not rule out."""
    if not curve.info.instruments:
        raise ValueError(
            f"{say('anderson_rubin')} needs instruments, and this fit has none. Its "
            f"{say('average')} has the usual interval."
        )
    return anderson_rubin_set(curve.stored(ANDERSON_RUBIN).corrected, alpha)
