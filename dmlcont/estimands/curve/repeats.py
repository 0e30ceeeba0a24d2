"""Any estimator's curve and slopes, averaged over the repeats of the split."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.average_effect.weak_instruments import (
    InstrumentStrength,
    instrument_strength,
)
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.kernel_score import CurveEstimator, Form
from dmlcont.estimands.curve.methods import Method
from dmlcont.estimands.curve.nuisances import Nuisances
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.inference import BiasTerms, Linearised, variance_of

PIECE_CELLS = 2 * 10**6  # a larger array is paged in afresh each time, which is slow


class Curve:
    """One population's estimates at any bandwidth, which is on the smoothing scale."""

    def __init__(
        self, population: DosePopulation, repeats: Sequence[CurveEstimator], method: Method
    ) -> None:
        self.population, self.design, self.plan = population, population.design, population.plan
        self.repeats, self.method = repeats, method

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate at some of the plan's points."""
        found = Linearised.average(one.at(columns, bandwidth, form) for one in self.repeats)
        # The paper's variance has no term for the split.
        return replace(found, splits=None) if form == "conventional" else found

    def with_variance(self, columns: slice, bandwidth: Floats) -> tuple[Floats, Floats]:
        """Return corrected values and variances alone, for which a few points at a time suffice."""
        count, found = columns.stop - columns.start, []
        size = max(PIECE_CELLS // len(self.design.outcome), 1) * self.population.threads
        if not self.repeats[0].is_pointwise:
            size = count
        for start in range(0, count, size):
            places = slice(start, min(start + size, count))
            points = slice(columns.start + start, columns.start + places.stop)
            piece = self.at(points, bandwidth[places], "corrected")
            found.append([piece.values, variance_of(self.design.sampling, piece)])
        values, variances = np.hstack(found)
        return values, variances

    def slope(self, treatment: int, bandwidth: Floats, form: Form) -> Linearised:
        """Estimate the partial effect of Colangelo and Lee (2023), on the smoothing scale.

        It is (β̂(t + η/2) − β̂(t − η/2)) / η at each dose of the grid.
        """
        plan = self.plan
        above, below = (self.at(s[treatment], bandwidth, form) for s in (plan.above, plan.below))
        return above.difference(below, plan.step(treatment))


@dataclass(frozen=True)
class SplitEstimators:
    """What is estimated for one population. Each list has an entry for each repeat, or none."""

    population: DosePopulation
    curves: list[CurveEstimator]
    averages: list[tuple[Linearised, BiasTerms | None]]
    instruments: list[InstrumentStrength]
    tests: list[Linearised]  # zero if the method's assumption holds


def estimators_by_population(
    populations: Sequence[DosePopulation],
    method: Method,
    nuisances: Nuisances,
    within: Within | None,
) -> list[SplitEstimators]:
    """Build those of everyone, or those of all the groups, which may share fixed effects."""
    curves, averages, instruments = [], [], []  # by split, and then by population
    for split in range(max(len(nuisances.predictions), len(nuisances.residuals))):
        linear = None
        if nuisances.residuals and within:
            linear = PartiallyLinear(nuisances.residuals[split], populations, within)
            averages.append(linear.averages)
        curves.append(method.curves(populations, nuisances, split, linear))
        if linear and linear.stage:
            instruments.append(instrument_strength(linear))
    return [
        SplitEstimators(
            population=population,
            curves=[each.estimators[k] for each in curves],
            averages=[each[k] for each in averages],
            instruments=[each[k] for each in instruments],
            tests=[each.test for each in curves if each.test and len(populations) == 1],
        )
        for k, population in enumerate(populations)
    ]
