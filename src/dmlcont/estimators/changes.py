"""Each treated unit's change, less that of controls with the same covariates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, moments
from dmlcont.crossfit import Trends
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.crossfit.within import MAX_CONTROLS, MOST_SHARE
from dmlcont.data import Rollout
from dmlcont.data.rollout import Cell
from dmlcont.estimators.line import Line
from dmlcont.estimators.protocol import Linearised
from dmlcont.sampling import ONE_UNIT, Sampling


@dataclass(frozen=True)
class Changes:
    """ΔY − m̂(X) for the treated units, and the controls' part in its means.

    There is a column for each event time, and a last one for each unit's mean from its start on.
    """

    sampling: Sampling  # of all the units
    treated: Ints
    residuals: Floats  # (treated, E + 1), NaN where a unit has no cell
    influence: Floats  # (n, E + 1) of the controls, on the treated units' mean of m̂(X)
    row_weights: Floats  # (n, E + 1) the controls' weights in that mean
    gaps: Floats  # (p, E + 1) left between the covariates' means, in standard deviations

    def against_controls(self, estimate: Linearised, columns: slice | None) -> Linearised:
        """Take an estimate from the treated units' residuals to all units.

        A unit may be a control first and treated later, so its two influences are added. A slope
        has no `columns`, as the controls move every dose alike.
        """
        weights, count = self.sampling.weights, len(estimate.values)
        lift = weights.sum() / weights[self.treated].sum()

        def whole(own: Floats, of_controls: Floats) -> Floats:
            found = np.empty((len(weights), count), order="F")
            found[:] = 0 if columns is None else -of_controls[:, columns]
            found[self.treated] += lift * own
            return found

        row_weights = None
        if (own := estimate.row_weights) is not None:
            row_weights = whole(own, self.row_weights)
            # One treated unit has no residual, so any error would be that of its controls alone.
            lone = np.flatnonzero(self._of_treated.units_behind(own) < ONE_UNIT)
            row_weights[:, lone] = 0
            row_weights[np.ix_(self.treated, lone)] = own[:, lone]
        influence = whole(estimate.influence, self.influence)
        return Linearised(estimate.values, influence, estimate.splits, row_weights)

    @cached_property
    def _of_treated(self) -> Sampling:
        return replace(self.sampling.on(self.treated), strata=None)


@quiet_single_thread()
def compare_changes(rollout: Rollout, trends: Trends) -> Changes:
    """In each cell, regress the controls' ΔY on the covariates and the learner's prediction.

    The controls are weighted by their odds of being in the cohort. Their weighted residuals then
    sum to zero, which makes the prediction doubly robust as it stands.
    """
    comparisons, events, treated = rollout.comparisons, rollout.info.events, rollout.treated
    weights, shape = comparisons.sampling.weights, (len(comparisons.start), len(events) + 1)
    residuals, influence, shares = np.full(shape, np.nan), np.zeros(shape), np.zeros(shape)
    residuals[treated, -1] = 0
    gaps = np.zeros((len(rollout.covariate_names), shape[1]))
    for cohort in comparisons.cohorts:
        for cell in comparisons.cells(cohort):
            column, units = events.index(cell.event), cell.treated
            parts = {column: weights[units]}
            if cell.event >= 0:
                parts[-1] = weights[units] / rollout.n_after[units]
            left = comparisons.change(cell, units)
            if rollout.info.has_controls:
                line, terms, change = _regress(rollout, trends, cell)
                left, errors = left - terms @ line.coefficients(change), line.errors(change)
                own, theirs = (rollout.covariates[cohort.rows[u]] for u in (units, cell.controls))
                for k, part in parts.items():
                    found = line.shares(part @ terms)
                    shares[cell.controls, k] += found
                    influence[cell.controls, k] += found * errors
                    gaps[:, k] += part @ own - found @ theirs
            residuals[units, column] = left
            if cell.event >= 0:
                residuals[units, -1] += left / rollout.n_after[units]

    sizes = weights @ ~np.isnan(residuals)
    for each in (influence, shares):  # from sums over the treated to weighted means over all
        each *= weights.sum() / sizes
        each /= weights[:, None]
    spread = moments(rollout.covariates, np.ones(len(rollout.covariates)))[1]
    gaps /= np.outer(spread, sizes)
    return Changes(comparisons.sampling, treated, residuals[treated], influence, shares, gaps)


def _regress(rollout: Rollout, trends: Trends, cell: Cell) -> tuple[Line, Floats, Floats]:
    """Return the controls' regression, its terms for the treated units, and the controls' ΔY."""
    comparisons, controls = rollout.comparisons, cell.controls
    sampling, change = (
        comparisons.sampling.on(controls, trends.odds(cell)),
        comparisons.change(cell, controls),
    )
    units = np.r_[controls, cell.treated]
    columns, count = rollout.covariates[cell.cohort.rows[units]], len(controls)
    varies = np.ptp(columns[:count], axis=0) > 0
    fits = varies.sum() <= min(MOST_SHARE * (count - 1), MAX_CONTROLS)
    columns = columns[:, varies & fits]
    line, predicted = Line(columns[:count], sampling), trends.change(cell)
    if predicted is not None and line.is_helped_by(predicted[controls], change):
        columns = np.column_stack([columns, predicted[units]])
        line = Line(columns[:count], sampling)
    return line, line.terms_at(columns[count:]), change
