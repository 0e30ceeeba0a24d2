"""The doses at which the nuisances are needed, all known before any fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints, crossed, quantiles, totals
from dmlcont.data import Design
from dmlcont.data.validity import LEAST_DOSES
from dmlcont.plan.arms import arms, grid_of_arms, without_smoothing
from dmlcont.plan.distinct import DistinctDoses
from dmlcont.plan.grid import check_groups, make_grid, on_mass_points
from dmlcont.plan.mass_points import MassPoint, find_mass_points, smooth_rows
from dmlcont.plan.scale import DoseScale, choose_scale
from dmlcont.plan.smoothing import KERNELS, Kernel, Smoothing, SmoothingOptions, check_smoothing

# Pilot bandwidths, as multiples of the rule of thumb σ·n^(−1/(d+4)).
PILOTS = {"auto": 2.0, "pointwise": 2.0, "undersmooth": 3.0, "rule_of_thumb": 1.0}
PILOT_POINTS = 15  # enough to average the bias over the curve; each needs nuisances
TAIL_POINTS = 5  # on each side, which take those on to the 2% and 98% quantiles for `smoothed`


@dataclass(frozen=True)
class GridSpec:
    """What the shards of some data must agree on, for their estimates to be of the same thing."""

    grid: Floats
    mass_points: tuple[tuple[MassPoint, ...], ...]  # by treatment
    is_default: bool  # whether the grid is the default one, and not the user's or the wide one
    shards: int = 1

    @classmethod
    def of(cls, design: Design, grid: Any) -> "GridSpec":
        found, choose = mass_points_of(design), grid_of_arms if has_arms(design) else make_grid
        return cls(choose(design, grid, found[0] if len(found) == 1 else ()), found, grid is None)

    def aligned(self, design: Design) -> Floats:
        """Return a shard's doses, with those at a mass point rounded as they are here."""
        first = on_mass_points(design.dose[:, 0], design, self.mass_points[0])
        return np.column_stack([first, design.dose[:, 1:]])


@dataclass(frozen=True)
class Plan:
    """Doses and widths on the smoothing scale. The slices pick rows of `points`."""

    smoothing: Smoothing
    scale: DoseScale
    grid: Floats  # (m, d), in the doses' own units
    default_grid: bool
    dose: Floats  # (n, d), the rows' doses
    smooth: Bools  # (n,) the rows that enter windows: all but those of mass points set apart
    points: Floats  # (M, d)
    own_rows: Bools  # (M,) the doses of the grid that are mass points
    curve: slice
    below: tuple[slice, ...]  # the grid less half a step, for each treatment
    above: tuple[slice, ...]
    tuning: slice  # where the bandwidth is chosen
    fine: slice | None  # what the smoothed curve is fitted to; a joint dose and arms have none
    independence: float  # the share of the rows that count as doses of their own
    rule_of_thumb: float
    pilot: Floats  # (d,) the pilot bandwidth, or the bandwidth itself if none is to be chosen
    narrowing: float  # takes the bandwidth that suits one shard to that of the whole data
    mass_points: tuple[MassPoint, ...]  # of a single dose
    joint_heaps: tuple[tuple[int, MassPoint], ...]  # by treatment; a joint dose's are smoothed over

    @property
    def kernel(self) -> Kernel:
        return KERNELS[self.smoothing.kernel]

    @property
    def density_width(self) -> float:
        """The rule of thumb, or half the spacing of a rounded dose if that is more."""
        dose = self.dose[self.smooth]
        reach = DistinctDoses.of(dose).reach(np.median(dose, axis=0)[None])
        return max(self.rule_of_thumb, float(reach.max()) / 4)

    def step(self, treatment: int) -> Floats:
        """Return η at each dose of the grid."""
        sides = self.points[self.above[treatment]] - self.points[self.below[treatment]]
        return sides[:, treatment]

    def is_near(self, treatment: int, value: float, bandwidth: Floats) -> Bools:
        """Say which doses of the grid have a value of one treatment in their corrected window."""
        place = self.scale.axes[treatment].forward(np.array(value))
        window = 2 * self.kernel.reach * bandwidth[:, treatment]
        return np.abs(self.points[self.curve, treatment] - place) < window


def has_arms(design: Design) -> bool:
    """Say whether the dose has so few values that each is estimated from its own rows."""
    return design.n_doses < LEAST_DOSES


def mass_points_of(design: Design) -> tuple[tuple[MassPoint, ...], ...]:
    """Find each treatment's doses that are estimated from their own rows."""
    return tuple(
        arms(dose) if has_arms(design) else find_mass_points(dose, design.clusters)
        for dose in design.dose.T
    )


def choose_smoothing(
    design: Design, options: SmoothingOptions, density_bandwidth: Any, own_density: bool
) -> Smoothing:
    """Check the options on smoothing. `own_density` says whether the user chose a density."""
    options.check()
    if has_arms(design):
        return without_smoothing(design, options, own_density)
    return check_smoothing(design, options, density_bandwidth)


