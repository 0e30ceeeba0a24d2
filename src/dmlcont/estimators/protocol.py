"""The seam between the estimators and all inference."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from dmlcont.arrays import Floats

# The paper's estimate, the one whose bias chooses the bandwidth, or the bias-corrected one.
Form = Literal["conventional", "pilot", "corrected"]


@dataclass(frozen=True)
class Estimate:
    """Values whose error is about the weighted mean of the rows' influences."""

    values: Floats  # (m,)
    influence: Floats  # (n, m)

    @classmethod
    def of_columns(
        cls, columns: Iterable[tuple[float, Floats]], shape: tuple[int, int]
    ) -> "Estimate":
        """Gather each value with its rows' influences."""
        values, influence = np.empty(shape[1]), np.empty(shape, order="F")
        for k, column in enumerate(columns):
            values[k], influence[:, k] = column
        return cls(values, influence)

    @classmethod
    def average(cls, estimates: Iterable["Estimate"]) -> "Estimate":
        """Average estimates of the same thing, holding two at a time. It overwrites the first."""
        remaining = iter(estimates)
        first = next(remaining)
        values, influence, count = first.values, first.influence, 1
        for estimate in remaining:
            values, count = values + estimate.values, count + 1
            influence += estimate.influence
        if count > 1:
            influence /= count
        return cls(values / count, influence)

    @classmethod
    def stack(cls, estimates: Sequence["Estimate"]) -> "Estimate":
        """Put estimates side by side, so that they get a joint covariance."""
        values = np.concatenate([each.values for each in estimates])
        return cls(values, np.hstack([each.influence for each in estimates]))

    def difference(self, other: "Estimate", step: Floats) -> "Estimate":
        """Return (self − other) / step, in this estimate's memory."""
        influence = self.influence
        influence -= other.influence
        influence /= step
        return Estimate((self.values - other.values) / step, influence)


@dataclass(frozen=True)
class Exposure:
    """How far a missing covariate could move some estimates: in proportion to S = √(σ²ν²)."""

    residual: Floats  # (m,) σ², the variance that the outcome has left
    representer: Floats  # (m,) ν²; or (m, m), with the products between the estimates' weights
    scale: Estimate  # S


class Estimator(Protocol):
    """An estimator of the curve, from one split's nuisances."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Estimate:
        """Estimate at some of the plan's points, with a bandwidth (d,) or (m, d)."""

    def exposure(self, columns: slice, bandwidth: Floats, less: slice | None) -> Exposure | None:
        """Measure that of the corrected curve, or of its differences from the points in `less`."""
