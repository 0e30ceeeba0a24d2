"""Where the curve may jump or kink, which a spline would smooth over. The rules are ours."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import NOTHING, Floats, Ints, mean_products
from dmlcont.data import Design
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.shift.basis import count_doses, count_knots
from dmlcont.estimands.shift.findings import MOST_OUTSIDE
from dmlcont.estimands.shift.support import FILLED_ROWS, Support
from dmlcont.inference import Linearised, wald
from dmlcont.plan.basis import decorrelated
from dmlcont.plan.splines import NaturalSplineBasis

MOST_JUMPS, MOST_KINKS = 3, 4
JUMP_LEVEL = 1e-5  # for the best of all places, which is why it is so low
PLACES_WITHIN = 14  # of the best place's χ², for another place to be possible too


@dataclass(frozen=True)
class Jump:
    """The curve steps at the dose `at`, or anywhere between `low` and `high`."""

    at: float
    low: float
    high: float

    def unsettles(self, support: Support, new: Floats, weights: Floats) -> bool:
        """Say whether too many of the rows that move could land on either side of it."""
        moved = weights * (new != support.dose)
        unsure = (new > self.low) & (new < self.high) & ~np.isin(new, support.filled)
        return bool(moved @ unsure > MOST_OUTSIDE * moved.sum())


@dataclass(frozen=True)
class Breaks:
    """The functions of the dose that some shifts need beside a spline."""

    doses: Floats  # the distinct ones
    values: Floats  # each gets an indicator, which is joined to its neighbours by straight lines
    kinks: Floats  # each gets (T − c)₊
    steps: Floats  # each gets 1{T ≥ c}

    @classmethod
    def of(cls, support: Support, news: Sequence[Floats], jumps: Sequence[Jump]) -> "Breaks":
        """Take the well-filled values that rows leave or reach, the thresholds, and the jumps."""
        dose, filled = support.dose, np.setdiff1d(support.filled, support.heaps)
        touched = np.concatenate([each[new != dose] for new in news for each in (dose, new)])
        values = filled[np.isin(filled, touched)]
        kinks = np.unique(np.concatenate([_thresholds(support, new) for new in news]))
        return cls(support.distinct, values, kinks, np.array([jump.at for jump in jumps]))

    def __len__(self) -> int:
        return len(self.values) + len(self.kinks) + len(self.steps)

    def __call__(self, dose: Floats, rows: Ints | None = None) -> Floats:
        at = [np.interp(dose, self.doses, 1.0 * (self.doses == value)) for value in self.values]
        column = dose[:, None]
        return np.column_stack([column >= self.steps, np.maximum(column - self.kinks, 0), *at])


def _thresholds(support: Support, new: Floats) -> Floats:
    """Find the doses at which a shift gathers rows, or at which it starts or stops moving them."""
    if not support.has_interval:
        return np.empty(0)
    dose, moved = support.dose, new != support.dose
    ends, first, codes, counts = np.unique(new[moved], True, True, True)
    mixed = np.bincount(codes, dose[moved] != dose[moved][first][codes], len(ends)) > 0
    found = ends[mixed & (counts > MOST_OUTSIDE * moved.sum())]
    if moved.any() and not moved.all():
        stay = dose[~moved]
        for end, side in ((dose[moved].min(), -1), (dose[moved].max(), 1)):
            # An end counts if many stay beyond it, and no gathering dose stands for it already.
            beyond = side * (stay - end)
            if np.sum(beyond > 0) >= FILLED_ROWS:
                gap = np.sort(beyond[beyond > 0])[FILLED_ROWS - 1]
                found = found if np.any(np.abs(found - end) <= gap) else np.append(found, end)
    smooth = dose[support.is_smooth(dose)]
    kept = [c for c in found if min(np.sum(smooth < c), np.sum(smooth > c)) >= FILLED_ROWS]
    return np.array(kept[:MOST_KINKS])


def find_jumps(design: Design, support: Support, smoothed: Floats) -> list[Jump]:
    """Search the doses for steps in the outcome, one at a time, given them on the smoothing scale.

    Y is regressed on the covariates, the fixed effects, the heaps and a spline with twice the usual
    knots. The step that would lower the squared residuals most is kept if a robust score test of
    it rejects. Its place converges at the rate 1/n, and is taken as known.
    """
    dose, weights, jumps = support.dose, design.weights, list[Jump]()
    smooth = support.is_smooth(dose)
    if smooth.sum() < 4 * FILLED_ROWS or support.low >= support.high:
        return jumps
    n_knots = 2 * count_knots(count_doses(design, np.flatnonzero(smooth)))
    spline = NaturalSplineBasis(smoothed[smooth], weights[smooth], n_knots)(smoothed)
    columns = [dose, *(1.0 * (dose == heap) for heap in support.heaps), *spline.T]
    within = Within(design, linear=True)
    outcome = within(design.outcome[:, None] - np.average(design.outcome, weights=weights))
    while len(jumps) < MOST_JUMPS:
        terms = decorrelated(columns, weights)
        swept = within(terms)
        residuals = unexplained(outcome, swept, weights)[:, 0]
        if weights @ residuals**2 <= NOTHING * (weights @ outcome[:, 0] ** 2):
            break
        if (jump := _best_step(dose, terms, residuals, weights)) is None:
            break
        columns.append(step := 1.0 * (dose >= jump.at))
        left = unexplained(
            within(step[:, None] - np.average(step, weights=weights)), swept, weights
        )
        if (
            not wald(design.sampling, score_of(left, residuals * within.inflation, weights))[2]
            < JUMP_LEVEL
        ):
            break
        jumps.append(jump)
    return jumps


def _best_step(dose: Floats, terms: Floats, residuals: Floats, weights: Floats) -> Jump | None:
    """Scan all places by cumulative sums, given orthonormal terms of the dose."""
    order = np.argsort(dose, kind="stable")
    t, shares = dose[order], weights[order] / weights.sum()
    last = np.flatnonzero(np.diff(t))  # the last row below each place
    last = last[(last >= FILLED_ROWS - 1) & (last < len(t) - FILLED_ROWS)]
    below = np.cumsum(shares)[last]
    variance = below * (1 - below)
    for term in terms.T:
        variance -= np.cumsum(shares * term[order])[last] ** 2
    last, variance = last[variance > NOTHING], variance[variance > NOTHING]
    if not last.size:
        return None
    gain = np.cumsum(shares * residuals[order])[last] ** 2 / variance
    gain /= shares**2 @ residuals[order] ** 2
    peak = np.cumsum(gain < gain.max() / 4)  # a deep dip parts this jump from any other
    near = last[(gain >= gain.max() - PLACES_WITHIN) & (peak == peak[gain.argmax()])]
    return Jump(t[last[gain.argmax()] + 1], t[near[0]], t[near[-1] + 1])


def unexplained(values: Floats, regressors: Floats, weights: Floats) -> Floats:
    """Return what least squares on some regressors leaves of each column, or zero if nothing."""
    sizes = np.sqrt(np.mean(regressors**2, axis=0))
    if not sizes.any():
        return values
    terms = regressors[:, sizes > 0] / sizes[sizes > 0]
    inverse = np.linalg.pinv(mean_products(terms, terms, weights), 1e-10, hermitian=True)
    left = values - terms @ (inverse @ mean_products(terms, values, weights))
    return left * (left.var(axis=0) > NOTHING * values.var(axis=0))


def score_of(terms: Floats, residuals: Floats, weights: Floats) -> Linearised:
    """Return mean(z·e) for some terms z that a regression left out, which a score test needs."""
    scores = terms * residuals[:, None]
    return Linearised(np.average(scores, axis=0, weights=weights), scores, riesz=terms)
