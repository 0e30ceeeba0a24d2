"""Where there are enough rows to estimate at all."""

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimators import Population

LEAST_ROWS = 3  # what a parabola needs
WIDEST_GAP = 1.5  # in half-widths
HOLE = 10  # times the usual gap
OVERHANG = 0.25  # how far past the last of the doses a window's centre may lie


def has_support(
    population: Population, columns: slice, bandwidth: Floats, *, smoothed: bool = False
) -> Bools:
    """Say which windows hold a few rows, and are in no gap between the doses.

    With `smoothed`, a mass point is judged by its kernel window, not by its own rows.
    """
    plan, found = population.plan, []
    for k, width in enumerate(bandwidth, columns.start):
        if plan.own_rows[k] and not smoothed:
            found.append(len(population.own_rows(k).rows) >= LEAST_ROWS)
            continue
        offsets = population.near(k, width).offsets / plan.kernel.reach
        distance = np.abs(offsets).max(axis=1)
        if np.count_nonzero(distance < 1 - 1e-9) < LEAST_ROWS:
            found.append(False)
        elif len(width) > 1:
            found.append(2 * distance.min() <= WIDEST_GAP)
        else:
            found.append(_is_bridged(population, plan.points[k, 0], width[0] * plan.kernel.reach))
    return np.array(found)


def _is_bridged(population: Population, point: float, window: float) -> bool:
    """Say whether a point's two neighbours among the doses are close enough."""
    (values,) = population.distinct.axes
    above = np.searchsorted(values, point - 1e-9 * window)
    nearest = values[max(above - 1, 0) : above + 1]
    if np.abs(nearest - point).min() <= (OVERHANG if len(nearest) == 1 else 1e-9) * window:
        return True
    # Among doses that otherwise lie close together, a narrower gap is a hole already.
    gaps = np.diff(values[max(above - 3, 0) : above + 3])
    widest = WIDEST_GAP if gaps.max(initial=0) < HOLE * np.median(gaps) else 1
    return len(nearest) == 2 and bool(np.ptp(nearest) <= widest * window)
