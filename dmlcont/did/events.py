"""Event studies: the treated units' residual changes at each event time."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, effective_number
from dmlcont.data import Design
from dmlcont.estimands.average_effect.within import most_linear_terms
from dmlcont.estimands.curve.windows import DosePopulation, Point, Window
from dmlcont.inference import Linearised, Sampling, hc2_factor
from dmlcont.inference.regression import WLS

IDENTIFIED = 1e-6  # how exactly a regression's weights must give back what they are for
NO_ESTIMATE = Point(np.nan, np.zeros(0))


class Events:
    """Event studies on the treated units, with a column for each event time e.

    Each is a weighted sum of the residual changes ΔY − m̂(X) at g + e, over the cohorts g. A
    learner for every event would take minutes, so one prediction of the mean change and one of the
    dose, `predicted` (n, 2), serve all of them as regressors. Neither those nor the `design` may
    hold the periods that a unit is seen in.
    """

    def __init__(
        self, population: DosePopulation, design: Design, changes: Floats, predicted: Floats | None
    ) -> None:
        self.population, self.design, self.changes = population, design, changes
        self.rows = [np.flatnonzero(~np.isnan(column)) for column in changes.T]
        self.covariates = self._covariates(predicted)

    def means(self) -> Linearised:
        """Return the mean residual change, which is the effect of being treated.

        That averages the ATT(g, g + e) by the cohorts' sizes, which is the event study of Callaway
        and Sant'Anna (2021).
        """

        def mean(event: int, rows: Ints) -> Point:
            sampling, change = self._samplings[event], self.changes[rows, event]
            shares = sampling.weights / sampling.weights.sum()
            errors = change - shares @ change
            if sampling.n_units > 1:
                errors *= sampling.cr2_factor_of_mean(shares)
            return Point(value=shares @ change, influence=shares * errors, rows=rows, riesz=shares)

        return self._gather(mean)

    def slopes(self) -> Linearised:
        """Return the dose's OLS coefficient, given the cohort and the covariates (ours)."""

        def slope(event: int, rows: Ints) -> Point:
            dose, change = self.design.dose[rows, 0], self.changes[rows, event]
            wls = WLS(np.column_stack([self._regressors(event), dose]), self._samplings[event])
            target = np.eye(len(wls.hat.inverse))[-1]
            shares = wls.outcome_weights(target)
            spare = len(rows) - wls.hat.diagonal.sum() > 0.5
            if not (spare and np.abs(shares @ wls.hat.terms - target).max() < IDENTIFIED):
                return NO_ESTIMATE
            shares /= wls.spread[-1]
            return Point(
                value=shares @ change,
                influence=shares * wls.adjusted_residuals(change),
                rows=rows,
                riesz=shares,
            )

        return self._gather(slope)

    def at(self, window: Window, balancing: Floats) -> tuple[Linearised, Floats]:
        """Return the effect of the dose at a window's centre, and its effective sample sizes.

        This is our `LocalPolynomial` with a linear γ̂: the intercept of a parabola through the
        changes less their covariates' part, with the weights `balancing`, K / f̂.
        """
        sizes = np.zeros(len(self.rows))
        offsets = window.offsets
        parabola = np.hstack([offsets, offsets**2])

        def effect(event: int, rows: Ints) -> Point:
            inside = ~np.isnan(self.changes[window.rows, event]) & (balancing > 0)
            if inside.sum() <= parabola.shape[1] + 1:
                return NO_ESTIMATE
            sampling, near = self._samplings[event], np.searchsorted(rows, window.rows[inside])
            local = WLS(parabola[inside], sampling.on(near, balancing[inside]))
            centre = local.terms_at(np.zeros((1, parabola.shape[1])))[0]
            of_window = local.outcome_weights(centre)
            if np.abs(of_window @ parabola[inside]).max(initial=0) > IDENTIFIED:
                return NO_ESTIMATE
            sizes[event] = effective_number(local.weights)

            wls, own, errors = self._adjusted[event]
            change, count = self.changes[rows, event], len(self._kept[event])
            # The covariates' slopes move the estimate as far as the window leaves them unbalanced.
            imbalance = np.zeros(len(wls.hat.inverse))
            imbalance[1 : 1 + count] = of_window @ wls.hat.terms[near, 1 : 1 + count]
            shares = -wls.outcome_weights(imbalance)
            influence = shares * errors + own * sampling.weights / sampling.weights.sum()
            # As in the local estimator, a window's few rows need HC3, which is HC2 twice.
            in_window = local.adjusted_residuals((change - own)[near]) * hc2_factor(
                local.hat.diagonal
            )
            influence[near] += of_window * in_window
            shares[near] += of_window
            return Point(value=shares @ change, influence=influence, rows=rows, riesz=shares)

        return self._gather(effect), sizes

    def _gather(self, estimate: Callable[[int, Ints], Point]) -> Linearised:
        """Turn each event's sums over its own units into weighted means over all the treated."""
        values, scale = np.empty(len(self.rows)), self.population.total / self.design.weights
        influence, riesz = (np.zeros(self.changes.shape, order="F") for _ in range(2))
        for event, rows in enumerate(self.rows):
            found = estimate(event, rows)
            values[event] = found.value
            if found.rows is not None:
                influence[rows, event] = found.influence * scale[rows]
                riesz[rows, event] = found.riesz * scale[rows]
        return Linearised(values, influence, riesz=riesz)

    @cached_property
    def _samplings(self) -> list[Sampling]:
        return [self.design.sampling.on(rows) for rows in self.rows]

    @cached_property
    def _adjusted(self) -> list[tuple[WLS, Floats, Floats]]:
        """Each event's regression on the covariates and a cubic in the dose.

        With it come the covariates' centred part of the fit, and the errors. Events that have the
        same units share a regression, which saves most of the memory.
        """
        dose, found = self.population.plan.dose, []
        regressions: dict[bytes, WLS] = {}
        cubic = np.hstack([dose, dose**2, dose**3])
        for event, rows in enumerate(self.rows):
            if (key := rows.tobytes()) not in regressions:
                regressions[key] = WLS(
                    np.hstack([self._regressors(event), cubic[rows]]), self._samplings[event]
                )
            wls, change = regressions[key], self.changes[rows, event]
            own = slice(1, 1 + len(self._kept[event]))
            fitted = wls.hat.terms[:, own] @ wls.coefficients(change)[own]
            found.append((wls, fitted, wls.adjusted_residuals(change)))
        return found

    def _regressors(self, event: int) -> Floats:
        return self.covariates[self.rows[event]][:, self._kept[event]]

    @cached_property
    def _kept(self) -> list[Ints]:
        """The covariates that vary among each event's units; if too many, only the predictions."""
        found = []
        for rows in self.rows:
            kept = np.flatnonzero(np.ptp(self.covariates[rows], axis=0) > 0)
            if len(kept) > most_linear_terms(len(rows) - 1):
                kept = kept[kept >= self.design.covariates.shape[1]]
            found.append(kept)
        return found

    @property
    def is_adjusted(self) -> Bools:
        """Which events have the units to adjust for the covariates, or for their predictions."""
        covariates = self.design.covariates
        each = zip(self.rows, self._kept, strict=True)
        return np.array([len(k) > 0 or not np.ptp(covariates[r], axis=0).any() for r, k in each])

    def _covariates(self, predicted: Floats | None) -> Floats:
        """Add Ê[Y | X] and Ê[D | X], where the learner found more than the linear terms."""
        design = self.design
        if predicted is None or not design.covariate_names:
            return design.covariates
        linear = design.covariates.shape[1] <= most_linear_terms(len(design.outcome))
        wls = WLS(design.covariates if linear else design.covariates[:, :0], design.sampling)
        values = np.column_stack([design.outcome, design.dose])
        helps = [wls.is_helped_by(*pair) for pair in zip(predicted.T, values.T, strict=True)]
        return np.hstack([design.covariates, predicted[:, helps]])
