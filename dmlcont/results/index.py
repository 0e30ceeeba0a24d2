"""What the rows of some estimates stand for, and names such as ``hours=400``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.data import Level
from dmlcont.data.rounding import are_same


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
        return Index(labels, self.axes, points, levels=tuple(level for level, _ in rows), by=by)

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


def dose_labels(treatments: Sequence[str], grid: Floats) -> tuple[str, ...]:
    """Name each row of the grid. Different doses get different names."""
    columns = [
        [f"{name}={text}" for text in dose_texts(doses)]
        for name, doses in zip(treatments, grid.T, strict=True)
    ]
    return tuple(", ".join(parts) for parts in zip(*columns, strict=True))


def dose_texts(doses: Floats) -> list[str]:
    """Write one treatment's doses to six digits, or as many more as tell neighbours apart."""
    distinct, position = np.unique(doses, return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    nearest = np.minimum(gaps[:-1], gaps[1:])
    texts = [_write(float(dose), gap) for dose, gap in zip(distinct, nearest, strict=True)]
    return [texts[i] for i in position]


def _write(dose: float, gap: float) -> str:
    # Where np.arange(-0.3, 0.4, 0.1) means zero, it gives 5.6e-17.
    if dose == 0 or (np.isfinite(gap) and abs(dose) < 1e-12 * gap):
        return "0"
    whole_digits = min(len(str(int(abs(dose)))), 15)
    for digits in range(max(6, whole_digits), 18):
        rounded = float(f"{dose:.{digits}g}")
        if abs(rounded - dose) <= gap / 100:
            break
    return repr(rounded).removesuffix(".0")


def find_dose(grid: Floats, point: Floats) -> int | None:
    """Return the row of the grid that a dose stands for, if any."""
    if (same := (grid == point).all(axis=1)).any():
        return int(same.argmax())
    # A dose may be typed as it is printed, or differ from the grid's by rounding error.
    printed = np.array([dose_texts(doses) for doses in grid.T], dtype=float).T
    rounding = 1e-9 * np.ptp(grid, axis=0) + 1e-15 * np.abs(point)
    spreads = [np.ptp(doses) or np.inf for doses in grid.T]
    near = [are_same(*each) for each in zip(grid.T, point, spreads, strict=True)]
    close = ((printed == point) | (np.abs(grid - point) <= rounding) | np.transpose(near)).all(1)
    gaps = np.where(close, np.abs(grid - point).sum(axis=1), np.inf)
    return int(gaps.argmin()) if close.any() else None
