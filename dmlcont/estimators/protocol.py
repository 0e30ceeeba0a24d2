"""The seam between the estimators and all inference."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints

# The paper's estimate, the one whose bias chooses the bandwidth, or the bias-corrected one.
Form = Literal["conventional", "pilot", "corrected"]
Inverse = Callable[[Ints | slice], Floats]
NONE_LEFT = 1e-6  # a share of the dose's variation that is rounding error


@dataclass(frozen=True)
class Linearised:
    """Values whose error is about the weighted mean of the rows' influences."""

    values: Floats  # (m,)
    influence: Floats  # (n, m)
    splits: Floats | None = None  # (repeats, m) the values that it averages, if there are several
    # (n, m) α, such that a value is about the weighted mean of αY. None for normal limits.
    row_weights: Floats | None = None

    @classmethod
    def average(cls, estimates: Iterable["Linearised"]) -> "Linearised":
        """Average the repeats' estimates, holding two at a time. It overwrites the first."""
        remaining = iter(estimates)
        first = next(remaining)
        values, influence, row_weights = [first.values], first.influence, first.row_weights
        for estimate in remaining:
            values.append(estimate.values)
            influence += estimate.influence
            if row_weights is not None and estimate.row_weights is not None:
                row_weights += estimate.row_weights
        if len(values) == 1:
            return first
        influence /= len(values)
        if row_weights is not None:
            row_weights /= len(values)
        return cls(np.mean(values, axis=0), influence, np.array(values), row_weights)

    def part(self, columns: slice, units: Floats | float = 1.0) -> "Linearised":
        """Return a copy of some of one split's values, divided by their units."""
        row_weights = None if self.row_weights is None else self.row_weights[:, columns].copy()
        values, influence = self.values[columns] / units, self.influence[:, columns] / units
        return Linearised(values, influence, row_weights=row_weights)

    def spread(self, factor: Floats) -> Floats | None:
        """Return the standard deviation between the splits, times a factor."""
        return None if self.splits is None else self.splits.std(axis=0, ddof=1) * factor

    def difference(self, other: "Linearised", step: Floats) -> "Linearised":
        """Return (self − other) / step, in this estimate's memory."""
        influence, row_weights, splits = self.influence, self.row_weights, None
        if row_weights is not None and other.row_weights is not None:
            row_weights -= other.row_weights  # only their proportions matter
        influence -= other.influence
        influence /= step
        if self.splits is not None and other.splits is not None:
            splits = (self.splits - other.splits) / step
        return Linearised((self.values - other.values) / step, influence, splits, row_weights)


@dataclass(frozen=True)
class BiasTerms:
    """How far a missing covariate could move some estimates: in proportion to S = √(σ²ν²)."""

    residual: Floats  # (m,) σ², the variance that the outcome has left
    representer: Floats  # (m,) ν²; or (m, m), with the products between the estimates' weights
    scale: Linearised  # S


class CurveEstimator(ABC):
    """An estimator of the curve, from one split's nuisances, with what diagnoses it."""

    @abstractmethod
    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate at some of the plan's points, with a bandwidth (d,) or (m, d)."""

    @abstractmethod
    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> BiasTerms | None:
        """Measure those of the corrected curve, or of its differences from the points in `less`."""

    def inverse_of(self, column: int) -> Inverse:
        """Return the weights that some rows get at a point, beside the kernel's."""
        return lambda rows: np.ones(1)

    def floored(self, column: int) -> float:
        """Return the share of rows with almost no chance of a point, if it needs overlap."""
        return np.nan

    def identified(self, bandwidth: Floats) -> Bools:
        """Say at which doses of the grid the rows tell the curve from the covariates' effects."""
        return np.ones(len(bandwidth), dtype=bool)

    def variation_left(self, bandwidth: Floats) -> Floats:
        """Return the share of the information at each dose that partialling leaves, if any."""
        return np.full(len(bandwidth), np.nan)
