"""The rows of a population that lie near a dose, and whether they are enough."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from typing import TypeVar

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Design
from dmlcont.estimands.population import Population
from dmlcont.inference import Linearised
from dmlcont.plan import Plan
from dmlcont.plan.distinct import DistinctDoses

MARGIN = 1.1  # a window reaches this far past the last value that it needs
THREADS_FROM = 100_000  # rows
LEAST_ROWS = 3  # what a parabola needs
WIDEST_GAP = 1.5  # in half-widths
HOLE = 10  # times the usual gap
OVERHANG = 0.25  # how far past the last of the doses a window's centre may lie

Result = TypeVar("Result")


@dataclass(frozen=True)
class Window:
    """The rows near one point."""

    rows: Ints
    offsets: Floats  # (r, d) in widths; at a mass point, no columns
    kernel: Floats  # (r,) K_h(Tᵢ − t); at a mass point, ones


@dataclass(frozen=True)
class Point:
    """The estimate at one point, with its Riesz representer in the rows that have one."""

    value: float
    influence: Floats  # (n,)
    rows: Ints | slice | None = None
    riesz: Floats | float = 0.0


class DosePopulation(Population):
    """A population, with its rows near each of a plan's points."""

    # Where an estimate is compared with rows that are not the design's, its Riesz representer
    # matters however many rows there are, and so does that of the curve's level.
    keeps_riesz, riesz_of_level = False, 0.0

    def __init__(self, design: Design, members: Bools, plan: Plan, threads: int = 1) -> None:
        super().__init__(design, members)
        self.plan, self.threads = plan, threads if len(members) >= THREADS_FROM else 1
        self.smooth = members & plan.smooth
        self.distinct = DistinctDoses.of(plan.dose[self.smooth])

    def at_each(
        self, function: Callable[[int, Floats], Result], columns: slice, widths: Floats
    ) -> list[Result]:
        """Call a function of a point's index and width, given widths (d,) or (m, d)."""
        points = range(len(self.plan.points))[columns]
        widths = np.broadcast_to(widths, self.plan.points[columns].shape)
        if self.threads == 1:
            return list(map(function, points, widths))

        def quietly(point: int, width: Floats) -> Result:
            with np.errstate(all="ignore"):  # that belongs to the thread
                return function(point, width)

        with ThreadPoolExecutor(self.threads) as pool:
            return list(pool.map(quietly, points, widths))

    def estimate(
        self,
        fit: Callable[[int, Floats], Point],
        columns: slice,
        widths: Floats,
        with_riesz: bool = False,
    ) -> Linearised:
        """Gather the estimates at some points; if `with_riesz`, with their Riesz representers."""
        influence = self.empty_influences(len(self.plan.points[columns]))
        with_riesz = (with_riesz and not self.is_vast) or self.keeps_riesz
        riesz = np.zeros_like(influence) if with_riesz else None

        def one(point: int, width: Floats) -> float:
            found, column = fit(point, width), point - columns.start
            influence[:, column] = found.influence
            if riesz is not None and found.rows is not None:
                riesz[found.rows, column] = found.riesz
            return found.value

        return Linearised(
            values=np.array(self.at_each(one, columns, widths)), influence=influence, riesz=riesz
        )

    def window(self, column: int, width: Floats) -> Window:
        """Return the rows that speak for a point."""
        return self.own_rows(column) if self.plan.own_rows[column] else self.near(column, width)

    def near(self, column: int, width: Floats) -> Window:
        """Return a point's kernel window, even if the point is a mass point."""
        point, kernel, dose = self.plan.points[column], self.plan.kernel, self.plan.dose
        inside, reach = self.smooth, kernel.support * width
        for values, low, high in zip(dose.T, point - reach, point + reach, strict=True):
            inside = inside & (low <= values) & (values < high)
        rows = inside.nonzero()[0]
        offsets = dose.take(rows, axis=0)
        offsets -= point
        offsets /= width
        weights = reduce(np.multiply, kernel.density(offsets).T) / width.prod()
        if len(point) == 1:
            return Window(rows, offsets, weights)
        kept = weights > 0
        return Window(rows[kept], offsets[kept], weights[kept])

    def widened(self, columns: slice, widths: Floats) -> Floats:
        """Widen windows, where they must be, to hold four distinct doses."""
        reach = self.distinct.reach(self.plan.points[columns]) / self.plan.kernel.reach
        return np.maximum(widths, MARGIN * reach)

    def own_rows(self, column: int) -> Window:
        """Return the rows at a mass point of the grid."""
        rows = np.flatnonzero(self.members & (self.design.dose[:, 0] == self.plan.grid[column, 0]))
        return Window(rows, np.empty((len(rows), 0)), np.ones(len(rows)))


def has_support(
    population: DosePopulation, columns: slice, bandwidth: Floats, *, smoothed: bool = False
) -> Bools:
    """Say which windows hold a few rows, and are in no gap between the doses.

    With `smoothed`, a mass point needs support in its kernel window, not in its own rows.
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


def _is_bridged(population: DosePopulation, point: float, window: float) -> bool:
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
