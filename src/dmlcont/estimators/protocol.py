"""The seam between the estimators and all inference."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Protocol

from dmlcont.arrays import Floats

# The paper's kernel, the boundary kernel, or the bias-correcting combination of boundary kernels.
Form = Literal["conventional", "boundary", "corrected"]


@dataclass(frozen=True)
class Estimate:
    """Values whose error is about the weighted mean of the rows' influences."""

    values: Floats  # (m,)
    influence: Floats  # (n, m)

    @classmethod
    def mean_of(cls, scores: Floats, weights: Floats) -> "Estimate":
        """Take the weighted mean of scores (n, m), which this overwrites."""
        mean = weights @ scores / weights.sum()
        scores -= mean
        return cls(mean, scores)

    @classmethod
    def average(cls, estimates: Iterable["Estimate"]) -> "Estimate":
        """Average estimates of the same thing, holding two at a time. It overwrites the first."""
        (values, influence), count = vars(next(rest := iter(estimates))).values(), 1
        for estimate in rest:
            values, count = values + estimate.values, count + 1
            influence += estimate.influence
        influence /= count
        return cls(values / count, influence)

    def difference(self, other: "Estimate", step: Floats) -> "Estimate":
        """Return (self − other) / step, in this estimate's memory."""
        influence = self.influence
        influence -= other.influence
        influence /= step
        return Estimate((self.values - other.values) / step, influence)


class Estimator(Protocol):
    """An estimator of the curve, from one split's nuisances."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Estimate:
        """Estimate at some of the plan's points, with a bandwidth (d,) or (m, d)."""
