"""Least squares on the fit's own rows, terms, weights and clusters, for comparison."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.partialling import Residuals
from dmlcont.estimands.average_effect.partially_linear import AVERAGE, PartiallyLinear
from dmlcont.estimands.average_effect.within import MAX_LINEAR_TERMS, Within
from dmlcont.estimands.population import Population
from dmlcont.estimands.reference import Reference
from dmlcont.inference import bias_scale, moments_of, with_reliability
from dmlcont.results import Findings, Quantity

LEAST_SQUARES = "least squares"
NOTE = "Every covariate enters as a straight line, and the errors are the usual ones."

Found = TypeVar("Found", bound=Findings)


def with_least_squares(
    found: Sequence[Found],
    populations: Sequence[Population],
    swept: Within | None,
    reference: Reference | None = None,
) -> list[Found]:
    """Add the dose's coefficient to each population's findings, or the reason why it has none.

    `swept` saves work, if it has taken out the covariates already.
    """
    try:
        quantities = least_squares_coefficients(populations, swept, reference)
    except DataError as error:
        return [replace(each, absent=each.absent | {LEAST_SQUARES: str(error)}) for each in found]
    is_lacking = all(np.isnan(each.corrected.values).all() for each in quantities)
    return [_beside(*pair, is_lacking) for pair in zip(found, quantities, strict=True)]


def _beside(findings: Found, ols: Quantity, is_lacking: bool) -> Found:
    """Add least squares. Where that finds no variation, a learner's is only its own error."""
    quantities, absent = dict(findings.quantities), dict(findings.absent)
    if (lost := np.isnan(ols.corrected.values)).any() and (average := quantities.get(AVERAGE)):
        moments = average.corrected.only(~lost)
        quantities[AVERAGE] = replace(
            average, corrected=moments, conventional=moments, reliable=average.reliable & ~lost
        )
    if is_lacking:
        absent[LEAST_SQUARES] = "the covariates' linear terms leave nothing of the dose."
    else:
        quantities[LEAST_SQUARES] = ols
    return replace(findings, quantities=quantities, absent=absent)


def least_squares_coefficients(
    populations: Sequence[Population], within: Within | None, reference: Reference | None = None
) -> list[Quantity]:
    """Find the dose's OLS or 2SLS coefficient by Frisch-Waugh-Lovell, with HC1 or CR1 errors."""
    design = populations[0].design
    reference = reference or Reference(design.sampling)
    (n_rows, n_covariates), n_doses = design.covariates.shape, len(design.treatments)
    if within is None or not within.is_linear:
        within = Within(design, linear=True, by_group=len(populations) > 1, most_share=1)
    if n_covariates > MAX_LINEAR_TERMS:
        raise DataError(
            f"it takes {MAX_LINEAR_TERMS:,} covariates, and there are {n_covariates:,}."
        )
    used = max(within.degrees_used, 1) + n_doses * len(populations)
    if used >= n_rows or (n_covariates and not within.is_linear):
        raise DataError(f"its {n_covariates:,} covariates leave too few of the {n_rows:,} rows.")

    variables = design.outcome[:, None], design.dose, design.instruments
    outcome, dose, instruments = (v - design.weights @ v / design.weights.sum() for v in variables)
    raw = Residuals(
        within,
        outcome,
        dose,
        basis=dose[:, :0],
        instruments=instruments,
        first_stage=np.zeros_like(dose),
    )
    # HC1 or CR1: n / (n − k), or with clusters (n − 1) / (n − k) beside G / (G − 1).
    hc1 = np.sqrt((n_rows - bool(design.clusters)) / (n_rows - used)) / within.inflation
    quantities, ones, plain = [], np.ones(n_doses), replace(design.sampling, small_sample=False)
    df = plain.most_df if design.clusters else min(n_rows - used, plain.most_df)
    for estimate, terms in PartiallyLinear(raw, populations, within, corrected=False).averages:
        estimate = replace(estimate, influence=hc1 * estimate.influence)
        scale = bias_scale(estimate, [terms], plain, ones)
        slopes = reference.slope(estimate, design.dose[:, 0])
        moments = moments_of(replace(reference.slope_sampling, small_sample=False), ones, slopes)
        enough = with_reliability(reference.slope_sampling, ones, slopes)[1]
        if design.small_sample:
            moments = replace(moments, df=df * ones)
        method = "Two-stage least squares" if design.instrument_names else "Least squares"
        quantities.append(
            Quantity.of(
                "treatment",
                moments,
                enough,
                bias_scale=scale,
                method=method,
                note=NOTE,
                is_learnt=False,
            )
        )
    return quantities
