"""Any estimator's curve and slopes, averaged over the repeats of the split."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.estimators import CurveEstimator, Form, Linearised, Population
from dmlcont.inference.moments import variance_of
from dmlcont.methods import Method

PIECE_CELLS = 2 * 10**6  # a larger array is paged in afresh each time, which is slow


class Curve:
    """One population's estimates at any bandwidth, which is on the smoothing scale."""

    def __init__(
        self, population: Population, repeats: Sequence[CurveEstimator], method: Method
    ) -> None:
        self.population, self.design, self.plan = population, population.design, population.plan
        self.repeats, self.method = repeats, method

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate at some of the plan's points."""
        found = Linearised.average(one.at(columns, bandwidth, form) for one in self.repeats)
        # The paper's variance has no term for the split.
        return replace(found, splits=None) if form == "conventional" else found

    def with_variance(
        self, columns: slice, estimate: Callable[[slice, slice], Linearised]
    ) -> tuple[Floats, Floats]:
        """Return values and variances alone, for which a few points at a time are enough.

        `estimate` takes some of the plan's points, and their places among `columns`.
        """
        count, found = columns.stop - columns.start, []
        size = max(PIECE_CELLS // len(self.design.outcome), 1) * self.population.threads
        if self.method.is_additive:  # its points share one pass over the rows
            size = count
        for start in range(0, count, size):
            places = slice(start, min(start + size, count))
            piece = estimate(slice(columns.start + start, columns.start + places.stop), places)
            found.append([piece.values, variance_of(self.design.sampling, piece)])
        values, variances = np.hstack(found)
        return values, variances

    def slope(self, treatment: int, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate (β(t + η/2) − β(t − η/2)) / η along the grid, on the smoothing scale."""
        plan = self.plan
        above, below = (self.at(s[treatment], bandwidth, form) for s in (plan.above, plan.below))
        return above.difference(below, plan.step(treatment))
