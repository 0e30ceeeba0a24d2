"""The scale on which the dose is smoothed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from dmlcont.arrays import Bools, Floats, moments, quantiles
from dmlcont.data import Design
from dmlcont.errors import DataError

SKEWNESS = 0.5  # above this, "auto" looks for a Box-Cox power
FEW_ZEROS = 0.1  # a larger heap at zero would decide the power by itself


@dataclass(frozen=True)
class Axis:
    """One treatment's map to the smoothing scale: an optional Box-Cox step, then standardising."""

    power: float | None = None  # None is the linear scale
    offset: float = 0.0
    unit: float = 1.0
    centre: float = 0.0
    spread: float = 1.0
    jumps: tuple[float, ...] = ()  # mass points at which the curve may jump, in the dose's units

    def forward(self, dose: Floats) -> Floats:
        if self.power is not None:
            dose = special.boxcox((dose + self.offset) / self.unit, self.power)
        return (dose - self.centre) / self.spread

    def inverse(self, point: Floats) -> Floats:
        dose = point * self.spread + self.centre
        if self.power is None:
            return dose
        return special.inv_boxcox(dose, self.power) * self.unit - self.offset

    def derivative(self, dose: Floats) -> Floats:
        if self.power is None:
            return np.full_like(dose, 1 / self.spread)
        return ((dose + self.offset) / self.unit) ** (self.power - 1) / (self.unit * self.spread)

    def __str__(self) -> str:
        if self.power is None:
            return "linear"
        return "log" if self.power == 0 else f"Box-Cox({self.power:.2f})"


@dataclass(frozen=True)
class DoseScale:
    """Maps doses to the smoothing scale, where each has mean 0 and variance 1, and back.

    Every method takes an array whose last axis runs over the treatments.
    """

    treatments: tuple[str, ...]
    axes: tuple[Axis, ...]

    def forward(self, dose: Floats) -> Floats:
        """Take doses in their own units to the smoothing scale."""
        return np.stack([axis.forward(dose[..., j]) for j, axis in enumerate(self.axes)], axis=-1)

    def inverse(self, points: Floats) -> Floats:
        """Take points on the smoothing scale to the doses' own units."""
        dose = np.stack([axis.inverse(points[..., j]) for j, axis in enumerate(self.axes)], axis=-1)
        # Round off the round trip's noise, so that a user's function is asked for 400, exactly.
        size = np.abs(dose) + [
            axis.offset if axis.power is not None else axis.spread for axis in self.axes
        ]
        factor = 10.0 ** (13 - np.ceil(np.log10(np.maximum(size, 1e-250))))
        return np.round(dose * factor) / factor

    def derivative(self, dose: Floats) -> Floats:
        """Return the slope of `forward` at doses in their own units."""
        slopes = [axis.derivative(dose[..., j]) for j, axis in enumerate(self.axes)]
        return np.stack(slopes, axis=-1)

    @property
    def spread(self) -> Floats:
        """The divisor that takes a width in a linear dose's units to the smoothing scale."""
        return np.array([axis.spread for axis in self.axes])


def choose_scale(design: Design, kinds: Sequence[str], smooth: Bools) -> DoseScale:
    """Fit each treatment's axis, of the kind "auto", "linear" or "log", to the `smooth` rows."""
    axes, weights = [], design.weights[smooth]
    for name, every, kind in zip(design.treatments, design.dose.T, kinds, strict=True):
        if kind == "log" and every.min() < 0:
            raise DataError(
                f"dose_scale='log' needs a dose that is not negative, but {name} is negative in "
                f"{np.sum(every < 0)} rows. Use dose_scale='linear'."
            )
        axis, dose = Axis(), every[smooth]
        if kind == "log":
            axis = _log_axis(dose, weights, every.min())
        elif kind == "auto" and every.min() >= 0 and _is_skewed(dose, weights):
            axis = _likeliest_power(_log_axis(dose, weights, every.min()), dose, weights)
        centre, spread = moments(axis.forward(dose), weights)
        sample_spread = spread * np.sqrt(len(dose) / (len(dose) - 1))
        jumps = tuple(np.unique(every[~smooth]).tolist())
        axes.append(replace(axis, centre=float(centre), spread=float(sample_spread), jumps=jumps))
    return DoseScale(design.treatments, tuple(axes))


def _is_skewed(dose: Floats, weights: Floats) -> bool:
    if np.average(dose == 0, weights=weights) > FEW_ZEROS:
        return False
    mean, spread = moments(dose, weights)
    return bool(np.average(((dose - mean) / spread) ** 3, weights=weights) > SKEWNESS)


def _log_axis(dose: Floats, weights: Floats, least: float) -> Axis:
    positive = dose > 0
    low, median = quantiles(dose[positive], [0.05, 0.5], weights[positive])
    return Axis(power=0.0, offset=0.0 if least > 0 else float(low), unit=float(median))


def _likeliest_power(axis: Axis, dose: Floats, weights: Floats) -> Axis:
    """Find the Box-Cox power λ in [0, 1] by normal maximum likelihood.

    It minimises log sd((T^λ − 1)/λ) − λ·mean(log T).
    """
    mean_log = np.average(axis.forward(dose), weights=weights)

    def deviance(power: float) -> float:
        _, spread = moments(replace(axis, power=power).forward(dose), weights)
        return float(np.log(spread) - power * mean_log)

    best = optimize.minimize_scalar(deviance, bounds=(0, 1), method="bounded").x
    # Rounded, so that the optimiser's last digits cannot make the result depend on the units.
    return replace(axis, power=round(float(best), 2))
