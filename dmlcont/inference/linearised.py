"""Estimates with their influence functions, which is what an estimand hands to inference."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats


@dataclass
class Linearised:
    """Estimates with their influence functions ψ: θ̂ − θ is about Σ wᵢψᵢ / Σ wᵢ.

    It is not frozen. Its arrays (n, m) are the largest of a fit, so `average`, `difference` and
    `with_reliability` work in them and make no copy.
    """

    values: Floats  # (m,)
    influence: Floats  # (n, m)
    splits: Floats | None = None  # (repeats, m) the values that it averages, if there are several
    # (n, m) the Riesz representer α: a value is about the weighted mean of αY. For t limits.
    riesz: Floats | None = None

    @classmethod
    def average(cls, estimates: Iterable["Linearised"]) -> "Linearised":
        """Average the repeats' estimates, holding two at a time. It overwrites the first."""
        remaining = iter(estimates)
        first = next(remaining)
        values, influence, riesz = [first.values], first.influence, first.riesz
        for estimate in remaining:
            values.append(estimate.values)
            influence += estimate.influence
            if riesz is not None and estimate.riesz is not None:
                riesz += estimate.riesz
        if len(values) == 1:
            return first
        influence /= len(values)
        if riesz is not None:
            riesz /= len(values)
        return cls(
            values=np.mean(values, axis=0),
            influence=influence,
            splits=np.array(values),
            riesz=riesz,
        )

    def part(self, columns: slice, units: Floats | float = 1.0) -> "Linearised":
        """Return a copy of some of one split's values, divided by their units."""
        riesz = None if self.riesz is None else self.riesz[:, columns].copy()
        values, influence = self.values[columns] / units, self.influence[:, columns] / units
        return Linearised(values, influence, riesz=riesz)

    def spread(self, factor: Floats) -> Floats | None:
        """Return the standard deviation between the splits, times a factor."""
        return None if self.splits is None else self.splits.std(axis=0, ddof=1) * factor

    def difference(self, other: "Linearised", step: Floats) -> "Linearised":
        """Return (self − other) / step, in this estimate's memory."""
        influence, riesz, splits = self.influence, self.riesz, None
        if riesz is not None and other.riesz is not None:
            riesz -= other.riesz  # only their proportions matter
        influence -= other.influence
        influence /= step
        if self.splits is not None and other.splits is not None:
            splits = (self.splits - other.splits) / step
        return Linearised(
            values=(self.values - other.values) / step,
            influence=influence,
            splits=splits,
            riesz=riesz,
        )
