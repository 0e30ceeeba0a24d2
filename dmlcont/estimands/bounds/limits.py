"""Confidence limits for a value that lies between two bounds."""

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.bounds.findings import Trimming
from dmlcont.inference import Distribution, Moments, combine_moments, limits_at
from dmlcont.inference.bands import check_alpha

STEPS = 40  # each at least halves the error in a tail probability


def bounds_at(found: Trimming, rows: Ints, reference: int | None) -> Floats:
    """Return the bounds (2, r) at some doses, or those on their effects against a reference.

    An effect lies between lower(t) − upper(t₀) and upper(t) − lower(t₀).
    """
    return found.bounds[:, rows] - (0 if reference is None else found.bounds[::-1, [reference]])


def limits_of(
    found: Trimming, rows: Ints, reference: int | None, alpha: float, is_risk: bool
) -> Floats:
    """Return the limits (2, r) that go with `bounds_at`.

    They are those of Imbens and Manski (2004), which cover the true value wherever it lies between
    the bounds. Ours: nobody knows which dose has the least selection, so each dose is taken for it
    in turn, and the outermost limits count. The true dose's are then always among them.
    """
    bounds, check = bounds_at(found, rows, reference), check_alpha(alpha)
    if np.isnan(found.bounds).all():
        return bounds
    lower, upper = _linearised(found, rows, reference, found.least)
    errors = np.maximum(lower.errors, upper.errors)
    width = np.divide(bounds[1] - bounds[0], errors, out=np.zeros(len(rows)), where=errors > 0)
    tail = imbens_manski_tail(width, np.minimum(lower.df, upper.df), check)
    limits = bounds.copy()
    for least in np.flatnonzero(np.isfinite(found.shares)).tolist():
        ends = _linearised(found, rows, reference, least)
        for side, outermost in enumerate((np.fmin, np.fmax)):
            end = ends[side]
            critical = Distribution(end.df).quantile(tail)
            if is_risk:
                own = _limits_of_risk(end, critical, is_trimmed=rows != least)
            else:
                own = np.array(limits_at(end.values, end.errors, critical, False))
            limits[side] = outermost(limits[side], own[side])
    return np.where(np.isnan(errors), np.nan, limits)


def _limits_of_risk(end: Moments, critical: Floats, is_trimmed: Bools) -> Floats:
    """Return Wilson's limits (2, r) of a bound on a risk; if trimmed, at least the usual ones.

    Wilson's take the variance to vanish at 0 and 1, as a proportion's does. A trimmed bound's does
    not: it is 0 if the events are no more than the share cut off, and both of those are estimated.
    """
    values = np.clip(end.values, 0, 1)
    with np.errstate(invalid="ignore"):  # a bound of exactly 0 or 1 is its own limit
        wilson = np.where(end.errors == 0, values, limits_at(values, end.errors, critical, True))
    low, high = np.clip(limits_at(values, end.errors, critical, False), 0, 1)
    return np.where(is_trimmed, [np.minimum(wilson[0], low), np.maximum(wilson[1], high)], wilson)


def imbens_manski_tail(width: Floats, df: Floats, alpha: float) -> Floats:
    """Solve P(T > c) + P(T > c + width) = α, and return P(T > c).

    The width is that of the bounds, in standard errors. Where they meet the limits are two-sided,
    and where they lie far apart one-sided.
    """
    distribution, tail = Distribution(df), np.full(len(width), alpha / 2)
    for _ in range(STEPS):
        tail = (tail + alpha - distribution.tail(distribution.quantile(tail) + width)) / 2
    return tail


def _linearised(found: Trimming, rows: Ints, reference: int | None, least: int) -> list[Moments]:
    """Return the moments of both bounds by the delta method, with π the share at `least`.

    With W(t) the mean of S times the outcome winsorised at q, a bound is q + (W(t) − q·s(t)) / π.
    """
    m, always = len(found.shares), found.shares[least]
    excess = found.means.values[m:].reshape(2, m) - found.cutoffs * found.shares
    values, doses = found.centre + found.cutoffs + excess / always, np.arange(m)
    gradients = np.zeros((2, m, 3 * m))
    for side in range(2):
        gradients[side, doses, (1 + side) * m + doses] = 1 / always
        gradients[side, doses, doses] = -found.cutoffs[side] / always
        gradients[side, :, least] -= excess[side] / always**2
    if reference is not None:
        values, gradients = (each - each[::-1, [reference]] for each in (values, gradients))
    each = (combine_moments(found.means, np.nan_to_num(matrix[rows])) for matrix in gradients)
    return [
        Moments(value[rows], one.covariance, one.df)
        for value, one in zip(values, each, strict=True)
    ]
