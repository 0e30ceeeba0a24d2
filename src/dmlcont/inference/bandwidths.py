"""Choosing the bandwidth by the paper's plug-in formulas."""

from collections.abc import Callable

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.estimators import Estimate, Form
from dmlcont.inference.covariance import mean_and_variance
from dmlcont.inference.curve import Curve
from dmlcont.inference.diagnostics import support
from dmlcont.plan.kernels import KERNELS

LIMITS = (0.25, 1.5)  # times the pilot: 0.5 to 3 rules of thumb
UNDERSMOOTHING = 0.8
NEAR_EDGE = 0.875


def curve_bandwidth(curve: Curve) -> Floats:
    """Return the curve's bandwidth (m, d) on the smoothing scale."""
    plan, rule = curve.plan, curve.plan.smoothing.rule
    factor: Floats | float = 1.0
    if rule in ("auto", "pointwise", "undersmooth") and curve.method != "regression":
        form: Form = "conventional" if rule == "undersmooth" else "boundary"
        variance, bias = _pilot(curve, lambda h: curve.at(plan.tuning, h, form))
        if rule != "pointwise":
            usable = support(curve, plan.tuning, plan.pilot)[1]
            usable |= not usable.any()
            variance, bias = variance[usable].mean(), bias[usable].mean()
        factor = _optimum(variance, bias, len(plan.pilot))
        if rule == "auto" and _crosses_edge(curve, np.clip(factor, *LIMITS) * plan.pilot):
            factor = NEAR_EDGE * factor
        factor = UNDERSMOOTHING * factor if rule == "undersmooth" else np.clip(factor, *LIMITS)
    return _widths(curve, factor)


def slope_bandwidth(curve: Curve, treatment: int, of_curve: Floats) -> Floats:
    """Return the slope's bandwidth (m, d): the curve's, unless the rule is "pointwise"."""
    plan = curve.plan
    if plan.smoothing.rule != "pointwise" or curve.method == "regression":
        return of_curve
    variance, bias = _pilot(curve, lambda h: curve.slope(treatment, h, "boundary"))
    factor = _optimum(variance, bias, len(plan.pilot) + 2)
    return _widths(curve, np.clip(factor, *LIMITS))


def _crosses_edge(curve: Curve, bandwidth: Floats) -> bool:
    """Say whether the correction's wider window passes an end of the doses, on the pilot grid.

    The two widths then have different boundary kernels, so not all of the bias cancels.
    """
    plan = curve.plan
    points, window = (
        plan.points[plan.tuning],
        2 * bandwidth * KERNELS[curve.plan.smoothing.kernel].reach,
    )
    return bool(np.any((points - window < plan.low) | (points + window > plan.high)))


def _widths(curve: Curve, factor: Floats | float) -> Floats:
    """Scale the pilot. Our own rules go no finer than a rounded dose's spacing."""
    plan = curve.plan
    widths = np.broadcast_to(factor, len(plan.grid))[:, None] * plan.pilot
    if plan.smoothing.rule in ("auto", "pointwise"):
        return np.maximum(
            widths,
            plan.spacing(plan.points[plan.curve]) / KERNELS[curve.plan.smoothing.kernel].reach,
        )
    return widths


def _pilot(curve: Curve, at: Callable[[Floats], Estimate]) -> tuple[Floats, Floats]:
    """Return the variance and the squared bias (h²B̂)² at the pilot bandwidth."""
    narrow, variance = mean_and_variance(at(curve.plan.pilot), curve.design)
    wide, _ = mean_and_variance(at(2 * curve.plan.pilot), curve.design)
    return variance, ((wide - narrow) / 3) ** 2


def _optimum(variance: Floats, squared_bias: Floats, order: int) -> Floats:
    """Minimise variance / c^order + squared_bias · c⁴ over the multiple c of the pilot.

    This is the paper's h*, with order d for the curve and d + 2 for the slope.
    """
    ratio = np.divide(
        order * variance, 4 * squared_bias, out=np.ones_like(variance), where=squared_bias > 0
    )
    return ratio ** (1 / (order + 4))
