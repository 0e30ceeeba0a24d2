"""Which estimators a fit uses, built from its nuisances."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dmlcont.crossfit import Models, Nuisances
from dmlcont.crossfit.within import Within
from dmlcont.estimators.additive import fit_additive
from dmlcont.estimators.average_effect import average_effects
from dmlcont.estimators.first_stage import first_stage
from dmlcont.estimators.local import LocalFit
from dmlcont.estimators.paper import PaperScores, Regression
from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import BiasTerms, CurveEstimator, Linearised


@dataclass(frozen=True)
class Estimators:
    """What is estimated for one population. Each list has an entry for each repeat, or none."""

    population: Population
    curves: list[CurveEstimator] = field(default_factory=list)
    averages: list[tuple[Linearised, BiasTerms | None]] = field(default_factory=list)
    first_stages: list[Linearised] = field(default_factory=list)  # the instruments' coefficients
    interactions: list[Linearised] = field(default_factory=list)  # zero if the effects add up


def build_estimators(
    populations: Sequence[Population], models: Models, nuisances: Nuisances
) -> list[Estimators]:
    """Build those of everyone, or those of all the groups, which may share fixed effects."""
    design, found = populations[0].design, [Estimators(population) for population in populations]
    kind = {"local": LocalFit, "paper": PaperScores}[models.correction]
    for predictions in nuisances.predictions:
        for each in found:
            build = Regression if models.method == "regression" else kind
            each.curves.append(build(each.population, predictions))

    by_group = Within(design, models.is_linear, by_group=True) if len(populations) > 1 else None
    for residuals in nuisances.residuals:
        within = by_group or residuals.within
        stage = first_stage(residuals, populations, within) if design.instrument_names else None
        averages = average_effects(residuals, populations, within, stage)
        for k, each in enumerate(found):
            each.averages.append(averages[k])
            each.first_stages.extend([stage.coefficients[k]] if stage else [])
        if nuisances.basis is not None:
            curves, interactions = fit_additive(
                nuisances.basis, residuals, populations, within, stage
            )
            for each, curve in zip(found, curves, strict=True):
                each.curves.append(curve)
                each.interactions.extend([interactions] if len(found) == 1 else [])
    return found