def make_plan(design: Design, grid_spec: GridSpec, smoothing: Smoothing) -> Plan:
    """Choose the scale; list the grid, the grid ± η/2 and the pilot grid.

    On the smoothing scale σ = 1, so the rule of thumb of Colangelo and Lee (2023) is n^(−1/(d+4)).
    The slope's step η is by default n^(−1/6) times the pilot bandwidth. Each of S shards multiplies
    its widths by S^(−1/(d+4)), to get those of the whole data.
    """
    grid, found = grid_spec.grid, grid_spec.mass_points
    joint = len(found) > 1
    mass_points = () if joint else found[0]
    smooth = smooth_rows(design.dose, mass_points)
    check_groups(design, len(grid))
    scale = choose_scale(design, smoothing.scales, smooth)
    dose = scale.forward(design.dose)
    n_rows = int(smooth.sum())

    independence = _independence(dose[smooth], [codes[smooth] for codes in design.clusters])
    count = n_rows * independence if smoothing.adapts else n_rows
    rule_of_thumb = count ** (-1 / (len(found) + 4))
    pilot = _pilot(smoothing, scale, rule_of_thumb)
    steps = smoothing.step / scale.spread
    narrowing = 1.0 if smoothing.rule == "fixed" else grid_spec.shards ** (-1 / (len(found) + 4))
    default_steps = narrowing * pilot * (n_rows * grid_spec.shards) ** (-1 / 6)
    steps = np.where(np.isnan(steps), default_steps, steps)

    centre, low, high = scale.forward(grid), dose[smooth].min(axis=0), dose[smooth].max(axis=0)
    # At the edge of the data the difference is one-sided: no nuisance means anything beyond it.
    sides = [
        np.clip(centre + sign * half, low, high) for half in np.diag(steps / 2) for sign in (-1, 1)
    ]
    if has_arms(design):  # they have no slope
        sides = []
    sets = [centre, *sides]
    has_fine = not (joint or has_arms(design) or grid_spec.shards > 1)
    if smoothing.rule == "auto" or has_fine:
        sets.append(_pilot_grid(dose[smooth], design.weights[smooth]))
    if has_fine:
        sets.append(_tails(dose[smooth, 0], design.weights[smooth]))
    ends = np.cumsum([len(points) for points in sets])
    slices = [slice(end - len(points), end) for end, points in zip(ends, sets, strict=True)]
    own_rows = np.zeros(ends[-1], dtype=bool)
    own_rows[slices[0]] = np.isin(grid[:, 0], [point.value for point in mass_points])
    return Plan(
        smoothing=smoothing,
        scale=scale,
        grid=grid,
        default_grid=grid_spec.is_default,
        dose=dose,
        smooth=smooth,
        points=np.vstack(sets),
        own_rows=own_rows,
        curve=slices[0],
        below=tuple(slices[1 : 1 + len(sides) : 2]),
        above=tuple(slices[2 : 1 + len(sides) : 2]),
        tuning=slices[1 + len(sides)] if smoothing.rule == "auto" else slices[0],
        fine=slice(slices[-2].start, slices[-1].stop) if has_fine else None,
        independence=independence,
        rule_of_thumb=rule_of_thumb,
        pilot=pilot,
        narrowing=narrowing,
        mass_points=mass_points,
        joint_heaps=tuple((j, p) for j, each in enumerate(found) for p in each if joint and p.heap),
    )


def _independence(dose: Floats, clusters: Sequence[Ints]) -> float:
    """Return the share of the rows that count as separate doses, to a window (ours).

    It is (G/n)^max(1 − s/h, 0), for G clusters within which the dose has the standard deviation s,
    and h = G^(−1/(d+4)). So a cluster whose rows all have one dose counts once. Once its doses
    spread over the width of a window, it is in every window anyway, and each of its rows counts.
    """
    shares = [1.0]
    for codes in map(labels.renumber, clusters):
        count, sizes = labels.count(codes), np.bincount(codes)
        if count < len(dose):
            squares = [np.sum((t - (totals(codes, t) / sizes)[codes]) ** 2) for t in dose.T]
            spread = np.sqrt(max(squares) / (len(dose) - count))
            width = count ** (-1 / (dose.shape[1] + 4))
            shares.append((count / len(dose)) ** max(1 - spread / width, 0))
    return float(min(shares))


def _pilot(smoothing: Smoothing, scale: DoseScale, rule_of_thumb: float) -> Floats:
    if smoothing.rule == "fixed":
        return smoothing.bandwidth / scale.spread
    pilot = np.full(len(scale.axes), PILOTS[smoothing.rule] * rule_of_thumb)
    return pilot / KERNELS[smoothing.kernel].reach if smoothing.adapts else pilot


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


def _tails(dose: Floats, weights: Floats) -> Floats:
    ends = quantiles(dose, [0.02, 0.1, 0.98, 0.9], weights).reshape(2, 2)
    return np.linspace(ends[:, 0], ends[:, 1], TAIL_POINTS, endpoint=False).reshape(-1, 1)
