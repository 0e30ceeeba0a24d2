"""Choosing the bandwidth by the paper's plug-in formulas, and allowing for a sharp bend."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.curve.kernel_score import Form
from dmlcont.estimands.curve.repeats import Curve
from dmlcont.estimands.curve.windows import has_support
from dmlcont.inference import Linearised, moments_of, variance_of

LIMITS = (0.25, 1.5)  # times the pilot: 0.5 to 3 times the rule of thumb
UNDERSMOOTHING = 0.8  # the paper's, for Job Corps
FINEST = 0.8  # of the distance to the fourth nearest dose
# Noise alone gives a mean squared t of 1 in `_bend_allowance`, and a gentle wave under 2.
SHARP_BEND = 1.7
MOST_ALLOWANCE = 1.5  # at a plug-in bandwidth, a slope's bias stays near one standard error


def choose_bandwidths(curve: Curve) -> tuple[Floats, list[Floats], float]:
    """Return the curve's bandwidth (m, d), each slope's, and the slopes' `_bend_allowance`.

    Bandwidths are on the smoothing scale. The rules rest on the plug-in optimum h* of Colangelo and
    Lee (2023), in `_amse_optimum`:

        rule_of_thumb  theirs: σ·n^(−1/(d+4))
        undersmooth    theirs: 0.8·h*, with the variance and squared bias averaged over the grid
        pointwise      theirs, with our pilot and limits: h* at each dose, and for each slope
        auto           ours: h* with those averaged over the pilot grid, within the limits
    """
    plan, factor = curve.plan, _curve_factor(curve)
    for repeats in zip(*(one.companions() for one in curve.repeats), strict=True):
        factor = np.minimum(factor, _curve_factor(Curve(curve.population, repeats, curve.method)))
    rule, of_curve = plan.smoothing.rule, _widths(curve, factor)
    if not (plan.above and curve.method.smooths and plan.smoothing.adapts):
        return of_curve, [of_curve] * len(plan.above), 1.0
    if rule == "auto":
        return of_curve, [of_curve] * len(plan.above), _bend_allowance(curve, factor)
    return of_curve, [_pointwise_slope(curve, j) for j in range(len(plan.above))], 1.0


def _curve_factor(curve: Curve) -> Floats | float:
    """Return the curve's bandwidth as a multiple of the pilot."""
    plan, rule = curve.plan, curve.plan.smoothing.rule
    factor: Floats | float = 1.0
    if rule in ("auto", "pointwise", "undersmooth") and curve.method.smooths:
        form: Form = "conventional" if rule == "undersmooth" else "pilot"
        variance, bias = _variance_and_bias(curve, lambda h: curve.at(plan.tuning, h, form))
        if rule != "pointwise":
            usable = _usable(curve, _at_least_resolution(curve, plan.tuning, _pilot_width(curve)))
            variance, bias = variance[usable].mean(), bias[usable].mean()
        factor = _amse_optimum(variance, bias, len(plan.pilot))
        factor = UNDERSMOOTHING * factor if rule == "undersmooth" else np.clip(factor, *LIMITS)
    return factor


def _usable(curve: Curve, widths: Floats) -> Bools:
    """Say which doses of the pilot grid can speak for a width; all, if none can."""
    plan = curve.plan
    usable = has_support(curve.population, plan.tuning, widths) & ~plan.own_rows[plan.tuning]
    return usable | (not usable.any())


