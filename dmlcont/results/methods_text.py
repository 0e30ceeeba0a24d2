"""A paragraph on how a fit was made, for a paper's section on methods."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from dmlcont.inference.findings import AVERAGE, slope_name
from dmlcont.results.events import pretrends_test
from dmlcont.results.shape_tests import p_text
from dmlcont.results.tables import rollout
from dmlcont.results.tables.escape import printable
from dmlcont.results.tables.learner import contribution
from dmlcont.results.tables.precision import span
from dmlcont.results.view import View
from dmlcont.sampling.design import SHARED

WORKS = {
    "Colangelo and Lee (2023)": "Colangelo, K. and Lee, Y.-Y. (2023). Double debiased machine "
    "learning nonparametric inference with continuous treatments. Working paper.",
    "Chernozhukov et al. (2018)": "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., "
    "Hansen, C., Newey, W. and Robins, J. (2018). Double/debiased machine learning for treatment "
    "and structural parameters. The Econometrics Journal 21(1), C1–C68.",
    "Chiang et al. (2022)": "Chiang, H. D., Kato, K., Ma, Y. and Sasaki, Y. (2022). Multiway "
    "cluster robust double/debiased machine learning. Journal of Business & Economic Statistics "
    "40, 1046–1056.",
    "Bell and McCaffrey (2002)": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in "
    "standard errors for linear regression with multi-stage samples. Survey Methodology 28(2), "
    "169–181.",
    "Montiel Olea and Pflueger (2013)": "Montiel Olea, J. L. and Pflueger, C. (2013). A robust "
    "test for weak instruments. Journal of Business & Economic Statistics 31(3), 358–369.",
}
LEARNERS = {
    "auto": "forward selection among curves, steps and products, by a robust t test",
    "linear": "least squares",
    "lasso": "the lasso on polynomials",
    "series": "series regression",
    "kernel": "kernel regression",
    "forest": "a random forest",
    "boosting": "gradient-boosted trees",
    "nn": "a neural network",
    "kernel_nn": "a kernel-weighted neural network",
    "grf": "generalized random forests",
}
DENSITIES = {
    "auto": "the mean of the MultiGPS estimate and a location-scale estimate",
    "multigps": "the MultiGPS estimate",
    "regps": "the ReGPS estimate",
    "location_scale": "a location-scale estimate",
    "kernel": "a kernel estimate",
    "marginal": "its kernel density",
}
RULES = {
    "auto": ", which minimises the estimated mean squared error over the doses",
    "pointwise": ", which minimises the estimated mean squared error at each dose",
    "undersmooth": ", which is 0.8 times the estimated optimum",
    "rule_of_thumb": ", from a rule of thumb",
}


def methods_text(curve: View) -> str:
    """Write the paragraph, and after it the works that it cites."""
    parts = (_estimator, _nuisances, _smoothing, _inference)
    text = " ".join(sentence for part in parts for sentence in part(curve))
    cited = [work for name, work in (WORKS | rollout.WORKS).items() if name in text]
    software = f"The dmlcont developers. dmlcont, version {curve.info.version}. Python package."
    return printable("\n\n".join([text, *cited, software]))


def _estimator(curve: View) -> Iterator[str]:
    info, dose = curve.info, " and ".join(curve.info.treatments)
    where = f" with {info.group}" * bool(info.group)
    start = f"We estimate the mean of {info.outcome} at each value of {dose}"
    count = info.n_covariates
    terms = [f"{count} column{'s' * (count > 1)} of covariates"] if count else []
    terms += [f"fixed effects for {' and '.join(info.effects)}"] * bool(info.effects)
    adjusted = f"adjusting for {' and '.join(terms)}" if terms else "without covariates"
    if info.rollout:
        yield from rollout.methods(curve, info.rollout)
    else:
        yield f"{start}, from {info.nobs:,} observations{where}, {adjusted}."
    yield info.way.citation.format(dose=dose)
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
    if AVERAGE in curve.findings.estimands:
        kind = "instrumented coefficient" if info.instruments else "coefficient"
        yield (
            f"The average effect is the {kind} of {dose} in the partially linear model of "
            "Chernozhukov et al. (2018)."
        )
        yield from contribution(curve)


def _nuisances(curve: View) -> Iterator[str]:
    info = curve.info
    folds = f"{info.folds} × {info.folds}" if info.second_clusters else str(info.folds)
    how = f"cross-fitted over {folds} folds" if info.folds > 1 else "without cross-fitting"
    how += f" and averaged over {info.repeats} random splits" * (info.repeats > 1)
    if info.n_covariates or not info.way.is_additive:
        learner = LEARNERS.get(info.learner, info.learner)
        if info.learner == "auto" and not info.forward_selection:  # a result from an older release
            trees = ", with boosted trees on what it leaves of the outcome"
            learner = "a relaxed lasso on a flexible basis" + trees * info.way.needs.outcome
        yield f"The nuisance functions are fitted by {learner}, {how} (seed {info.seed})."
    if info.way.reweights and not curve.findings.has_arms:
        floor = f", floored at {info.density_floor:g} of its mean" * (info.density_floor > 0)
        density = DENSITIES.get(info.density, f"given by {info.density}")
        yield f"The conditional density of the dose is {density}{floor}."


def _smoothing(curve: View) -> Iterator[str]:
    info, points = curve.info, curve.mass_points
    if curve.findings.has_arms:
        yield f"Each of the dose's {len(points)} values is estimated from its own observations."
    if not curve.smooths:
        return
    widths = " and ".join(map(span, curve.findings.curve.bandwidth.T))
    scales = " and ".join(info.dose_scales)
    own = "a local quadratic fit, which is an addition of dmlcont"
    correction = own if info.correction == "local" else "a second bandwidth"
    if widths != "none":
        smooth = "smooth" + " the fitted spline" * info.way.is_additive
        yield (
            f"We {smooth} with the {info.kernel.capitalize()} kernel on the {scales} scale, at a "
            f"bandwidth of {widths}{RULES.get(info.bandwidth_rule, '')}. We remove the smoothing "
            f"bias by {correction}."
        )
        slope = curve.findings.estimands.get(slope_name(0))
        own_width = slope and (slope.bandwidth < curve.findings.curve.bandwidth * (1 - 1e-9)).any()
        if own_width and info.bandwidth_rule == "auto":
            yield "The curve bends sharply, so its slope has a narrower bandwidth."
    if curve.is_smoothed:
        yield (
            "We then fit a penalised cubic spline to those estimates at a fine grid of doses, and "
            "average over its penalty. Its intervals hold on average over the doses."
        )
    if points:
        doses = ", ".join(f"{point.value:.6g}" for point in points)
        yield f"Mass points of the dose ({doses}) are estimated from their own observations."


def _inference(curve: View) -> Iterator[str]:
    info = curve.info
    if info.weighted:
        yield "All steps use sampling weights."
    if info.second_clusters:
        yield (
            f"Standard errors are clustered two ways ({info.n_clusters} and "
            f"{info.second_clusters} clusters), following Chiang et al. (2022)."
        )
    elif curve.has_errors:
        clustered = f"clustered ({info.n_clusters} clusters)"
        kind = clustered if info.n_clusters else "heteroskedasticity-robust"
        yield f"Standard errors are {kind}."
    if info.n_strata:
        yield f"They allow for the survey's {info.n_strata} strata."
    if info.small_sample and curve.has_errors:
        assumed = (
            f", which assumes that a cluster's shared shock has {SHARED:g} times the variance of "
            "a row's own"
        )
        yield (
            "We correct them for leverage, as in the CR2 estimator of Bell and McCaffrey (2002). "
            "Each estimate has t limits, whose degrees of freedom come from an approximation to "
            f"Satterthwaite's formula{assumed * bool(info.n_clusters)}."
        )
    if info.shards > 1:
        yield (
            f"We fit {info.shards} random shards of the data apart, with the bandwidth for the "
            "whole size, and average their estimates."
        )
    if info.imputations > 1:
        yield f"Estimates are pooled over {info.imputations} imputations by Rubin's rules."
    with suppress(ValueError):  # only a rollout with two periods before a start has one
        pvalue = pretrends_test(curve.findings, info.seed).pvalue
        yield f"A sup-t test that nothing moves before the start gives {p_text(pvalue)}."
    if count := int(np.sum(~curve.reliable)):
        yield f"The diagnostics mark {count} of the {len(curve.grid)} doses as not reliable."
