"""The doses at which to estimate."""

import math
from collections.abc import Mapping, Sequence, Sized
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats, crossed, quantiles
from dmlcont.data import Design, snapped
from dmlcont.errors import DataError
from dmlcont.language import argument, literal, say
from dmlcont.plan.mass_points import MassPoint, smooth_rows
from dmlcont.plan.wide_grid import widened

MAX_POINTS = 2000
WIDE = "wide"
ROWS_PER_VALUE = 5  # with fewer, a dose is as good as continuous


def make_grid(design: Design, grid: Any, mass_points: Sequence[MassPoint] = ()) -> Floats:
    """Return the grid's doses as an array (m, d), in the order given and without repeats."""
    treatments, values = design.treatments, [point.value for point in mass_points]
    if (wide := is_wide(grid)) and len(treatments) > 1:
        raise DataError(
            f"{argument('grid', WIDE)} takes one dose. The corners of a joint dose's grid have too "
            f"few rows, so choose its points yourself: give {say('crossed grid')}."
        )
    if grid is None or wide:
        smooth = smooth_rows(design.dose, mass_points)
        axes = [_default_axis(design, j, smooth) for j in range(len(treatments))]
        axes[0] = np.union1d(on_mass_points(axes[0], design, mass_points), values)
        if wide:
            axes[0] = widened(axes[0], design, smooth)
        return _crossed(axes)
    points = read_doses(grid, treatments)
    points[:, 0] = on_mass_points(points[:, 0], design, mass_points)
    _check_range(design, points)
    return _without_repeats(points)


def is_wide(grid: Any) -> bool:
    """Tell the wide grid from a user's own doses."""
    return isinstance(grid, str) and grid == WIDE


def on_mass_points(doses: Floats, design: Design, mass_points: Sequence[MassPoint]) -> Floats:
    """Move doses of the first treatment to any mass point that they miss only by rounding."""
    values = np.array([point.value for point in mass_points])
    return snapped(doses, values, float(design.dose[:, 0].std()))


def read_doses(grid: Any, treatments: tuple[str, ...]) -> Floats:
    """Read doses in any of the forms that a user may give a grid in."""
    if isinstance(grid, Mapping):
        _check_names(grid, treatments)
        points = _crossed([_numbers(grid[name], 1) for name in treatments])
    elif hasattr(grid, "columns"):
        names = list(getattr(grid, "column_names", grid.columns))
        if absent := [name for name in treatments if name not in names]:
            raise DataError(
                f"grid needs a column for each treatment, and has none for {absent[0]}."
            )
        points = np.column_stack([_numbers(grid[name], 1) for name in treatments])
    else:
        points = _numbers(grid, 2)
        points = points[:, None] if points.ndim == 1 else points
        if points.shape[1] != len(treatments):
            example = literal({name: [1, 2] for name in treatments})
            raise DataError(
                f"grid needs a value of {', '.join(treatments)} at each point. Give a frame of "
                f"points, or {say('crossed grid')}, such as {example}."
            )
    return _without_repeats(points)


def _without_repeats(points: Floats) -> Floats:
    return pd.DataFrame(points + 0.0).drop_duplicates().to_numpy(copy=True)


def _check_names(grid: Mapping[Any, Any], treatments: tuple[str, ...]) -> None:
    if set(grid) != set(treatments):
        raise DataError(
            f"grid must name exactly the treatments, {', '.join(treatments)}; it names "
            f"{', '.join(map(str, grid)) or 'none'}."
        )


def _numbers(values: Any, most_axes: int) -> Floats:
    if isinstance(values, Sized) and getattr(values, "shape", None) != ():
        _check_count(len(values))
    try:
        array = np.atleast_1d(np.array(values))
        if array.dtype.kind not in "iufO" or array.ndim > most_axes:
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise DataError(
            f"grid must be a dose or a sequence of doses, as numbers; got {values!r:.80}. A fit "
            f"also takes {argument('grid', WIDE)}."
        ) from None
    if array.size == 0 or not np.isfinite(array).all():
        raise DataError("grid must hold at least one dose, and none that is missing or infinite.")
    return array


