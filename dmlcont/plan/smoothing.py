"""The arguments that say how to smooth over the dose, and the kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arguments import is_number
from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.errors import check_choice
from dmlcont.plan.widths import by_treatment, widths_by_treatment

RULES = ("auto", "pointwise", "undersmooth", "rule_of_thumb")
SCALES = ("auto", "linear", "log")


@dataclass(frozen=True)
class Kernel:
    """A symmetric density k(u). Its sizes are in bandwidths."""

    density: Callable[[Floats], Floats]
    reach: float  # the half-width of an Epanechnikov kernel that smooths as much
    support: float  # beyond this it is zero, to rounding error
    widening: float  # a local quadratic this wide has the variance of the paper's correction


def _epanechnikov(u: Floats) -> Floats:
    return 0.75 * np.maximum(1 - u * u, 0)


def _gaussian(u: Floats) -> Floats:
    return np.exp(-0.5 * u * u) / np.sqrt(2 * np.pi)


KERNELS = {
    "epanechnikov": Kernel(_epanechnikov, reach=1.0, support=1.0, widening=1.6),
    "gaussian": Kernel(_gaussian, reach=2.214, support=8.5, widening=1.33),
}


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


@dataclass(frozen=True)
class SmoothingOptions:
    """The arguments of `dml` on smoothing, as the user gave them."""

    bandwidth: Any = "auto"
    kernel: str = "epanechnikov"
    step: Any = None
    dose_scale: Any = "auto"
    density_floor: float = 0.1  # so that no row weighs over ten times a typical one

    def check(self) -> None:
        """Refuse a kernel or a floor that no dose could have."""
        check_choice("kernel", self.kernel, KERNELS)
        if not (is_number(floor := self.density_floor) and 0 <= floor < 1):
            raise ValueError(f"density_floor must be at least 0 and under 1; got {floor!r}.")


def check_smoothing(design: Design, options: SmoothingOptions, density_bandwidth: Any) -> Smoothing:
    """Check the options on smoothing, and decide which doses must stay on their own scale."""
    treatments, bandwidth, step = design.treatments, options.bandwidth, options.step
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
    kinds = by_treatment("dose_scale", options.dose_scale, treatments, "auto")
    for name, kind, given in zip(treatments, kinds, in_units, strict=True):
        check_choice("dose_scale", kind, SCALES)
        if kind == "log" and given:
            raise ValueError(
                f"dose_scale='log' cannot be combined with a bandwidth or step in the units of "
                f"{name}. Leave the width out, or write log({name}) in the formula and give it "
                "in logs."
            )
        scales.append("linear" if kind == "auto" and (given or rule == "undersmooth") else kind)
    return Smoothing(
        rule,
        bandwidth=widths,
        step=steps,
        kernel=options.kernel,
        scales=tuple(scales),
        density_floor=float(options.density_floor),
    )
