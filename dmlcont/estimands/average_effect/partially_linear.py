"""The average effect: the dose's coefficient in a partially linear model."""

from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import NOTHING, Floats, mean_products, moments
from dmlcont.estimands.average_effect.first_stage import FirstStage, first_stage
from dmlcont.estimands.average_effect.partialling import Residuals
from dmlcont.estimands.average_effect.sandwich import (
    Solution,
    by_population,
    least_squares,
    scaled_residuals,
)
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.population import Population
from dmlcont.inference import BiasTerms, Linearised, inverse_products
from dmlcont.language import say

AVERAGE = "average effect"
AVERAGE_WORDS = {
    "method": "Partially linear",
    "note": "Where the curve bends, it is a weighted average of slopes.",
}


class PartiallyLinear:
    """The partially linear model Y = θT + m(X) + e, for one split and some populations.

    With r and s the residuals of T and Y on X, Robinson's partialling-out score is q·(s − θr) with
    q = r (Chernozhukov et al., 2018). For one instrument q is its residual, and for several the
    part of r that the first stage explains. `averages` holds each population's

        θ̂ = Σ qs / Σ qr,  with the influence qᵢ(sᵢ − θ̂rᵢ) / mean(qr).

    Unless they are `corrected` for leverage, the influences are those of the plain sandwich. The
    populations may share fixed effects.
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
    """Solve Σ q(s − θr) = 0, where q is what the instruments have `moved`."""
    riesz = moved @ np.linalg.pinv(mean_products(moved, dose, within.weights)).T
    values = mean_products(riesz, outcome, within.weights)
    residuals = outcome - dose @ values
    inverse = inverse_products(moved.T, within.weights / within.weights.sum())
    plain, adjusted = scaled_residuals(residuals, moved, inverse, within, hc3=False)
    return Solution(values, riesz, inverse, residuals, plain, adjusted)


def _bias_terms(
    fit: Solution, dose: Floats, block: slice, population: Population, units: Floats
) -> BiasTerms:
    """Take σ² = mean(e²) and ν² = 1 / mean(r²), as in Chernozhukov et al. (2021).

    The influence on S = √(σ²ν²) is (σ²ψ_ν² + ν²ψ_σ²) / 2S, by the delta method.
    """
    residual, of_residual = population.mean(fit.residuals**2)
    share, riesz = population.share, dose @ fit.inverse[:, block] / units
    representer = np.diag(fit.inverse)[block] * share / units**2
    of_representer = population.membership[:, None] * representer - share * riesz**2
    scale = np.sqrt(residual * representer)
    influence = (residual * of_representer + np.outer(of_residual, representer)) / (2 * scale)
    return BiasTerms(np.full(len(units), residual), representer, Linearised(scale, influence))


def no_average(failure: object) -> str:
    """Say why a learner's failure leaves no average effect."""
    return (
        f"it needs regressions on the covariates alone. {failure}\n"
        f"Name another learner for them: {say('spare learner')}."
    )
