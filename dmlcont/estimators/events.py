"""Event studies: the treated units' residual changes at each event time."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, effective_number
from dmlcont.crossfit import Residuals
from dmlcont.crossfit.within import MAX_CONTROLS, MOST_SHARE
from dmlcont.estimators.line import Line
from dmlcont.estimators.population import Point, Population, Window
from dmlcont.estimators.protocol import Linearised
from dmlcont.sampling import Sampling, row_stretch

IDENTIFIED = 1e-6  # how exactly a regression's weights must give back what they are for


class Events:
    """Estimates on the treated units, with a column for each event time.

    Each is a weighted sum of the residual changes. A learner for every event would take minutes, so
    the main fit's predictions of the outcome and the dose serve all of them as regressors.
    """

    def __init__(
        self, population: Population, changes: Floats, residuals: Sequence[Residuals]
    ) -> None:
        self.population, self.design, self.changes = population, population.design, changes
        self.rows = [np.flatnonzero(~np.isnan(column)) for column in changes.T]
        self.covariates = self._covariates(residuals)

    def means(self) -> Linearised:
        """Return the mean change, which is the effect of being treated."""

        def mean(event: int, rows: Ints) -> Point:
            sampling, change = self._samplings[event], self.changes[rows, event]
            shares = sampling.weights / sampling.weights.sum()
            errors = change - shares @ change
            if sampling.n_units > 1:
                errors *= sampling.stretch_of_mean(shares)
            return Point(shares @ change, shares * errors, rows, shares)

        return self._gather(mean)

    def slopes(self) -> Linearised:
        """Return the dose's coefficient, given the cohort and the covariates."""

        def slope(event: int, rows: Ints) -> Point:
            dose, change = self.design.dose[rows, 0], self.changes[rows, event]
            line = Line(np.column_stack([self._usable(event), dose]), self._samplings[event])
            target = np.eye(len(line.hat.inverse))[-1]
            shares = line.shares(target)
            spare = len(rows) - line.hat.diagonal.sum() > 0.5
            if not (spare and np.abs(shares @ line.hat.terms - target).max() < IDENTIFIED):
                return Point(np.nan, np.zeros(0))
            shares /= line.spread[-1]
            return Point(shares @ change, shares * line.errors(change), rows, shares)

        return self._gather(slope)

    def at(self, window: Window, balancing: Floats) -> tuple[Linearised, Floats]:
        """Return the effect of the dose at a window's centre, and its effective sample sizes.

        This is the local estimator with a linear γ̂: the intercept of a parabola through the
        changes less their covariates' part, with the weights `balancing`.
        """
        sizes = np.zeros(len(self.rows))
        offsets = window.offsets
        parabola = np.hstack([offsets, offsets**2])

        def effect(event: int, rows: Ints) -> Point:
            inside = ~np.isnan(self.changes[window.rows, event]) & (balancing > 0)
            if inside.sum() <= parabola.shape[1] + 1:
                return Point(np.nan, np.zeros(0))
            sampling, near = self._samplings[event], np.searchsorted(rows, window.rows[inside])
            local = Line(parabola[inside], sampling.on(near, balancing[inside]))
            centre = local.terms_at(np.zeros((1, parabola.shape[1])))[0]
            of_window = local.shares(centre)
            if np.abs(of_window @ parabola[inside]).max(initial=0) > IDENTIFIED:
                return Point(np.nan, np.zeros(0))
            sizes[event] = effective_number(local.weights)

            line, own, errors = self._adjusted[event]
            change, count = self.changes[rows, event], len(self._kept[event])
            # The covariates' slopes move the estimate as far as the window leaves them unbalanced.
            imbalance = np.zeros(len(line.hat.inverse))
            imbalance[1 : 1 + count] = of_window @ line.hat.terms[near, 1 : 1 + count]
            shares = -line.shares(imbalance)
            parts = shares * errors + own * sampling.weights / sampling.weights.sum()
            # As in the local estimator, a window's few rows need their stretch twice.
            in_window = local.errors((change - own)[near]) * row_stretch(local.hat.diagonal)
            parts[near] += of_window * in_window
            shares[near] += of_window
            return Point(shares @ change, parts, rows, shares)

        return self._gather(effect), sizes

    def _gather(self, estimate: Callable[[int, Ints], Point]) -> Linearised:
        """Turn each event's sums over its own units into weighted means over all the treated."""
        values, scale = np.empty(len(self.rows)), self.population.total / self.design.weights
        influence, row_weights = (np.zeros(self.changes.shape, order="F") for _ in range(2))
        for event, rows in enumerate(self.rows):
            found = estimate(event, rows)
            values[event] = found.value
            if found.rows is not None:
                influence[rows, event] = found.influence * scale[rows]
                row_weights[rows, event] = found.row_weights * scale[rows]
        return Linearised(values, influence, None, row_weights)

    @cached_property
    def _samplings(self) -> list[Sampling]:
        return [self.design.sampling.on(rows) for rows in self.rows]

    @cached_property
    def _adjusted(self) -> list[tuple[Line, Floats, Floats]]:
        """Each event's regression on the covariates and a cubic in the dose.

        With it come the covariates' centred part of the fit, and the errors. Events that have the
        same units share a regression, which saves most of the memory.
        """
        dose, found = self.population.plan.dose, []
        lines: dict[bytes, Line] = {}
        cubic = np.hstack([dose, dose**2, dose**3])
        for event, rows in enumerate(self.rows):
            if (key := rows.tobytes()) not in lines:
                lines[key] = Line(
                    np.hstack([self._usable(event), cubic[rows]]), self._samplings[event]
                )
            line, change = lines[key], self.changes[rows, event]
            own = slice(1, 1 + len(self._kept[event]))
            part = line.hat.terms[:, own] @ line.coefficients(change)[own]
            found.append((line, part, line.errors(change)))
        return found

    def _usable(self, event: int) -> Floats:
        return self.covariates[self.rows[event]][:, self._kept[event]]

    @cached_property
    def _kept(self) -> list[Ints]:
        """The covariates that vary among each event's units; if too many, only the predictions."""
        found = []
        for rows in self.rows:
            kept = np.flatnonzero(np.ptp(self.covariates[rows], axis=0) > 0)
            if len(kept) > min(MOST_SHARE * (len(rows) - 1), MAX_CONTROLS):
                kept = kept[kept >= self.design.covariates.shape[1]]
            found.append(kept)
        return found

    @property
    def is_adjusted(self) -> Bools:
        """Which events have the units to adjust for the covariates, or for their predictions."""
        covariates = self.design.covariates
        each = zip(self.rows, self._kept, strict=True)
        return np.array([len(k) > 0 or not np.ptp(covariates[r], axis=0).any() for r, k in each])

    def _covariates(self, residuals: Sequence[Residuals]) -> Floats:
        """Add Ê[Y | X] and Ê[D | X], where the learner found more than a line."""
        design = self.design
        if not (residuals and design.covariate_names):
            return design.covariates
        linear = design.covariates.shape[1] <= min(MOST_SHARE * len(design.outcome), MAX_CONTROLS)
        line = Line(design.covariates if linear else design.covariates[:, :0], design.sampling)
        values = np.column_stack([design.outcome, design.dose])
        predicted = values - np.mean([np.hstack([r.outcome, r.dose]) for r in residuals], axis=0)
        helps = [line.is_helped_by(*pair) for pair in zip(predicted.T, values.T, strict=True)]
        return np.hstack([design.covariates, predicted[:, helps]])
