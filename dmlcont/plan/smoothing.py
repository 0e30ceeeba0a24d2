"""The arguments that say how to smooth over the dose."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arguments import is_number
from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.errors import check_choice
from dmlcont.plan.kernels import KERNELS
from dmlcont.plan.widths import by_treatment, widths_by_treatment

RULES = ("auto", "pointwise", "undersmooth", "rule_of_thumb")
SCALES = ("auto", "linear", "log")


@dataclass(frozen=True)
class Smoothing:
    """How to smooth over the dose. Widths are in the dose's units, and NaN where not given."""

    rule: str  # one of RULES, or "fixed"
    bandwidth: Floats
    step: Floats
    kernel: str
    scales: tuple[str, ...]
    density_floor: float

    @property
    def adapts(self) -> bool:
        """Whether the rule is one of ours, which adapt to the kernel and to a rounded dose."""
        return self.rule in ("auto", "pointwise")


def check_smoothing(
    design: Design,
    density_bandwidth: Any,
    bandwidth: Any,
    kernel: str,
    step: Any,
    dose_scale: Any,
    density_floor: float,
) -> Smoothing:
    """Check the options on smoothing, and settle which doses must stay on their own scale."""
    treatments = design.treatments
    check_choice("kernel", kernel, KERNELS)
    if not (is_number(density_floor) and 0 <= density_floor < 1):
        raise ValueError(f"density_floor must be at least 0 and under 1; got {density_floor!r}.")
    if design.has_arms:
        return _without_smoothing(design, bandwidth, kernel, step, dose_scale, density_floor)
    rule = "fixed"
    if isinstance(bandwidth, str) or bandwidth is None:
        check_choice("bandwidth", bandwidth, RULES, "a positive number in the dose's units")
        rule, bandwidth = str(bandwidth), None
    widths = widths_by_treatment("bandwidth", bandwidth, treatments)
    if rule == "fixed" and np.isnan(widths).any():
        raise ValueError(f"bandwidth needs a number for each of {', '.join(treatments)}.")
    steps = widths_by_treatment("step", step, treatments)
    if np.any(steps < 1e-8 * np.ptp(design.dose, axis=0)):
        raise ValueError(f"step={step!r} is so small that the slope would be rounding error.")
    density_widths = widths_by_treatment("The density's bandwidth", density_bandwidth, treatments)
    in_units = ~(np.isnan(widths) & np.isnan(steps) & np.isnan(density_widths))

    scales = []
    kinds = by_treatment("dose_scale", dose_scale, treatments, "auto")
    for name, kind, given in zip(treatments, kinds, in_units, strict=True):
        check_choice("dose_scale", kind, SCALES)
        if kind == "log" and given:
            raise ValueError(
                f"dose_scale='log' cannot be combined with a bandwidth or step in the units of "
                f"{name}. Leave the width out, or write log({name}) in the formula and give it "
                "in logs."
            )
        scales.append("linear" if kind == "auto" and (given or rule == "undersmooth") else kind)
    return Smoothing(rule, widths, steps, kernel, tuple(scales), float(density_floor))


def _without_smoothing(
    design: Design, bandwidth: Any, kernel: str, step: Any, dose_scale: Any, density_floor: float
) -> Smoothing:
    given = {
        "bandwidth": not (isinstance(bandwidth, str) and bandwidth == "auto"),
        "kernel": kernel != "epanechnikov",
        "step": step is not None,
        "dose_scale": not (isinstance(dose_scale, str) and dose_scale in ("auto", "linear")),
    }
    if unused := [name for name, is_given in given.items() if is_given]:
        raise ValueError(
            f"{design.treatments[0]} has so few values that each is estimated from its own rows. "
            f"Nothing is smoothed, so leave out {' and '.join(unused)}."
        )
    unset = np.full(1, np.nan)
    return Smoothing("rule_of_thumb", unset, unset, kernel, ("linear",), float(density_floor))
