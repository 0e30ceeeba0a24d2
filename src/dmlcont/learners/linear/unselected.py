"""Whether there are rows enough to fit every linear term, without selecting among them.

Selection drops weak confounders, and many weak ones add up to a bias.
"""

import numpy as np

from dmlcont.arrays import Floats, Ints, effective_number, totals

# Forward selection has no ridge to fall back on, so it takes all the terms sooner than the lasso.
ROWS_PER_TERM = 15
# A handful of covariates were each chosen by the user for a reason, and so need fewer rows.
FEW_TERMS, LEAST_ROWS_PER_TERM = 12, 4
SET_BY_CLUSTER = 0.9  # the share of its variance that lies between clusters
MOST_TERMS = 300  # beyond it, solving for them all takes longer than the rest of a fit


def affords_least_squares(
    covariates: Floats,
    weights: Floats,
    cluster: Ints | None,
    n_more: int = 0,
    rows_per_term: int = ROWS_PER_TERM,
) -> bool:
    """Judge standardised covariates and `n_more` terms; those set by cluster count clusters."""

    def affords(n_terms: int, units: Floats) -> bool:
        count = round(effective_number(units))
        few = min(count // LEAST_ROWS_PER_TERM, FEW_TERMS)
        return n_terms <= max(few, min(count // rows_per_term, MOST_TERMS))

    if not affords(covariates.shape[1] + n_more, weights):
        return False
    if cluster is None:
        return True
    sizes = totals(cluster, weights)
    used = sizes > 0
    sums = (totals(cluster, weights * column)[used] for column in covariates.T)
    between = np.array([each**2 @ (1 / sizes[used]) for each in sums]) / weights.sum()
    return affords(int(np.count_nonzero(between > SET_BY_CLUSTER)), sizes)


def linear_terms_kept(covariates: Floats, weights: Floats, cluster: Ints | None) -> int:
    """Count the covariates that an outcome model keeps unselected: all or none."""
    return covariates.shape[1] if affords_least_squares(covariates, weights, cluster) else 0
