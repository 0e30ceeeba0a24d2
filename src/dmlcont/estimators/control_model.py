"""One cell's regression of the controls' changes."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.crossfit import Trends
from dmlcont.crossfit.within import MAX_CONTROLS, MOST_SHARE
from dmlcont.data import Rollout
from dmlcont.data.checks import LEAST_DOSES
from dmlcont.data.rollout import Cell
from dmlcont.estimators.line import Line
from dmlcont.plan.splines import Waves

MOST_DOSE_TERMS = 9
CONTROLS_PER_TERM = 8  # independent doses, for each of the spline's terms


class ControlModel:
    """m̂: weighted least squares of ΔY on the covariates, any dose terms and a learner's prediction.

    The controls are weighted by their odds of being in the cohort. Their weighted residuals then
    sum to zero, so the mean of m̂ over the treated is the doubly robust estimator as it stands, as
    in the improved estimator of Sant'Anna and Zhao (2020).
    """

    def __init__(self, rollout: Rollout, trends: Trends, cell: Cell, spline: Floats) -> None:
        comparisons, count = rollout.comparisons, len(cell.controls)
        units, self.cell = np.r_[cell.controls, cell.treated], cell
        self.change = comparisons.change(cell, cell.controls)
        odds, self.is_improbable = trends.odds(cell)
        sampling = comparisons.sampling.on(cell.controls, odds)
        #: Of the controls, and then of the treated units.
        self.covariates = rollout.covariates[cell.cohort.rows[units]]
        varies = np.ptp(self.covariates[:count], axis=0) > 0
        n_terms = n_dose_terms(rollout.exposure[cell.controls]) if spline.size else 0
        of_dose = spline[units, :n_terms]
        fits = varies.sum() + of_dose.shape[1] <= min(MOST_SHARE * (count - 1), MAX_CONTROLS)
        self.n_covariates = int(varies.sum() * fits)
        columns = np.hstack([self.covariates[:, varies & fits], of_dose])
        line, learnt = Line(columns[:count], sampling), trends.change(cell)
        if learnt is not None and line.is_helped_by(learnt[cell.controls], self.change):
            # Only its own part, so that the other columns' coefficients keep their errors.
            own = learnt[units] - line.terms_at(columns) @ line.coefficients(learnt[cell.controls])
            columns = np.column_stack([columns, own])
            line = Line(columns[:count], sampling)
        self.line, self.errors = line, line.errors(self.change)
        self.terms = line.terms_at(columns[count:])  # of the treated units
        self.predicted = self.terms @ line.coefficients(self.change)


def n_dose_terms(doses: Floats) -> int:
    """Choose a spline's size for some controls: one term for each arm, or about 1.6 n^(1/5)."""
    distinct = len(np.unique(doses))
    wanted = min(round(1.6 * distinct**0.2), distinct // CONTROLS_PER_TERM)
    if distinct < LEAST_DOSES:
        wanted = min(distinct - 1, len(doses) // CONTROLS_PER_TERM)
    return int(np.clip(wanted, 1, MOST_DOSE_TERMS))


def dose_spline(rollout: Rollout, count: int | None = None) -> Floats:
    """Return a natural spline's basis (n, k) in each unit's exposure, from a line to the roughest.

    Its knots are quantiles of the doses of the units that can be controls. It is NaN for a unit
    without a dose.
    """
    dose, comparisons = rollout.exposure, rollout.comparisons
    first = min(cohort.onset for cohort in comparisons.cohorts)
    horizon = comparisons.periods[-1] if comparisons.controls == "never" else first
    pool = dose[~np.isnan(dose) & (comparisons.onset > horizon)]
    count = count or n_dose_terms(pool)
    if len(values := np.unique(pool)) < 3 or count == 1:
        return dose[:, None]
    knots = values if len(values) < LEAST_DOSES else pool
    # The line takes the place of the slowest wave, so that any first few terms hold it exactly.
    return np.column_stack([dose, Waves(knots, np.ones(len(knots)), count + 1)(dose)[:, 1:]])
