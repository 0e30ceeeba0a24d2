"""Every split's estimators, gathered by population."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dmlcont.crossfit import Nuisances
from dmlcont.crossfit.within import Within
from dmlcont.estimators import BiasTerms, CurveEstimator, Linearised, Population
from dmlcont.estimators.partially_linear import PartiallyLinear
from dmlcont.estimators.weak_instruments import Evidence, weigh_instruments
from dmlcont.methods import Method


@dataclass(frozen=True)
class Parts:
    """What is estimated for one population. Each list has an entry for each repeat, or none."""

    population: Population
    curves: list[CurveEstimator] = field(default_factory=list)
    averages: list[tuple[Linearised, BiasTerms | None]] = field(default_factory=list)
    instruments: list[Evidence] = field(default_factory=list)
    tests: list[Linearised] = field(default_factory=list)  # zero if the method's assumption holds


def gather_parts(
    populations: Sequence[Population], method: Method, nuisances: Nuisances, within: Within | None
) -> list[Parts]:
    """Build those of everyone, or those of all the groups, which may share fixed effects."""
    found = [Parts(population) for population in populations]
    for split in range(max(len(nuisances.predictions), len(nuisances.residuals))):
        linear = None
        if nuisances.residuals and within:
            linear = PartiallyLinear(nuisances.residuals[split], populations, within)
        curves = method.curves(populations, nuisances, split, linear)
        evidence = weigh_instruments(linear) if linear else []
        for k, each in enumerate(found):
            each.curves.append(curves.estimators[k])
            if linear:
                each.averages.append(linear.averages[k])
            if evidence:
                each.instruments.append(evidence[k])
            if curves.test and len(found) == 1:
                each.tests.append(curves.test)
    return found