def _crossed(axes: list[Floats]) -> Floats:
    _check_count(math.prod(map(len, axes)))
    return crossed(axes)


def _check_count(count: int) -> None:
    if count > MAX_POINTS:
        raise DataError(
            f"grid has {count:,} points, and the limit is {MAX_POINTS:,}. The curve is smooth, so "
            "a few dozen show all of it."
        )


def check_groups(design: Design, n_doses: int) -> None:
    """Refuse more groups' estimates than can have a joint covariance."""
    if design.groups and (n_groups := len(design.groups.levels)) * n_doses > MAX_POINTS:
        raise DataError(
            f"{n_groups} groups at {n_doses:,} doses make {n_groups * n_doses:,} estimates, and "
            f"the limit is {MAX_POINTS:,}. Use a shorter grid."
        )


def _check_range(design: Design, points: Floats) -> None:
    for name, observed, asked in zip(design.treatments, design.dose.T, points.T, strict=True):
        low, high = observed.min(), observed.max()
        slack = 1e-12 * (high - low)
        asked = snapped(asked, np.array([low, high]), float(observed.std()))
        if len(outside := np.unique(asked[(asked < low - slack) | (asked > high + slack)])):
            listed = ", ".join(f"{dose:.6g}" for dose in outside[:5]) + ", ..." * (len(outside) > 5)
            raise DataError(
                f"grid has {name}={listed}, outside the observed doses, which run from {low:.6g} "
                f"to {high:.6g}. Give doses in that range, in the units of {name} as written"
                + ("; one number is a dose, not a count." if len(points) == 1 else ".")
            )


def _default_axis(design: Design, j: int, smooth: Bools) -> Floats:
    """Return doses over the middle of one treatment's distribution, away from its jumps."""
    # A joint dose gets fewer and more central ones, as the corners of their crossing are sparse.
    tail, least, most = {1: (0.1, 12, 25), 2: (0.2, 4, 5)}.get(len(design.treatments), (0.2, 3, 3))
    dose = design.dose[smooth, j]
    low, high = quantiles(dose, [tail, 1 - tail], design.weights[smooth])
    if high - low <= 1e-9 * np.ptp(dose):
        raise DataError(
            f"At least {1 - 2 * tail:.0%} of rows have {design.treatments[j]}={low:.6g}, which "
            "leaves too few others for a default grid. Use more data, or pass a grid."
        )
    values = np.unique(dose)
    given = values[(values >= low) & (values <= high)]
    doses = _round_doses(low, high, least, most, whole=bool(np.all(values % 1 == 0)))
    lumpy = len(given) <= most and len(values) * ROWS_PER_VALUE <= len(dose)
    are_given = len(doses) and np.isin(snapped(doses, given, float(dose.std())), given).all()
    return given if lumpy and not are_given else doses


def _round_doses(low: float, high: float, least: int, most: int, whole: bool) -> Floats:
    """Return the multiples of the largest round step that has `least` of them in a range."""
    exponent = math.floor(math.log10(high - low))
    for power in range(max(exponent, 0) if whole else exponent, exponent - 3, -1):
        for step in (5, 2, 1) if whole and power == 0 else (5, 2.5, 2, 1):
            first, last = np.round(np.array([low, high]) / (step * 10.0**power), 9)
            multiples = range(math.ceil(first), math.floor(last) + 1)
            if len(multiples) >= least or (whole and (step, power) == (1, 0)):
                central = multiples[max(len(multiples) - most, 0) // 2 :][:most]
                # Through text, so that 0.3 is the 0.3 that a user types.
                return np.array([float(f"{k * step:.1f}e{power}") for k in central])
    raise AssertionError("a hundredth of the range is always a small enough step")