def _bend_allowance(curve: Curve, factor: Floats | float) -> float:
    """Return the factor on the slopes' standard errors: over 1 where the curve bends sharply.

    The plug-in rule sees the second derivative, and not the bias that the correction leaves, which
    a slope magnifies. As in Lepski's method, that bias shows in the gap between the corrected
    estimates at h and 2h. Let Q be the mean squared t of the gap's changes between neighbours on
    the pilot grid. The variance is multiplied by 1 + Q − `SHARP_BEND`, within limits. That gives
    less error and shorter intervals than a narrower bandwidth that covers as often. It is ours.
    """
    if curve.population.is_vast:  # the bias over the standard error falls as n^(−3/5)
        return 1.0
    plan = curve.plan
    tuning, width = plan.tuning, factor * _pilot_width(curve) * plan.narrowing
    narrow, wide = (_at_least_resolution(curve, tuning, multiple * width) for multiple in (1, 2))
    first, second = (replace(curve.at(tuning, h, "corrected"), riesz=None) for h in (narrow, wide))
    used = _usable(curve, narrow) & np.isfinite(first.values + second.values)
    difference = first.difference(second, np.ones(len(used)))
    gaps = moments_of(curve.design.sampling, np.where(used, 1, np.nan), difference)

    places = np.column_stack([np.unique(t, return_inverse=True)[1] for t in plan.points[tuning].T])
    adjacent = np.abs(places[:, None] - places).sum(axis=2) == 1
    a, b = np.nonzero(np.triu(adjacent & np.outer(used, used)))
    variance = gaps.covariance[a, a] + gaps.covariance[b, b] - 2 * gaps.covariance[a, b]
    # A gap that is rounding error is no evidence, however small its variance.
    least = (1e-6 * curve.design.outcome.std()) ** 2
    evidence = np.nansum((gaps.values[a] - gaps.values[b]) ** 2 / (np.abs(variance) + least))
    return float(np.sqrt(np.clip(1 + evidence / max(len(a), 1) - SHARP_BEND, 1, MOST_ALLOWANCE**2)))


def _pointwise_slope(curve: Curve, treatment: int) -> Floats:
    variance, bias = _variance_and_bias(curve, lambda h: curve.slope(treatment, h, "pilot"))
    factor = _amse_optimum(variance, bias, len(curve.plan.pilot) + 2)
    return _widths(curve, np.clip(factor, *LIMITS))


def fine_bandwidth(curve: Curve, of_curve: Floats) -> Floats:
    """Return the curve's typical bandwidth at each dose that the smoothed curve is fitted to."""
    assert curve.plan.fine
    return _at_least_resolution(curve, curve.plan.fine, np.median(of_curve, axis=0))


def _pilot_width(curve: Curve) -> Floats:
    """Return the plan's pilot (d,), made wider for a group by the rule of thumb."""
    plan = curve.plan
    if plan.smoothing.rule == "fixed":
        return plan.pilot
    share = max(curve.population.smooth.sum(), 1) / plan.smooth.sum()
    return plan.pilot * share ** (-1 / (len(plan.pilot) + 4))


def _widths(curve: Curve, factor: Floats | float) -> Floats:
    widths = np.broadcast_to(factor, len(curve.plan.grid))[:, None] * _pilot_width(curve)
    return _at_least_resolution(curve, curve.plan.curve, widths * curve.plan.narrowing)


def _at_least_resolution(curve: Curve, columns: slice, widths: Floats) -> Floats:
    """Keep our own rules from going finer than a rounded dose can show."""
    plan = curve.plan
    reach = curve.population.distinct.reach(plan.points[columns]) / plan.kernel.reach
    return np.maximum(widths, FINEST * reach * plan.smoothing.adapts)


def _variance_and_bias(curve: Curve, at: Callable[[Floats], Linearised]) -> tuple[Floats, Floats]:
    """Return the variance, and the squared bias (h²B̂)² = ((β̂_2h − β̂_h)/3)², at the pilot h."""
    found = at(_pilot_width(curve))
    narrow, variance = found.values, variance_of(curve.design.sampling, found)
    del found  # its influences are large
    return variance, ((at(2 * _pilot_width(curve)).values - narrow) / 3) ** 2


def _amse_optimum(variance: Floats, squared_bias: Floats, order: int) -> Floats:
    """Return the multiple c of the pilot that minimises the asymptotic MSE, V/cᵏ + B²c⁴.

    It is c = (kV / 4B²)^(1/(k+4)), which gives the h* of Colangelo and Lee (2023). The order k is d
    for the curve, and d + 2 for the slope.
    """
    ratio = np.divide(
        order * variance, 4 * squared_bias, out=np.ones_like(variance), where=squared_bias > 0
    )
    return ratio ** (1 / (order + 4))
