"""The doses at which the nuisances are needed, all known before any fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats, crossed, quantiles
from dmlcont.data import Design
from dmlcont.plan.grid import make_grid
from dmlcont.plan.kernels import GAUSSIAN_REACH, KERNELS
from dmlcont.plan.lattice import Lattice
from dmlcont.plan.mass_points import MassPoint, find_mass_points
from dmlcont.plan.scale import DoseScale, choose_scale
from dmlcont.plan.smoothing import Smoothing

# Pilot bandwidths, in rules of thumb.
PILOTS = {"auto": 2.0, "pointwise": 2.0, "undersmooth": 3.0, "rule_of_thumb": 1.0}
PILOT_POINTS = 15


@dataclass(frozen=True)
class Plan:
    """Doses and widths on the smoothing scale. The slices pick rows of `points`."""

    smoothing: Smoothing
    scale: DoseScale
    grid: Floats  # (m, d), in the doses' own units
    dose: Floats  # (n, d), the rows' doses
    low: Floats  # (d,) the least and greatest of them
    high: Floats
    points: Floats  # (M, d)
    curve: slice
    below: tuple[slice, ...]  # the grid less half a step, for each treatment
    above: tuple[slice, ...]
    tuning: slice  # where the bandwidth is chosen
    rule_of_thumb: float
    pilot: Floats  # (d,) the pilot bandwidth, or the bandwidth itself if none is to be chosen
    lattices: tuple[Lattice | None, ...]  # for each treatment, if it is rounded
    mass_points: tuple[MassPoint, ...]

    def step(self, treatment: int) -> Floats:
        """Return η at each dose of the grid."""
        return (self.points[self.above[treatment]] - self.points[self.below[treatment]])[
            :, treatment
        ]

    def near_mass_points(self, bandwidth: Floats) -> list[tuple[MassPoint, Bools]]:
        """List the mass points inside a window, each with the doses of the grid that it is near."""
        # The bias correction looks twice as far as the bandwidth.
        window = 2 * KERNELS[self.smoothing.kernel].reach * bandwidth
        pairs = ((p, p.is_near(self.points[self.curve], window)) for p in self.mass_points)
        return [(point, near) for point, near in pairs if near.any()]

    def spacing(self, points: Floats) -> Floats:
        """Return the distance (m, d) between a rounded dose's values at points; else zero."""
        return np.column_stack(
            [
                lattice.spacing(at) if lattice else np.zeros(len(at))
                for at, lattice in zip(points.T, self.lattices, strict=True)
            ]
        )


def make_plan(design: Design, grid: Any, smoothing: Smoothing) -> Plan:
    """Choose the dose scale, and list the grid, the grid ± η/2 and the pilot grid."""
    grid = make_grid(design, grid)
    scale = choose_scale(design, smoothing.scales)
    dose = scale.forward(design.dose)
    n_rows, n_treatments = dose.shape
    low, high = dose.min(axis=0), dose.max(axis=0)

    rule_of_thumb = n_rows ** (-1 / (n_treatments + 4))
    if smoothing.rule == "fixed":
        pilot = smoothing.bandwidth / scale.spread
    else:
        pilot = np.full(n_treatments, PILOTS[smoothing.rule] * rule_of_thumb)
        if smoothing.kernel == "gaussian" and smoothing.rule in ("auto", "pointwise"):
            pilot /= GAUSSIAN_REACH
    steps = smoothing.step / scale.spread
    steps = np.where(np.isnan(steps), pilot * n_rows ** (-1 / 6), steps)

    centre = scale.forward(grid)
    # At the edge of the data the difference is one-sided: no nuisance means anything beyond it.
    sides = [
        np.clip(centre + sign * half, low, high) for half in np.diag(steps / 2) for sign in (-1, 1)
    ]
    sets = [centre, *sides]
    if smoothing.rule == "auto":
        sets.append(_pilot_grid(dose, design.weights))
    ends = np.cumsum([len(points) for points in sets])
    slices = [slice(end - len(points), end) for end, points in zip(ends, sets, strict=True)]
    return Plan(
        smoothing=smoothing,
        scale=scale,
        grid=grid,
        dose=dose,
        low=low,
        high=high,
        points=np.vstack(sets),
        curve=slices[0],
        below=tuple(slices[1 : 1 + len(sides) : 2]),
        above=tuple(slices[2 : 1 + len(sides) : 2]),
        tuning=slices[-1] if smoothing.rule == "auto" else slices[0],
        rule_of_thumb=rule_of_thumb,
        pilot=pilot,
        lattices=tuple(map(Lattice.of, design.dose.T, scale.axes)),
        mass_points=tuple(find_mass_points(design, dose, rule_of_thumb)),
    )


def _pilot_grid(dose: Floats, weights: Floats) -> Floats:
    """Span the 10% to 90% quantiles, less the empty corners that correlated doses leave."""
    n_treatments = dose.shape[1]
    side = max(int(np.ceil(PILOT_POINTS ** (1 / n_treatments))), 2)
    deciles = (quantiles(column, [0.1, 0.9], weights) for column in dose.T)
    axes = [np.linspace(low, high, side) for low, high in deciles]
    points = crossed(axes)
    if n_treatments == 1:
        return points
    mass = np.array([weights @ np.exp(-2 * ((dose - point) ** 2).sum(axis=1)) for point in points])
    return points[mass >= 0.2 * mass.max()]
