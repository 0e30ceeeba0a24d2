"""The rows that a curve is about, everyone or one group, and those of them near a dose."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import TypeVar, cast

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, effective_number
from dmlcont.data import Design
from dmlcont.estimators.protocol import Linearised
from dmlcont.plan import Plan
from dmlcont.plan.distinct import DistinctDoses

MARGIN = 1.1  # a window reaches this far past the last value that it needs
THREADS_FROM = 100_000  # rows
SINGLE_FROM = 10**7  # so many influences are kept in single precision, though summed in double

# With this many effective units even a thin window has hundreds of degrees of freedom, and its
# rows' weights would only take memory.
VAST = 100_000

Result = TypeVar("Result")


@dataclass(frozen=True)
class Window:
    """The rows near one point."""

    rows: Ints
    offsets: Floats  # (r, d) in widths; at a mass point, no columns
    kernel: Floats  # (r,) K_h(Tᵢ − t); at a mass point, ones


@dataclass(frozen=True)
class Point:
    """The estimate at one point, with the weight of each row that its window holds."""

    value: float
    influence: Floats  # (n,)
    rows: Ints | slice | None = None
    row_weights: Floats | float = 0.0


class Population:
    """Some rows of a design. Their weighted means are means over this population."""

    def __init__(self, design: Design, plan: Plan, members: Bools, threads: int) -> None:
        self.design, self.plan, self.members = design, plan, members
        self.threads = threads if len(members) >= THREADS_FROM else 1
        self.size, self.total = int(members.sum()), float(design.weights.sum())
        self.shares = design.weights * members / (design.weights @ members)
        # A mean's influence, as a weighted mean over all rows.
        self.lift = members * (self.total / (design.weights @ members))
        self.smooth = members & plan.smooth
        self.distinct = DistinctDoses.of(plan.dose[self.smooth])

    @classmethod
    def everyone(cls, design: Design, plan: Plan, threads: int = 1) -> "Population":
        return cls(design, plan, np.ones(len(design.outcome), dtype=bool), threads)

    @classmethod
    def groups(cls, design: Design, plan: Plan, threads: int = 1) -> list["Population"]:
        if (groups := design.groups) is None:
            return []
        return [cls(design, plan, groups.codes == k, threads) for k in range(len(groups.levels))]

    def mean(self, values: Floats) -> tuple[float, Floats]:
        """Return the mean of values (n,), and each row's influence on it."""
        mean = float(self.shares @ values)
        influence = values - mean
        return mean, influence if self.size == len(values) else influence * self.lift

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
        weighed: bool = False,
    ) -> Linearised:
        """Gather the estimates at some points; if `weighed`, with their rows' weights."""
        influence = self.blank(len(self.plan.points[columns]))
        weighed = (weighed and not self.is_vast) or self.design.is_matched
        row_weights = np.zeros_like(influence) if weighed else None

        def one(point: int, width: Floats) -> float:
            found, column = fit(point, width), point - columns.start
            influence[:, column] = found.influence
            if row_weights is not None and found.rows is not None:
                row_weights[found.rows, column] = found.row_weights
            return found.value

        return Linearised(
            np.array(self.at_each(one, columns, widths)), influence, None, row_weights
        )

    @cached_property
    def is_vast(self) -> bool:
        return effective_number(self.design.sampling.by_unit(self.shares)) > VAST

    @cached_property
    def stretch(self) -> Floats | float:
        """The correction of a mean's influence for leverage."""
        return self.design.sampling.stretch_of_mean(self.shares)

    def blank(self, n_columns: int) -> Floats:
        """Make room for the influences on some values in the outcome's units."""
        shape = len(self.members), n_columns
        single = np.prod(shape) > SINGLE_FROM and 1e-15 < np.ptp(self.design.outcome) < 1e15
        return cast(Floats, np.empty(shape, np.float32 if single else np.float64, order="F"))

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
