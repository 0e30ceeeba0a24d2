"""Any estimator's curve and slopes, averaged over the repeats of the split."""

from collections.abc import Sequence
from dataclasses import replace

from dmlcont.arrays import Floats
from dmlcont.estimators import CurveEstimator, Form, Linearised, Population
from dmlcont.methods import Method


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

    def slope(self, treatment: int, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate (β(t + η/2) − β(t − η/2)) / η along the grid, on the smoothing scale."""
        plan = self.plan
        above, below = (self.at(s[treatment], bandwidth, form) for s in (plan.above, plan.below))
        return above.difference(below, plan.step(treatment))
