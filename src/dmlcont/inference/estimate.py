"""From stored nuisances to every number of a fit."""

from collections.abc import Callable, Sequence

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.crossfit import Nuisances
from dmlcont.crossfit.workers import quiet_single_thread
from dmlcont.data import Design
from dmlcont.estimators import Estimate, Form
from dmlcont.estimators.paper import PaperScores
from dmlcont.inference.bandwidths import curve_bandwidth, slope_bandwidth
from dmlcont.inference.covariance import mean_and_covariance, mean_and_variance
from dmlcont.inference.curve import Curve
from dmlcont.inference.diagnostics import diagnose, support
from dmlcont.inference.findings import Effect, Findings, Moments, Sensitivity
from dmlcont.inference.histogram import histogram
from dmlcont.plan import Plan

SENSITIVITY_FACTORS = np.array([0.5, 0.75, 1.0, 1.25, 1.5])


@quiet_single_thread()
def estimate(design: Design, plan: Plan, splits: Sequence[Nuisances], method: str) -> Findings:
    """Choose the bandwidth, and estimate the curve and its slopes in the user's units."""
    curve = Curve(design, plan, [PaperScores(design, plan, s, method) for s in splits], method)
    bandwidth = curve_bandwidth(curve)
    diagnostics, supported = diagnose(curve, bandwidth)
    blank = np.where(supported, 1.0, np.nan)
    stretch = plan.scale.derivative(plan.grid)  # the chain rule, back to the doses' units

    def effect(at: Callable[[Form], Estimate], width: Floats, factor: Floats) -> Effect:
        def summarise(form: Form) -> Moments:
            found = mean_and_covariance(at(form), design)
            covariance = found.covariance * np.outer(factor, factor)
            return Moments(found.values * factor, covariance * _has_errors(method))

        return Effect(summarise("corrected"), summarise("conventional"), width / stretch)

    def slope(j: int) -> Effect:
        width = slope_bandwidth(curve, j, bandwidth)
        return effect(lambda form: curve.slope(j, width, form), width, blank * stretch[:, j])

    treatments = range(len(design.treatments))
    return Findings(
        grid=plan.grid,
        curve=effect(lambda form: curve.at(plan.curve, bandwidth, form), bandwidth, blank),
        slopes=tuple(slope(j) for j in treatments),
        steps=np.column_stack([plan.step(j) for j in treatments]) / stretch,
        sensitivity=_sensitivity(curve, bandwidth, blank),
        diagnostics=diagnostics,
        histograms=tuple(
            histogram(design.dose[:, j], plan.grid[:, j], design.weights) for j in treatments
        ),
        split_spread=_split_spread(curve, bandwidth) * blank,
    )


def _has_errors(method: str) -> float:
    """Return NaN for the regression estimator, whose scores leave out the learner's error."""
    return np.nan if method == "regression" else 1.0


def _sensitivity(curve: Curve, bandwidth: Floats, blank: Floats) -> Sensitivity:
    values, errors = [], []
    for factor in SENSITIVITY_FACTORS:
        at = curve.at(curve.plan.curve, factor * bandwidth, "corrected")
        mean, variance = mean_and_variance(at, curve.design)
        kept = blank
        if factor < 1:  # a narrower window may be empty
            kept = np.where(support(curve, curve.plan.curve, factor * bandwidth)[1], blank, np.nan)
        values.append(mean * kept)
        errors.append(np.sqrt(variance) * kept * _has_errors(curve.method))
    return Sensitivity(SENSITIVITY_FACTORS.copy(), np.array(values), np.array(errors))


def _split_spread(curve: Curve, bandwidth: Floats) -> Floats:
    plan = curve.plan
    if len(curve.repeats) == 1:
        return np.full(len(plan.grid), np.nan)
    curves = [one.at(plan.curve, bandwidth, "corrected").values for one in curve.repeats]
    return np.std(curves, axis=0, ddof=1)
