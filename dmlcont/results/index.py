"""What the rows of some estimates stand for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.data.groups import Level
from dmlcont.results.labels import dose_labels


@dataclass(frozen=True)
class Index:
    """Each row's label, its place along any axes, and any group that it is about."""

    labels: tuple[str, ...]
    axes: tuple[str, ...]  # such as the treatments; none where the rows have no order
    points: Floats  # (m, axes)
    levels: tuple[Level, ...] = ()  # of each row
    by: str = ""  # what the levels are of, if the labels name them

    @classmethod
    def of_points(cls, axes: tuple[str, ...], points: Floats) -> "Index":
        return cls(dose_labels(axes, points), axes, points)

    @classmethod
    def of_names(cls, names: tuple[str, ...]) -> "Index":
        return cls(names, (), np.empty((len(names), 0)))

    def within(self, levels: Sequence[Level], by: str = "") -> "Index":
        """Repeat the rows for each of some groups, which with `by` are named in the labels."""
        if not levels:
            return self
        rows = [(level, label) for level in levels for label in self.labels]
        labels = tuple(f"{by}={level}, {label}" if by else label for level, label in rows)
        points = np.tile(self.points, (len(levels), 1))
        return Index(labels, self.axes, points, tuple(level for level, _ in rows), by)

    def take(self, rows: Ints) -> "Index":
        levels = tuple(self.levels[k] for k in rows) if self.levels else ()
        labels = tuple(self.labels[k] for k in rows)
        return replace(self, labels=labels, points=self.points[rows], levels=levels)

    def moved_to(self, points: Floats) -> "Index":
        """Return the same groups at other points."""
        return Index.of_points(self.axes, points).within([*dict.fromkeys(self.levels)], self.by)

    def rows_by_group(self) -> list[Ints]:
        """Split the rows into the curves that they make up."""
        levels = self.levels or (None,) * len(self.labels)
        return [np.flatnonzero([one == level for one in levels]) for level in dict.fromkeys(levels)]
