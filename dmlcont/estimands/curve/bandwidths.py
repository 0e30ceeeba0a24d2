"""Choosing the bandwidth by the paper's plug-in formulas, and the slope's at a sharp bend."""

from collections.abc import Callable

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.curve.kernel_score import Form
from dmlcont.estimands.curve.repeats import Curve
from dmlcont.estimands.curve.windows import has_support
from dmlcont.inference import Linearised, variance_of

LIMITS = (0.25, 1.5)  # times the pilot: 0.5 to 3 times the rule of thumb
UNDERSMOOTHING = 0.8  # the paper's, for Job Corps
FINEST = 0.8  # of the distance to the fourth nearest dose
NARROWEST = 0.7  # of the curve's width; the bias, of order h⁴, is then a quarter of what it was


def choose_bandwidths(curve: Curve) -> tuple[Floats, list[Floats]]:
    """Return the bandwidths (m, d) on the smoothing scale: the curve's, and each slope's.

    The rules rest on the plug-in optimum h* of Colangelo and Lee (2023), in `_amse_optimum`:

        rule_of_thumb  theirs: σ·n^(−1/(d+4))
        undersmooth    theirs: 0.8·h*, with the variance and squared bias averaged over the grid
        pointwise      theirs, with our pilot and limits: h* at each dose, and for each slope
        auto           ours: h* with those averaged over the pilot grid, within the limits

    Under "auto", the slopes take the curve's bandwidth times `_slope_factor`.
    """
    plan, factor = curve.plan, _curve_factor(curve)
    for repeats in zip(*(one.companions() for one in curve.repeats), strict=True):
        factor = np.minimum(factor, _curve_factor(Curve(curve.population, repeats, curve.method)))
    rule, of_curve = plan.smoothing.rule, _widths(curve, factor)
    if not (plan.above and curve.method.smooths and plan.smoothing.adapts):
        return of_curve, [of_curve] * len(plan.above)
    if rule == "auto":
        return of_curve, [_widths(curve, factor * _slope_factor(curve, factor))] * len(plan.above)
    return of_curve, [_pointwise_slope(curve, j) for j in range(len(plan.above))]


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


def _slope_factor(curve: Curve, factor: Floats | float) -> float:
    """Return the slope's width as a share of the curve's: under 1 where the curve bends sharply.

    The plug-in rule sees the second derivative, and not the bias that the correction leaves, which
    a slope magnifies. As in Lepski's method, that bias shows in the gap between the corrected
    estimates at h and 2h. With Q its mean squared t over the pilot grid, the share is the
    estimator's `sharp_bend` / Q, kept from `NARROWEST` to 1. The rule is ours.
    """
    tuning, width = curve.plan.tuning, factor * _pilot_width(curve) * curve.plan.narrowing
    narrow, wide = (_at_least_resolution(curve, tuning, multiple * width) for multiple in (1, 2))

    def gap(points: slice, places: slice) -> Linearised:
        first, second = (curve.at(points, h[places], "corrected") for h in (narrow, wide))
        return first.difference(second, np.ones(len(first.values)))

    gaps, variance = curve.with_variance(tuning, gap)
    # A gap that is rounding error is no evidence, however small its variance.
    least = (1e-6 * curve.design.outcome.std()) ** 2
    used = _usable(curve, narrow) & (variance > 0) & np.isfinite(gaps)
    evidence = np.sum(gaps[used] ** 2 / (variance[used] + least)) / max(used.sum(), 1)
    sharp = curve.repeats[0].sharp_bend
    return max(float(sharp / max(evidence, sharp)), NARROWEST)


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
