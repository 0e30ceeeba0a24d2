"""The distinct values of a dose, which a window must hold enough of."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats

NEEDED = 4  # one more than a parabola goes through


@dataclass(frozen=True)
class DistinctDoses:
    """Each treatment's sorted values, on the smoothing scale."""

    axes: tuple[Floats, ...]

    @classmethod
    def of(cls, dose: Floats) -> "DistinctDoses":
        return cls(tuple(np.unique(column) for column in dose.T))

    def reach(self, points: Floats) -> Floats:
        """Return how far (m, d) each point must look to find four values of each treatment."""
        return np.column_stack([_reach(*pair) for pair in zip(self.axes, points.T, strict=True)])


def _reach(values: Floats, points: Floats) -> Floats:
    if len(values) < NEEDED:
        return np.zeros(len(points))
    first = np.clip(np.searchsorted(values, points) - NEEDED, 0, max(len(values) - 2 * NEEDED, 0))
    around = values[first[:, None] + np.arange(min(2 * NEEDED, len(values)))]
    return np.sort(np.abs(around - points[:, None]), axis=1)[:, NEEDED - 1]
