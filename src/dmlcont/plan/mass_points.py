"""Single doses that hold a large share of the rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.design import Design
from dmlcont.inference.kernels import KERNELS
from dmlcont.plan import Plan

LEAST_SHARE = 0.05  # a mass point holds at least this share of the rows,
LEAST_RATIO = 4  # and this many times as many as any value near it


@dataclass(frozen=True)
class MassPoint:
    """A mass point, and the doses of the grid whose kernel windows hold it."""

    treatment: str
    value: float
    share: float
    near: Bools


def mass_points(design: Design, plan: Plan, bandwidth: Floats) -> Iterator[MassPoint]:
    """Find those inside a window, given the bandwidth (m, d) on the smoothing scale."""
    # The bias correction looks twice as far as the bandwidth.
    window = 2 * KERNELS[plan.smoothing.kernel].reach * bandwidth
    for j, name in enumerate(design.treatments):
        values, row, codes = np.unique(design.dose[:, j], return_index=True, return_inverse=True)
        counts, places = np.bincount(codes), plan.dose[row, j]
        shares = np.bincount(codes, design.weights) / design.weights.sum()
        for k in np.flatnonzero(shares >= LEAST_SHARE):
            # Answers rounded to fives or tens make many heaps, which a window averages out.
            distance = np.abs(places - places[k])
            beside = (distance < plan.rule_of_thumb * 2) | (np.abs(np.arange(len(values)) - k) == 1)
            rivals = counts[beside & (distance > 0)]
            near = np.abs(plan.points[plan.curve, j] - places[k]) < window[:, j]
            if counts[k] >= LEAST_RATIO * rivals.max() + 10 and near.any():
                yield MassPoint(name, values[k], shares[k], near)
