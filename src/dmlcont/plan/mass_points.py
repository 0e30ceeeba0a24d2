"""Single doses that hold a large share of the rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.data import Design

LEAST_SHARE = 0.05  # a mass point holds at least this share of the rows,
LEAST_RATIO = 4  # and this many times as many as any value near it


@dataclass(frozen=True)
class MassPoint:
    """One treatment's value that holds many rows."""

    treatment: int
    value: float
    place: float  # on the smoothing scale
    share: float

    def is_near(self, points: Floats, window: Floats) -> Bools:
        """Say which windows (m, d) around points on the smoothing scale hold it."""
        return np.abs(points[:, self.treatment] - self.place) < window[:, self.treatment]


def find_mass_points(design: Design, dose: Floats, rule_of_thumb: float) -> Iterator[MassPoint]:
    """Find them all, given the doses on the smoothing scale."""
    for j in range(len(design.treatments)):
        values, row, codes = np.unique(design.dose[:, j], return_index=True, return_inverse=True)
        counts, places = np.bincount(codes), dose[row, j]
        shares = np.bincount(codes, design.weights) / design.weights.sum()
        for k in np.flatnonzero(shares >= LEAST_SHARE):
            # Answers rounded to fives or tens make many heaps, which a window averages out.
            distance = np.abs(places - places[k])
            beside = (distance < rule_of_thumb * 2) | (np.abs(np.arange(len(values)) - k) == 1)
            rivals = counts[beside & (distance > 0)]
            if counts[k] >= LEAST_RATIO * rivals.max() + 10:
                yield MassPoint(j, values[k], places[k], shares[k])
