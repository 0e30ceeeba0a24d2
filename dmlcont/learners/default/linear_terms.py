"""Fitting all the linear terms, by least squares or by a ridge, without selecting among them.

Selection drops weak confounders, and many weak ones add up to a bias.
"""

import numpy as np
from scipy.special import chdtrc

from dmlcont.arrays import Floats, Ints, effective_number, totals
from dmlcont.learners.default.stepwise import COLLINEAR, Selection

ROWS_PER_TERM = 30  # with 20, least squares widened the curve's intervals on `weak` by 4%
# A handful of covariates were each chosen by the user for a reason, and so need fewer rows.
FEW_TERMS, LEAST_ROWS_PER_TERM = 12, 4
SET_BY_CLUSTER = 0.9  # the share of its variance that lies between clusters
MOST_TERMS = 300  # beyond it, solving for them all takes longer than the rest of a fit
JOINT_LEVEL = 0.02  # of the test that some linear terms matter together
LEAST_TERMS = 6  # to measure the variance of their effects
EVIDENCE = 2.0  # in standard errors
# Less shrinkage than predicts best: what a ridge shrinks away is confounding, and its noise is not.
LEAST_SHRINKAGE = 0.2
MEASURED_TERMS = 200  # enough to tell how correlated the terms are
WIDE = 700  # terms


def affords_least_squares(
    covariates: Floats, weights: Floats, cluster: Ints | None, n_more: int = 0
) -> bool:
    """Judge standardised covariates and `n_more` terms; those set by cluster count clusters."""

    def affords(n_terms: int, units: Floats) -> bool:
        count = round(effective_number(units))
        few = min(count // LEAST_ROWS_PER_TERM, FEW_TERMS)
        return n_terms <= max(few, min(count // ROWS_PER_TERM, MOST_TERMS))

    if not affords(covariates.shape[1] + n_more, weights):
        return False
    if cluster is None:
        return True
    sizes = totals(cluster, weights)
    used = sizes > 0
    sums = (totals(cluster, weights * column)[used] for column in covariates.T)
    between = np.array([each**2 @ (1 / sizes[used]) for each in sums]) / weights.sum()
    return affords(int(np.count_nonzero(between > SET_BY_CLUSTER)), sizes)


def matter_together(fit: Selection, linear: Ints) -> bool:
    """Test by χ² whether some terms add anything to a fit, which no linear mix of them changes."""
    if not len(linear := fit.unused(linear)):
        return False
    scale = fit.variances[linear] ** -0.5
    among = fit.leftover(linear)[:, linear] * scale * scale[:, None]
    cross = fit.cross[linear] * scale
    inverse = np.linalg.inv(among + COLLINEAR * np.eye(len(linear)))
    rank, gain = round(len(linear) - COLLINEAR * np.trace(inverse)), cross @ inverse @ cross
    noise = max(fit.error - float(gain), COLLINEAR) / max(fit.terms.n_rows - fit.count - rank, 1)
    return bool(chdtrc(rank, gain / noise) < JOINT_LEVEL)


def ridge_for(fit: Selection, linear: Ints, is_minor: bool = False) -> float:
    """Return a ridge penalty for some terms, or 0 if they show no sign of many weak effects.

    Let C be the correlations that the fit leaves among the terms, and c their products with its
    residuals. If their effects have the variance τ², and noise gives one of them the variance σ²,
    then E|c|² = σ²·tr C + τ²·tr C². That gives τ², and the empirical Bayes penalty σ² / τ².
    """
    if len(linear := fit.unused(linear)) < LEAST_TERMS:
        return 0.0
    variances, n_rows, noise = fit.variances[linear], fit.terms.n_rows, fit.noise
    trace = np.sum(fit.left[linear] / variances)
    excess = np.sum(fit.cross[linear] ** 2 / variances) - noise * trace
    # Among so many terms a false alarm costs seconds, and a minor target has little to gain.
    bar = EVIDENCE * noise * np.sqrt(2) * (2 if is_minor and len(linear) > WIDE else 1)
    if excess < bar * trace / np.sqrt(len(linear)):  # the bar of uncorrelated terms is the lowest
        return 0.0
    some = linear[:: -(-len(linear) // MEASURED_TERMS)]
    squares = (1 / fit.variances[some]) @ fit.leftover(some)[:, linear] ** 2 @ (1 / variances)
    squares = squares * len(linear) / len(some) - trace**2 / n_rows  # less what chance adds
    if squares < 1 or excess < bar * np.sqrt(squares):
        return 0.0
    effect = excess / squares
    best = max(noise - effect * trace / n_rows, 0.1 * noise) / effect
    return float(max(best * np.clip(2 * len(linear) / n_rows, LEAST_SHRINKAGE, 1), COLLINEAR))
