"""Any estimator's curve and slopes, averaged over the repeats of the split."""

from collections.abc import Sequence
from dataclasses import dataclass

from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.estimators import Estimate, Form
from dmlcont.estimators.paper import PaperScores
from dmlcont.plan import Plan


@dataclass(frozen=True)
class Curve:
    """Estimates at any bandwidth, which is on the smoothing scale."""

    design: Design
    plan: Plan
    repeats: Sequence[PaperScores]
    method: str

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Estimate:
        """Estimate at some of the plan's points."""
        return Estimate.average(one.at(columns, bandwidth, form) for one in self.repeats)

    def slope(self, treatment: int, bandwidth: Floats, form: Form) -> Estimate:
        """Estimate (β(t + η/2) − β(t − η/2)) / η along the grid, on the smoothing scale."""
        plan = self.plan
        above, below = (self.at(s[treatment], bandwidth, form) for s in (plan.above, plan.below))
        return above.difference(below, plan.step(treatment))
