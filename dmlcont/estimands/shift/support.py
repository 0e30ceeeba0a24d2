"""The doses that the rows have, and how a function of the dose is carried to any others."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import snapped
from dmlcont.data.rounding import are_same
from dmlcont.plan.mass_points import MassPoint

# doses (r,) in their own units, and the rows (r,) that get them -> values (r, k)
OfDose = Callable[[Floats, Ints], Floats]

FILLED_ROWS, FILLED_SHARE = 30, 0.01  # at one dose, for it to be well filled


@dataclass(frozen=True)
class Support:
    """An interval of doses and some heaps, or else only arms."""

    dose: Floats  # (n,) the rows' own
    heaps: Floats  # the doses at which the outcome may jump, in order; every arm is one
    apart: Floats  # those of them that say nothing about the doses beside them
    low: float  # the interval of the other doses; with arms it is empty
    high: float
    middle: float  # a dose that some row has, between the least and the largest
    is_whole: bool  # whether the dose's column has only whole numbers

    @classmethod
    def of(cls, dose: Floats, mass_points: Sequence[MassPoint], column: Floats) -> "Support":
        heaps = np.array([point.value for point in mass_points if point.heap])
        apart = np.array([point.value for point in mass_points if point.apart])
        values = np.unique(dose)
        if len(values) == len(heaps):
            apart = heaps
        rest = np.setdiff1d(values, apart, assume_unique=True)
        low, high = rest.min(initial=np.inf), rest.max(initial=-np.inf)
        is_whole = bool(np.all(column % 1 == 0))
        return cls(dose, heaps, apart, low, high, values[len(values) // 2], is_whole)

    @cached_property
    def distinct(self) -> Floats:
        return np.unique(self.dose)

    @cached_property
    def filled(self) -> Floats:
        """The doses that so many rows have, that each can have a term of its own."""
        values, counts = np.unique(self.dose, return_counts=True)
        return values[counts >= max(FILLED_ROWS, FILLED_SHARE * len(self.dose))]

    def is_fraction(self, doses: Floats) -> Bools:
        """Mark the doses between two well-filled neighbours, where all doses are whole numbers."""
        if not self.is_whole:
            return np.zeros(len(doses), dtype=bool)
        place = np.interp(doses, self.distinct, np.arange(len(self.distinct)))
        filled = np.isin(self.distinct, self.filled)
        between = filled[np.floor(place).astype(int)] & filled[np.ceil(place).astype(int)]
        return between & (np.abs(place - np.round(place)) > 1e-6)

    @property
    def has_interval(self) -> bool:
        return self.low <= self.high

    def is_smooth(self, doses: Floats) -> Bools:
        """Mark the doses that are at no heap set apart."""
        return ~np.isin(doses, self.apart)

    def rounded(self, new: Floats) -> Floats:
        """Put a new dose at the row's own, or at a heap, if only rounding tells it from that."""
        spread = float(self.dose.std())
        stays = are_same(new, self.dose, spread) | (np.abs(new - self.dose) <= 1e-12 * spread)
        return np.where(stays, self.dose, snapped(new, self.heaps, spread))

    def anchors(self, doses: Floats) -> tuple[Floats, Floats, Floats]:
        """Write each dose as a + λ(b − a), for a and b in the support, and return a, b and λ.

        In the support λ = 0. Between two arms, or a heap and the interval, a and b are the dose's
        neighbours. Beyond all the doses, a is the nearest and b is the middle one, which makes a
        steadier line than a fit's slope at its very edge. The rule is ours.
        """
        near, far, weight = doses.copy(), doses.copy(), np.zeros(len(doses))
        off = self.is_smooth(doses) & ((doses < self.low) | (doses > self.high))
        nodes = np.union1d(self.apart, [self.low, self.high] if self.has_interval else [])
        above = np.searchsorted(nodes, doses[off])
        near[off] = nodes[np.maximum(above - 1, 0)]
        between = (above > 0) & (above < len(nodes))
        far[off] = np.where(between, nodes[np.minimum(above, len(nodes) - 1)], self.middle)
        weight[off] = (doses[off] - near[off]) / (far[off] - near[off])
        return near, far, weight

    def extended(self, function: OfDose, doses: Floats, rows: Ints) -> Floats:
        """Evaluate a function at any doses, along a straight line off the support."""
        near, far, weight = self.anchors(doses)
        values = function(near, rows)
        if (off := weight != 0).any():
            values[off] += weight[off, None] * (function(far[off], rows[off]) - values[off])
        return values
