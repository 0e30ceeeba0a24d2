"""The first stage: the part of the dose that the instruments move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import NOTHING, Floats, mean_products, moments
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.partialling import Residuals
from dmlcont.estimands.average_effect.sandwich import Solution, by_population, least_squares
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.population import Population
from dmlcont.inference import whitening_of

EVIDENCE = 3.0  # in standard errors, for the learner's first stage to be used beside the linear one


@dataclass(frozen=True)
class FirstStage:
    """T = E[T | X] + moved + control, with a column or an estimate for each population."""

    columns: Floats  # (n, G·k) the instruments, swept
    blocks: list[slice]  # each population's columns
    fit: Solution  # of the dose on them
    linear: Floats  # (n, G) what the instruments move by their linear terms
    moved: Floats  # (n, G) the same with any curvature that the learner finds
    control: Floats  # (n,) V̂


def first_stage(
    residuals: Residuals, populations: Sequence[Population], within: Within
) -> FirstStage:
    """Regress the dose's residual r on the instruments' residuals z: r = z′π + V.

    Ours: what the learner's own first stage adds beyond z is a further regressor, if its robust t
    exceeds 3. The linear terms are always in: a learner may drop an instrument that is not very
    strong.
    """
    design, count = populations[0].design, len(populations)
    instruments = _spanning(
        residuals.instruments / moments(design.instruments, design.weights)[1], residuals.within
    )
    if not instruments.shape[1]:
        raise DataError(
            f"The instrument {', '.join(design.instrument_names)} has no variation left after the "
            f"covariates{' and fixed effects' * bool(design.effects)}, so it cannot move the dose. "
            "Leave out the terms that determine it."
        )
    dose = within(residuals.dose)[:, 0]
    columns, blocks = by_population([instruments] * count, populations, within)
    fit = least_squares(columns, dose, within)
    linear = np.column_stack([columns[:, block] @ fit.values[block] for block in blocks])

    learnt = residuals.first_stage / dose.std()
    curved, _ = by_population([learnt] * count, populations, within)
    curved = curved - columns @ fit.inverse @ mean_products(columns, curved, design.weights)
    gain = least_squares(curved, fit.residuals, within).coefficients(corrected=False)
    error = np.linalg.norm(gain.influence * design.weights[:, None], axis=0) / design.weights.sum()
    helps = (gain.values > EVIDENCE * error) & (curved.var(axis=0) > NOTHING)
    moved = linear + curved * gain.values * helps
    return FirstStage(columns, blocks, fit, linear, moved, control=dose - moved.sum(axis=1))


def _spanning(instruments: Floats, within: Within) -> Floats:
    """Combine the instruments into as many columns as have variation of their own."""
    swept = within(instruments)
    return instruments @ whitening_of(mean_products(swept, swept, within.weights), 1e4 * NOTHING)
