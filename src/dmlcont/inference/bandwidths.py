"""Choosing the bandwidth by the paper's plug-in formulas."""

from collections.abc import Callable

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.estimators import Form, Linearised
from dmlcont.inference.curve import Curve
from dmlcont.inference.moments import variance_of
from dmlcont.inference.support import has_support

LIMITS = (0.25, 1.5)  # times the pilot: 0.5 to 3 rules of thumb
UNDERSMOOTHING = 0.8  # the paper's, for Job Corps
FINEST = 0.8  # of the distance to the fourth nearest dose


def curve_bandwidth(curve: Curve) -> Floats:
    """Return the curve's bandwidth (m, d) on the smoothing scale."""
    plan, rule = curve.plan, curve.plan.smoothing.rule
    factor: Floats | float = 1.0
    if rule in ("auto", "pointwise", "undersmooth") and curve.method.smooths:
        form: Form = "conventional" if rule == "undersmooth" else "pilot"
        variance, bias = _pilot(curve, lambda h: curve.at(plan.tuning, h, form))
        if rule != "pointwise":
            widths = _resolving(curve, plan.tuning, _pilot_width(curve))
            usable = (
                has_support(curve.population, plan.tuning, widths) & ~plan.own_rows[plan.tuning]
            )
            usable |= not usable.any()
            variance, bias = variance[usable].mean(), bias[usable].mean()
        factor = _optimum(variance, bias, len(plan.pilot))
        factor = UNDERSMOOTHING * factor if rule == "undersmooth" else np.clip(factor, *LIMITS)
    return _widths(curve, factor)


def slope_bandwidth(curve: Curve, treatment: int, of_curve: Floats) -> Floats:
    """Return the slope's bandwidth (m, d): the curve's, unless the rule is "pointwise"."""
    plan = curve.plan
    if plan.smoothing.rule != "pointwise" or not curve.method.smooths:
        return of_curve
    variance, bias = _pilot(curve, lambda h: curve.slope(treatment, h, "pilot"))
    factor = _optimum(variance, bias, len(plan.pilot) + 2)
    return _widths(curve, np.clip(factor, *LIMITS))


def fine_bandwidth(curve: Curve, of_curve: Floats) -> Floats:
    """Return the curve's typical bandwidth at each dose that the smoothed curve is fitted to."""
    assert curve.plan.fine
    return _resolving(curve, curve.plan.fine, np.median(of_curve, axis=0))


def _pilot_width(curve: Curve) -> Floats:
    """Return the plan's pilot (d,), made wider for a group by the rule of thumb."""
    plan = curve.plan
    if plan.smoothing.rule == "fixed":
        return plan.pilot
    share = max(curve.population.smooth.sum(), 1) / plan.smooth.sum()
    return plan.pilot * share ** (-1 / (len(plan.pilot) + 4))


def _widths(curve: Curve, factor: Floats | float) -> Floats:
    widths = np.broadcast_to(factor, len(curve.plan.grid))[:, None] * _pilot_width(curve)
    return _resolving(curve, curve.plan.curve, widths * curve.plan.narrowing)


def _resolving(curve: Curve, columns: slice, widths: Floats) -> Floats:
    """Keep our own rules from going finer than a rounded dose can show."""
    plan = curve.plan
    reach = curve.population.distinct.reach(plan.points[columns]) / plan.kernel.reach
    return np.maximum(widths, FINEST * reach * plan.smoothing.adapts)


def _pilot(curve: Curve, at: Callable[[Floats], Linearised]) -> tuple[Floats, Floats]:
    """Return the variance and the squared bias (h²B̂)² at the pilot bandwidth."""
    found = at(_pilot_width(curve))
    narrow, variance = found.values, variance_of(curve.design.sampling, found)
    del found  # its influences are large
    return variance, ((at(2 * _pilot_width(curve)).values - narrow) / 3) ** 2


def _optimum(variance: Floats, squared_bias: Floats, order: int) -> Floats:
    """Minimise variance / c^order + squared_bias · c⁴ over the multiple c of the pilot.

    This is the paper's h*, with order d for the curve and d + 2 for the slope.
    """
    ratio = np.divide(
        order * variance, 4 * squared_bias, out=np.ones_like(variance), where=squared_bias > 0
    )
    return ratio ** (1 / (order + 4))
