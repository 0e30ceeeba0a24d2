"""One cell's regression of the controls' changes."""

from collections.abc import Callable

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats
from dmlcont.data.validity import LEAST_DOSES
from dmlcont.did.data.rollout import Cell, Rollout
from dmlcont.did.trends import Trends
from dmlcont.estimands.average_effect.within import most_linear_terms
from dmlcont.inference import Sampling
from dmlcont.inference.regression import WLS
from dmlcont.plan.splines import NaturalSplineBasis

MOST_DOSE_TERMS = 9
BENDING_TERMS = 3  # as many as a cubic has
CONTROLS_PER_TERM = 8  # independent ones, for each of the spline's terms


class ControlModel:
    """m̂: weighted least squares of ΔY on the covariates, any dose terms and a learner's prediction.

    The controls are weighted by their odds of being in the cohort. Their weighted residuals then
    sum to zero, so the mean of m̂ over the treated is the doubly robust estimator as it stands, as
    in the improved estimator of Sant'Anna and Zhao (2020).
    """

    def __init__(
        self, rollout: Rollout, trends: Trends, cell: Cell, spline: Callable[[int], Floats]
    ) -> None:
        """`spline` gives every unit's dose terms, for a number of them."""
        comparisons, count = rollout.comparisons, len(cell.controls)
        units, self.cell = np.r_[cell.controls, cell.treated], cell
        self.change = comparisons.change(cell, cell.controls)
        odds, self.is_improbable = trends.odds(cell, comparisons.sampling.weights)
        sampling = comparisons.sampling.on(cell.controls, odds)
        #: Of the controls, and then of the treated units.
        self.covariates = rollout.covariates[cell.cohort.rows[units]]
        varies = np.ptp(self.covariates[:count], axis=0) > 0
        of_dose, self.can_bend = np.empty((len(units), 0)), True
        if rollout.info.match_dose:
            n_terms, self.can_bend = count_dose_terms(rollout.exposure[cell.controls], sampling)
            of_dose = spline(n_terms)[units]
        fits = varies.sum() + of_dose.shape[1] <= most_linear_terms(count - 1)
        self.n_covariates = int(varies.sum() * fits)
        #: Whether the dose terms stand without the covariates, and so take up their trends.
        self.is_confounded = bool(of_dose.size and varies.any() and not fits)
        columns = np.hstack([self.covariates[:, varies & fits], of_dose])
        wls, learnt = WLS(columns[:count], sampling), trends.change(cell)
        if learnt is not None and wls.is_helped_by(learnt[cell.controls], self.change):
            # Only its own part, so that the other columns' coefficients keep their errors.
            own = learnt[units] - wls.terms_at(columns) @ wls.coefficients(learnt[cell.controls])
            columns = np.column_stack([columns, own])
            wls = WLS(columns[:count], sampling)
        self.wls, self.errors = wls, wls.adjusted_residuals(self.change)
        self.terms = wls.terms_at(columns[count:])  # of the treated units
        self.predicted = self.terms @ wls.coefficients(self.change)


def count_dose_terms(doses: Floats, sampling: Sampling) -> tuple[int, bool]:
    """Choose a spline's size for n controls, and say whether they are enough to let it bend.

    It has a term for each arm, or about 1.6 n^(1/5), but only one for every `CONTROLS_PER_TERM`
    independent controls. Those of a cluster that share a dose count once. Where that leaves no
    room for `BENDING_TERMS`, half as many must do for each, as one term would be biased.
    """
    values, codes = np.unique(doses, return_inverse=True)
    pairs = (labels.count(labels.combine([each, codes])) for each in sampling.clusters)
    independent, most = min(pairs, default=len(doses)), len(values) - 1
    wanted = most if len(values) < LEAST_DOSES else min(round(1.6 * len(doses) ** 0.2), most)
    needed, borne = min(BENDING_TERMS, most), independent // CONTROLS_PER_TERM
    count = max(min(wanted, borne), min(needed, 2 * independent // CONTROLS_PER_TERM))
    return int(np.clip(count, 1, MOST_DOSE_TERMS)), borne >= needed


def can_be_controls(rollout: Rollout) -> Bools:
    """Mark the units that are still untreated when some cohort needs controls."""
    comparisons = rollout.comparisons
    first = min(cohort.onset for cohort in comparisons.cohorts)
    horizon = comparisons.periods[-1] if comparisons.controls == "never" else first
    return comparisons.onset > horizon


def dose_spline(rollout: Rollout, count: int) -> Floats:
    """Return a natural spline's basis in each unit's exposure, with up to `count` terms.

    The first is the exposure itself. The knots are quantiles of the doses, other than 0, of the
    units that can be controls. It is NaN for a unit without a dose.
    """
    dose = rollout.exposure
    pool = dose[(np.nan_to_num(dose) != 0) & can_be_controls(rollout)]
    if len(values := np.unique(pool)) < 3 or count == 1:
        return dose[:, None]
    basis = NaturalSplineBasis(pool, np.ones(len(pool)), count + 1)
    if len(values) < LEAST_DOSES or len(basis.knots) <= count:  # a heap holds several quantiles
        basis = NaturalSplineBasis(values, np.ones(len(values)), count + 1)
    # The dose takes the place of the smoothest function, so that the spline holds it exactly.
    return np.column_stack([dose, basis(dose)[:, 1:]])
