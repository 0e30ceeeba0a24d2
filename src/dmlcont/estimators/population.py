"""The rows that a curve is about, everyone or one group, and those of them near a dose."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Design
from dmlcont.plan import Plan
from dmlcont.plan.distinct import DistinctDoses

MARGIN = 1.1  # a window reaches this far past the last value that it needs


@dataclass(frozen=True)
class Window:
    """The rows near one point."""

    rows: Ints
    offsets: Floats  # (r, d) in widths; at a mass point, no columns
    kernel: Floats  # (r,) K_h(Tᵢ − t); at a mass point, ones


class Population:
    """Some rows of a design. Their weighted means are means over this population."""

    def __init__(self, design: Design, plan: Plan, members: Bools) -> None:
        self.design, self.plan, self.members = design, plan, members
        self.size = int(members.sum())
        self.shares = design.weights * members / (design.weights @ members)
        # A mean's influence, as a weighted mean over all rows.
        self.lift = members * (design.weights.sum() / (design.weights @ members))
        rows = np.flatnonzero(members & plan.smooth)
        self.order = rows[np.argsort(plan.dose[rows, 0], kind="stable")]
        self.dose = np.asfortranarray(plan.dose[self.order])
        self.distinct = DistinctDoses.of(self.dose)

    @classmethod
    def everyone(cls, design: Design, plan: Plan) -> "Population":
        return cls(design, plan, np.ones(len(design.outcome), dtype=bool))

    @classmethod
    def groups(cls, design: Design, plan: Plan) -> list["Population"]:
        if (groups := design.groups) is None:
            return []
        return [cls(design, plan, groups.codes == k) for k in range(len(groups.levels))]

    def mean(self, values: Floats) -> tuple[float, Floats]:
        """Return the mean of values (n,), and each row's influence on it."""
        mean = float(self.shares @ values)
        return mean, (values - mean) * self.lift

    def windows(self, columns: slice, widths: Floats) -> Iterator[tuple[int, Window]]:
        """Yield each of some of the plan's points with its window, given widths (d,) or (m, d)."""
        points = self.plan.points[columns]
        for k, width in enumerate(np.broadcast_to(widths, points.shape), columns.start):
            yield k, self.own_rows(k) if self.plan.own_rows[k] else self.near(k, width)

    def near(self, column: int, width: Floats) -> Window:
        """Return a point's kernel window, even if the point is a mass point."""
        point, kernel = self.plan.points[column], self.plan.kernel
        ends = point[0] + kernel.support * width[0] * np.array([-1, 1])
        inside = slice(*np.searchsorted(self.dose[:, 0], ends))
        offsets = (self.dose[inside] - point) / width
        weights = kernel.density(offsets).prod(axis=1) / width.prod()
        if len(point) == 1:
            return Window(self.order[inside], offsets, weights)
        kept = weights > 0
        return Window(self.order[inside][kept], offsets[kept], weights[kept])

    def widened(self, columns: slice, widths: Floats) -> Floats:
        """Widen windows, where they must be, to hold four distinct doses."""
        reach = self.distinct.reach(self.plan.points[columns]) / self.plan.kernel.reach
        return np.maximum(widths, MARGIN * reach)

    def own_rows(self, column: int) -> Window:
        """Return the rows at a mass point of the grid."""
        rows = np.flatnonzero(self.members & (self.design.dose[:, 0] == self.plan.grid[column, 0]))
        return Window(rows, np.empty((len(rows), 0)), np.ones(len(rows)))
