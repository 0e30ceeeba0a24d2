"""The average effect: the dose's coefficient in a partially linear model."""

from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import Floats, mean_products, moments
from dmlcont.crossfit import Residuals
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.estimators.first_stage import FirstStage, first_stage
from dmlcont.estimators.least_squares import Solution, by_population, errors_of, least_squares
from dmlcont.estimators.polynomials import inverse_products
from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import BiasTerms, Linearised


class PartiallyLinear:
    """One split's residuals for some populations, which may share fixed effects.

    `averages` holds each one's θ = Σrs / Σr², or with instruments Σqs / Σqr. Unless they are
    `corrected`, their influences are those of the plain sandwich.
    """

    def __init__(
        self,
        residuals: Residuals,
        populations: Sequence[Population],
        within: Within,
        corrected: bool = True,
    ) -> None:
        self.residuals, self.populations, self.within = residuals, populations, within
        has_instruments = residuals.instruments.shape[1] > 0
        self.stage = first_stage(residuals, populations, within) if has_instruments else None
        self.averages = _average_effects(residuals, populations, within, self.stage, corrected)


def _average_effects(
    residuals: Residuals,
    populations: Sequence[Population],
    within: Within,
    stage: FirstStage | None,
    corrected: bool,
) -> list[tuple[Linearised, BiasTerms | None]]:
    design = populations[0].design
    spread = moments(design.dose, design.weights)[1]
    dose, blocks = by_population([residuals.dose / spread] * len(populations), populations, within)
    outcome = within(residuals.outcome)[:, 0]
    fit = solved = least_squares(dose, outcome, within)
    if stage is not None:
        moved = stage.linear if design.instruments.shape[1] == 1 else stage.moved
        solved = _instrumented(moved / spread, dose, outcome, within)
    found = solved.coefficients(corrected)
    # Where the covariates leave nothing of the dose, there is no answer.
    varies = np.concatenate([np.ptp(design.dose[p.members], axis=0) > 0 for p in populations])
    varies &= np.diag(fit.inverse) < 0.1 / NOTHING
    units = np.tile(spread, len(blocks)) * np.where(varies, 1, np.nan)
    return [
        (
            found.part(block, units[block]),
            None if stage else _bias_terms(fit, dose, block, population, units[block]),
        )
        for block, population in zip(blocks, populations, strict=True)
    ]


def _instrumented(moved: Floats, dose: Floats, outcome: Floats, within: Within) -> Solution:
    row_weights = moved @ np.linalg.pinv(mean_products(moved, dose, within.weights)).T
    values = mean_products(row_weights, outcome, within.weights)
    errors = outcome - dose @ values
    inverse = inverse_products(moved.T, within.weights / within.weights.sum())
    sized = errors_of(errors, moved, inverse, within, jackknife=False)
    return Solution(values, row_weights, inverse, errors, *sized)


def _bias_terms(
    fit: Solution, dose: Floats, block: slice, population: Population, units: Floats
) -> BiasTerms:
    """Take σ² as the mean of e², and ν² as 1 / the mean of r²."""
    residual, of_residual = population.mean(fit.errors**2)
    share = population.design.weights @ population.members / population.design.weights.sum()
    weights = dose @ fit.inverse[:, block] / units
    representer = np.diag(fit.inverse)[block] * share / units**2
    of_representer = population.lift[:, None] * representer - share * weights**2
    scale = np.sqrt(residual * representer)
    influence = (residual * of_representer + np.outer(of_residual, representer)) / (2 * scale)
    return BiasTerms(np.full(len(units), residual), representer, Linearised(scale, influence))
