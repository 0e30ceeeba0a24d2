"""The bounds of Lee (2009) at each dose, and the test of their assumption.

S says whether the outcome Y is seen, and s(t) is its mean under dose t. If whoever is selected at
the dose of least selection is selected at all the others, their share is π = min s(t). Their mean
outcome under dose t is at most that of the highest outcomes that make up a share π:

    upper(t) = min over q of  q + E[S(t)·(Y(t) − q)₊] / π

The minimum is at the quantile that cuts off the rest. So an error in q does not matter to first
order, and ties need no care. The lower bound is the same for −Y.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, moments
from dmlcont.checks.fit import MIN_EVENTS
from dmlcont.estimands.bounds.findings import Trimming
from dmlcont.estimands.bounds.weights import Calibrated
from dmlcont.estimands.curve.analysis import Analysis
from dmlcont.estimands.curve.diagnostics import MIN_ESS
from dmlcont.estimands.curve.windows import Point
from dmlcont.inference import Distribution, Linearised, Moments, moments_of, with_reliability

SIDES = (-1, 1)  # the lower bound, and the upper
NOBODY = 1e-9  # a share that is zero but for rounding
MONOTONICITY_LEVEL = 0.01
LEAST_TESTED = 30  # rows near a dose, for their mean to be about normal


@dataclass(frozen=True)
class Seen:
    """The outcome, for the rows of a design of the selection."""

    name: str
    values: Floats  # (n,) NaN where a row is not selected

    @property
    def binary(self) -> bool:
        """Whether it is 0/1."""
        return bool(np.isin(self.values[~np.isnan(self.values)], (0, 1)).all())


def highest_mean(values: Floats, weights: Floats, share: float) -> tuple[float, float]:
    """Return the minimum of q + Σ w·(v − q)₊ / share over the values q, and that q.

    No distribution has Σ w·(q − v)₊ < 0, so such q are passed over. On a steep curve the extreme
    outcomes lie at the window's edges, where weights are negative, and the minimum would seek them.
    """
    order = np.argsort(-values, kind="stable")
    values, weights = values[order], weights[order]
    above = np.cumsum(weights * values) - values * np.cumsum(weights)
    below = above - above[-1] + (values - values[-1]) * weights.sum()
    means = np.where(below < -1e-10, np.inf, values + above / share)
    # Where the minimum is flat, rounding must not choose the quantile.
    best = np.flatnonzero(means <= means.min() + 1e-10)[-1]
    return means[best], values[best]


class Trimmer:
    """Trims one population's outcomes, by the weights behind its curve of the share selected."""

    def __init__(self, analysis: Analysis, seen: Seen) -> None:
        outcome, self.binary = seen.values, seen.binary
        self.analysis, self.plan, self.design = analysis, analysis.plan, analysis.design
        self.population = analysis.curve.population
        self.repeats = cast(list[Calibrated], analysis.curve.repeats)
        widths = self.plan.kernel.widening * analysis.bandwidth
        self.widths = self.population.widened(self.plan.curve, widths)
        self.selected = chosen = self.design.outcome == 1
        centre, spread = moments(outcome[chosen, None], self.design.weights[chosen])
        self.centre, self.spread = float(centre[0]), float(spread[0])
        self.range = outcome[chosen].min(), outcome[chosen].max()
        self.outcome = np.where(chosen, outcome - self.centre, 0) / self.spread

    def trim(self, reliable: Bools) -> Trimming:
        """Estimate the bounds, given the doses at which the share selected is `reliable`."""
        sampling, nan_mask = self.design.sampling, self.analysis.nan_mask
        of_shares = self.analysis.at("corrected")
        shares = moments_of(sampling, nan_mask, of_shares)
        always = np.fmin.reduce(shares.values)
        bounds, cutoffs = np.full((2, 2, len(nan_mask)), np.nan)
        events = np.zeros(len(nan_mask))
        for k in np.flatnonzero(np.isfinite(shares.values) & (always > NOBODY)).tolist():
            values, weights = self._seen_near(k)
            bounds[:, k] = _bounds(values, weights, always)
            kept = _share_kept(shares, k)
            cutoffs[:, k] = [side * highest_mean(side * values, weights, kept)[1] for side in SIDES]
            events[k] = len(values) - np.unique(values, return_counts=True)[1].max()

        ends = (
            self._over_repeats(partial(self._winsorised, side, at))
            for side, at in zip(SIDES, cutoffs, strict=True)
        )
        units = np.concatenate([nan_mask, *[self.spread * nan_mask] * 2])
        means = moments_of(sampling, units, of_shares, *ends)
        ess = self.analysis.diagnostics.ess * np.clip(always, 0, 1)
        found = Trimming(
            bounds=self._in_units(bounds),
            centre=self.centre,
            cutoffs=self.spread * cutoffs,
            means=means,
            ess=ess,
            events=events,
            monotonicity=np.nan,
            reliable=reliable & (ess >= MIN_ESS) & (events >= MIN_EVENTS),
        )
        if not (reliable & (ess >= MIN_ESS))[found.may_be_least].all():  # all rest on that share
            return replace(found, reliable=np.zeros_like(reliable))
        pvalue = self._monotonicity(found.least, reliable)
        holds = not pvalue < MONOTONICITY_LEVEL
        return replace(found, monotonicity=pvalue, reliable=found.reliable & holds)

    def _in_units(self, bounds: Floats) -> Floats:
        """Undo the standardising, whose rounding would turn a bound of 0 into one above it."""
        found, (least, most) = self.centre + self.spread * bounds, self.range
        slack = 1e-10 * self.spread
        return np.select([found < least + slack, found > most - slack], [least, most], found)

    def _seen_near(self, k: int) -> tuple[Floats, Floats]:
        """Return the outcomes seen near a dose, and their weights, averaged over the repeats."""
        fits = [fit for one in self.repeats if (fit := one.weights(k, self.widths[k]))]
        rows, weights = fits[0].rows, np.mean([fit.shares for fit in fits], axis=0)
        return self.outcome[rows][self.selected[rows]], weights[self.selected[rows]]

    def _winsorised(
        self, side: int, cutoffs: Floats, one: Calibrated, k: int, width: Floats
    ) -> Point:
        """Estimate the mean under a dose of S times the outcome, winsorised at its cutoff."""
        if (fit := one.weights(k, width)) is None or np.isnan(cutoffs[k]):
            return Point(np.nan, np.zeros(len(self.outcome)))
        values = side * np.maximum(side * self.outcome[fit.rows], side * cutoffs[k])
        selected = self.selected[fit.rows]
        # Spreading the values about their mean changes the influences, and not the estimate.
        mean = np.average(values, weights=fit.shares * selected)
        factor = 1 if self.binary else one.outcome_curve.skewness_factor(k, width)
        return fit.mean(selected * (mean + factor * (values - mean)))

    def _mean(self, one: Calibrated, k: int, values: Callable[[Ints], Floats]) -> Point:
        if (fit := one.weights(k, self.widths[k])) is None:
            return Point(np.nan, np.zeros(len(self.outcome)))
        return fit.mean(values(fit.rows))

    def _over_repeats(self, point: Callable[[Calibrated, int, Floats], Point]) -> Linearised:
        return Linearised.average(
            self.population.estimate(partial(point, one), self.plan.curve, self.widths, True)
            for one in self.repeats
        )

    def _monotonicity(self, least: int, reliable: Bools) -> float:
        """Test that no kind of row is selected less at another dose than at `least` (ours).

        The assumption implies E[A·(S(t) − S(least))] ≥ 0 for any set A of covariates. At each dose,
        A is where the cross-fitted prediction of S says that it fails, and then each of the user's
        groups, which a learner without products cannot find. The tests are one-sided, and
        Bonferroni's bound joins them. NaN says that there were no such rows.
        """

        def gap(group: Bools | None, one: Calibrated, k: int, width: Floats) -> Point:
            usual, predicted = map(one.predictions.regression, (least, k))
            among = predicted < usual - 1e-9 if group is None else group
            near = [self.population.window(j, self.widths[j]).rows for j in (least, k)]
            # Only those seen at `least` and those not seen here can speak against the assumption.
            events = (among & self.selected)[near[0]].sum(), (among & ~self.selected)[near[1]].sum()
            if min(among[rows].sum() for rows in near) < LEAST_TESTED or min(events) < MIN_EVENTS:
                return Point(0, np.zeros(len(among)))
            values = among * (self.selected - usual)
            here, there = (self._mean(one, j, values.take) for j in (k, least))
            riesz = np.zeros(len(among))
            riesz[here.rows] += here.riesz
            riesz[there.rows] -= there.riesz
            difference = here.influence - there.influence
            return Point(here.value - there.value, difference, slice(None), riesz)

        if not self.design.covariate_names:
            return np.nan
        tested, tails = np.where(reliable, 1.0, np.nan), list[float]()
        for group in (None, *self._groups()):
            gaps = self._over_repeats(partial(gap, group))
            found, enough = with_reliability(self.design.sampling, tested, gaps)
            used = enough & (found.errors > 0)
            tails += [*Distribution(found.df[used]).tail(-found.values[used] / found.errors[used])]
        return float(min(min(tails) * len(tails), 1)) if tails else np.nan

    def _groups(self) -> list[Bools]:
        """Return the members of each group, if this population has several."""
        if not (groups := self.design.groups):
            return []
        present = np.unique(groups.codes[self.population.members])
        return [groups.codes == code for code in present] if len(present) > 1 else []


def _bounds(values: Floats, weights: Floats, always: float) -> list[float]:
    """Return the lower and the upper bound. Negative weights could take them across the mean."""
    mean = np.clip(weights @ values / weights.sum(), values.min(), values.max())
    if weights.sum() < always + 1e-10:
        return [mean, mean]
    return [
        side * max(highest_mean(side * values, weights, always)[0], side * mean) for side in SIDES
    ]


def _share_kept(shares: Moments, k: int) -> float:
    """Return the share that the limits at dose k keep: π, unless next to nothing is cut off.

    A bound is concave in the share trimmed, and steepest at none. Its tangent there would give
    needlessly wide limits, and a tangent anywhere gives valid ones. So they cut off at least one
    standard error of the gap to another dose's share, or what that adds to a negative gap (ours).
    """
    covariance, always = shares.covariance, np.nanmin(shares.values)
    errors = np.sqrt(np.fmax(np.diag(covariance) + covariance[k, k] - 2 * covariance[k], 0))
    kept = np.nanmin(np.maximum(shares.values, shares.values[k]) - errors)
    return float(np.clip(kept, always / 2, always))
