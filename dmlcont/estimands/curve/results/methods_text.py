"""The paragraph on how a curve was fitted, after its first sentence."""

from collections.abc import Iterator

import numpy as np

from dmlcont.estimands.average_effect.contribution import contribution
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.curve.findings import slope_name
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results import Quantity, p_text, span
from dmlcont.results.methods_text import LEARNERS, inference_sentences, learner_sentence

DENSITIES = {
    "auto": "the mean of the MultiGPS estimate and a location-scale estimate",
    "multigps": "the MultiGPS estimate",
    "regps": "the ReGPS estimate",
    "location_scale": "a location-scale estimate",
    "kernel": "a kernel estimate",
    "marginal": "its kernel density",
    "known": "taken as known",
}
RULES = {
    "auto": ", which minimises the estimated mean squared error over the doses",
    "pointwise": ", which minimises the estimated mean squared error at each dose",
    "undersmooth": ", which is 0.8 times the estimated optimum",
    "rule_of_thumb": ", from a rule of thumb",
}


def curve_sentences(curve: DoseView) -> Iterator[str]:
    """Describe the estimator, the nuisances, the smoothing and the inference."""
    yield from _estimator(curve)
    yield from nuisance_sentences(curve)
    yield from smoothing_sentences(curve)
    yield from inference_sentences(curve.info, curve.has_errors)


def _estimator(curve: DoseView) -> Iterator[str]:
    info, dose = curve.info, " and ".join(curve.info.treatments)
    yield info.method_class.citation.format(dose=dose)
    if np.isfinite(p := curve.findings.additivity):
        yield f"A test of that assumption gives {p_text(p)}."
    if info.groups:
        yield f"We also estimate a curve within each of the {len(info.groups)} groups of {info.by}."
    if info.instruments:
        effective = "effective F, after Montiel Olea and Pflueger (2013),"
        strength = effective if info.small_sample else "robust F"
        yield (
            f"We instrument {dose} with {' and '.join(info.instruments)}, by a control function; "
            f"the first stage's {strength} is {curve.findings.first_stage:.1f}."
        )
    if AVERAGE in curve.findings.quantities:
        kind = "instrumented coefficient" if info.instruments else "coefficient"
        method = info.method_class
        yield f"The average effect is the {kind} of {dose} in {method.average_model}."
        yield from contribution(curve.findings, info, curve.findings.bends, method.regression)


def nuisance_sentences(curve: DoseView) -> Iterator[str]:
    """Describe the learner and the density."""
    info = curve.info
    if info.n_covariates or not info.method_class.is_additive:
        yield learner_sentence(info, info.method_class.nuisances.outcome)
    if info.method_class.reweights and not curve.has_arms:
        floor = f", floored at {info.density_floor:g} of its mean" * (info.density_floor > 0)
        yield f"The conditional density of the dose is {_density_words(info.density)}{floor}."


def _density_words(name: str) -> str:
    """Spell out a density's name, which has its learner in brackets if that is its own."""
    kind, _, learner = name.removesuffix(")").partition(" (")
    if kind not in DENSITIES:
        return f"given by {name}"
    return DENSITIES[kind] + f", fitted by {LEARNERS.get(learner, learner)}" * bool(learner)


def smoothing_sentences(curve: DoseView) -> Iterator[str]:
    """Describe the kernel, its bandwidth, and the doses that are not smoothed."""
    info, points = curve.info, curve.mass_points
    if curve.has_arms:
        yield f"Each of the dose's {len(points)} values is estimated from its own observations."
    if not curve.smooths:
        return
    widths = " and ".join(map(span, curve.findings.curve.bandwidth.T))
    scales = " and ".join(info.dose_scales)
    own = "a local quadratic fit, which is an addition of dmlcont"
    correction = own if info.correction == "local" else "a second bandwidth"
    if widths != "none":
        smooth = "smooth" + " the fitted spline" * info.method_class.is_additive
        yield (
            f"We {smooth} with the {info.kernel.capitalize()} kernel on the {scales} scale, at a "
            f"bandwidth of {widths}{RULES.get(info.bandwidth_rule, '')}. We remove the smoothing "
            f"bias by {correction}."
        )
        slope = curve.findings.quantities.get(slope_name(0))
        yield from bend_notes(slope) if slope and not curve.is_smoothed else ()
    if curve.is_smoothed:
        yield (
            "We then fit a penalised cubic spline to those estimates at a fine grid of doses, and "
            "average over its penalty. Its intervals hold on average over the doses."
        )
    if points:
        doses = ", ".join(f"{point.value:.6g}" for point in points)
        yield f"Mass points of the dose ({doses}) are estimated from their own observations."


def bend_notes(slope: Quantity) -> Iterator[str]:
    """Say so if a slope's standard errors allow for the bias at a sharp bend."""
    if round(slope.bias_allowance, 2) > 1:
        yield (
            f"The slope's standard errors are multiplied by {slope.bias_allowance:.2f}, to allow "
            "for the bias that smoothing leaves where a curve bends sharply."
        )
