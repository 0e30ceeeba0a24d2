"""Least squares on the fit's own rows, terms, weights and clusters, for comparison."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmlcont.crossfit import Residuals
from dmlcont.crossfit.within import MAX_CONTROLS, Within
from dmlcont.errors import DataError
from dmlcont.estimators import Population
from dmlcont.estimators.partially_linear import PartiallyLinear
from dmlcont.inference.findings import AVERAGE, Estimand, Findings, Moments
from dmlcont.inference.moments import bias_scale, judged
from dmlcont.inference.origin import Origin

LEAST_SQUARES = "least squares"
NOTE = "Every covariate enters as a straight line, and the errors are the usual ones."


def with_least_squares(
    found: Sequence[Findings],
    populations: Sequence[Population],
    swept: Within | None,
    origin: Origin | None = None,
) -> list[Findings]:
    """Add the dose's coefficient to each population's findings, or the reason why it has none.

    `swept` saves work, if it has taken out the covariates already.
    """
    try:
        estimands = _coefficients(populations, swept, origin)
    except DataError as error:
        return [replace(each, absent=each.absent | {LEAST_SQUARES: str(error)}) for each in found]
    is_lacking = all(np.isnan(each.corrected.values).all() for each in estimands)
    return [_beside(*pair, is_lacking) for pair in zip(found, estimands, strict=True)]


def _beside(findings: Findings, line: Estimand, is_lacking: bool) -> Findings:
    """Add least squares. Where that finds no variation, a learner's is only its own error."""
    estimands, absent = dict(findings.estimands), dict(findings.absent)
    if (lost := np.isnan(line.corrected.values)).any() and (average := estimands.get(AVERAGE)):
        blank = np.where(lost, np.nan, 1.0)
        values, covariance = average.corrected.values, average.corrected.covariance
        moments = Moments(values * blank, covariance * np.outer(blank, blank), average.corrected.df)
        estimands[AVERAGE] = replace(
            average, corrected=moments, conventional=moments, reliable=average.reliable & ~lost
        )
    if is_lacking:
        absent[LEAST_SQUARES] = "the covariates' linear terms leave nothing of the dose."
    else:
        estimands[LEAST_SQUARES] = line
    return replace(findings, estimands=estimands, absent=absent)


def _coefficients(
    populations: Sequence[Population], within: Within | None, origin: Origin | None
) -> list[Estimand]:
    """Regress the swept outcome on the swept dose, as Frisch, Waugh and Lovell do."""
    design = populations[0].design
    origin = origin or Origin(design.sampling)
    (n_rows, n_covariates), n_doses = design.covariates.shape, len(design.treatments)
    if within is None or not within.is_linear:
        within = Within(design, linear=True, by_group=len(populations) > 1, most_share=1)
    if n_covariates > MAX_CONTROLS:
        raise DataError(f"it takes {MAX_CONTROLS:,} covariates, and there are {n_covariates:,}.")
    used = max(within.degrees_used, 1) + n_doses * len(populations)
    if used >= n_rows or (n_covariates and not within.is_linear):
        raise DataError(f"its {n_covariates:,} covariates leave too few of the {n_rows:,} rows.")

    variables = design.outcome[:, None], design.dose, design.instruments
    outcome, dose, instruments = (v - design.weights @ v / design.weights.sum() for v in variables)
    raw = Residuals(within, outcome, dose, dose[:, :0], instruments, np.zeros_like(dose))
    # The usual factor: n / (n − k), or with clusters (n − 1) / (n − k) beside G / (G − 1).
    usual = np.sqrt((n_rows - bool(design.clusters)) / (n_rows - used)) / within.inflation
    estimands, ones, plain = [], np.ones(n_doses), replace(design.sampling, small_sample=False)
    df = plain.most_df if design.clusters else min(n_rows - used, plain.most_df)
    for estimate, terms in PartiallyLinear(raw, populations, within, corrected=False).averages:
        estimate = replace(estimate, influence=usual * estimate.influence)
        scale = bias_scale(estimate, [terms], plain, ones)
        lifted = origin.slope(estimate, design.dose[:, 0])
        moments = judged(replace(origin.slope_sampling, small_sample=False), ones, lifted)[0]
        enough = judged(origin.slope_sampling, ones, lifted)[1]
        if design.small_sample:
            moments = replace(moments, df=df * ones)
        method = "Two-stage least squares" if design.instrument_names else "Least squares"
        numbers = (
            moments,
            moments,
            np.isfinite(moments.values) & enough,
            np.empty((n_doses, 0)),
            scale,
        )
        estimands.append(Estimand("treatment", *numbers, method=method, note=NOTE, is_learnt=False))
    return estimands
