"""From stored nuisances to every number of a fit."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import Models, Nuisances, Run
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.crossfit.within import Within
from dmlcont.data import Design
from dmlcont.estimators import Form, Linearised, Population
from dmlcont.inference.bandwidths import curve_bandwidth, slope_bandwidth
from dmlcont.inference.baseline import with_least_squares
from dmlcont.inference.curve import Curve
from dmlcont.inference.diagnostics import diagnose
from dmlcont.inference.findings import (
    ANDERSON_RUBIN,
    AVERAGE,
    AVERAGE_WORDS,
    BETWEEN,
    CURVE,
    Estimand,
    Findings,
    Moments,
    Sensitivity,
    no_average,
    slope_name,
)
from dmlcont.inference.histogram import histogram
from dmlcont.inference.instruments import WEAK_INSTRUMENT, anderson_rubin_moments, first_stage_f
from dmlcont.inference.moments import as_risks, bias_scale, judged, variance_of, wald
from dmlcont.inference.parts import Parts, gather_parts
from dmlcont.inference.predictors import Predictors, find_predictors
from dmlcont.inference.support import has_support
from dmlcont.methods import Method
from dmlcont.plan import Plan
from dmlcont.progress import Progress

SENSITIVITY_FACTORS = np.array([0.5, 0.75, 1.0, 1.25, 1.5])


@quiet_single_thread()
def estimate(
    design: Design, plan: Plan, method: Method, models: Models, nuisances: Nuisances, run: Run
) -> Findings:
    """Estimate for everyone, and then for each group."""
    count = 1 + (len(design.groups.levels) if design.groups else 0)
    steps = 2 + len(design.treatments) + len(SENSITIVITY_FACTORS)
    run.progress.begin("Estimating", count * steps, 1)
    predictors, threads = find_predictors(design), run.threads(default=1)

    def analyse(populations: list[Population]) -> tuple[list[_Analysis], list[Findings]]:
        within = nuisances.residuals[0].within if nuisances.residuals else None
        if len(populations) > 1:
            within = Within(design, models.is_floored, by_group=True)
        built = gather_parts(populations, method, nuisances, within)
        analyses = [_Analysis(each, method, nuisances, predictors, run.progress) for each in built]
        found = [analysis.findings() for analysis in analyses]
        return analyses, with_least_squares(found, populations, within)

    (findings,) = analyse([Population.everyone(design, plan, threads)])[1]
    if design.groups is None:
        return findings
    analyses, groups = analyse(Population.groups(design, plan, threads))
    findings.estimands[BETWEEN] = _between(analyses, groups)
    return replace(findings, groups=tuple(groups))


def unadjusted(design: Design, nuisances: Nuisances) -> tuple[str, ...]:
    """Name the terms that a learner cannot fit, unless least squares does so for the curve."""
    is_linear = any(each.within.is_linear for each in nuisances.residuals)
    return () if is_linear and nuisances.basis is not None else design.unlearnt


class _Analysis:
    """One population's bandwidth and diagnostics, and the estimates that follow from them."""

    def __init__(
        self,
        parts: Parts,
        method: Method,
        nuisances: Nuisances,
        predictors: Predictors,
        progress: Progress,
    ) -> None:
        self.parts, self.failure, self.progress = parts, nuisances.failure, progress
        self.curve = curve = Curve(parts.population, parts.curves, method)
        self.design, self.plan, self.bandwidth = curve.design, curve.plan, curve_bandwidth(curve)
        self.sampling = self.design.sampling
        self.strength = first_stage_f(self.sampling, parts.instruments)
        self.sound = not (unadjusted(self.design, nuisances) or self.strength < WEAK_INSTRUMENT)
        self.diagnostics, self.balance, supported = diagnose(curve, self.bandwidth, predictors)
        self.reliable = self.diagnostics.reliable & self.sound
        self.blank = np.where(supported, 1.0, np.nan)
        self.stretch = self.plan.scale.derivative(self.plan.grid)  # the chain rule
        # The regression estimator's influence leaves out the learner's error.
        self.has_errors = 1.0 if method.smooths else np.nan
        progress.step()

    def findings(self) -> Findings:
        design, plan, members = self.design, self.plan, self.curve.population.members
        treatments, tests = range(len(design.treatments)), self.parts.tests
        dose, weights = design.dose[members], design.weights[members]
        estimands = {CURVE: self._curve()}
        estimands |= {slope_name(j): self._slope(j) for j in range(len(plan.above))}
        if self.parts.averages:
            estimands[AVERAGE] = self._average()
        if self.parts.instruments:
            estimands[ANDERSON_RUBIN] = anderson_rubin_moments(
                self.sampling, self.parts.instruments
            )
        return Findings(
            grid=plan.grid,
            estimands=estimands,
            sensitivity=self._sensitivity(estimands[CURVE].corrected),
            diagnostics=replace(self.diagnostics, reliable=estimands[CURVE].reliable),
            histograms=tuple(histogram(dose[:, j], plan.grid[:, j], weights) for j in treatments),
            absent={AVERAGE: no_average(self.failure)} if self.failure else {},
            mass_points=tuple(
                replace(point, share=float(np.mean(dose[:, 0] == point.value)))
                for point in plan.mass_points
            ),
            balance=self.balance,
            additivity=wald(self.sampling, Linearised.average(tests))[2] if tests else np.nan,
            first_stage=self.strength,
            has_arms=design.has_arms,
        )

    def at(self, form: Form) -> Linearised:
        return self.curve.at(self.plan.curve, self.bandwidth, form)

    def moments(self, factor: Floats, *estimates: Linearised) -> tuple[Moments, Bools]:
        """Return the estimates' moments, and which of them rest on enough units."""
        found, enough = judged(self.sampling, factor, *estimates)
        return replace(found, covariance=found.covariance * self.has_errors), enough

    def _curve(self) -> Estimand:
        plan, corrected = self.plan, self.at("corrected")
        spread = corrected.spread(self.blank)
        if self.curve.method.is_additive:  # it can extrapolate, where a mean of rows cannot
            outcome = self.design.outcome
            self.reliable &= (outcome.min() < corrected.values) & (corrected.values < outcome.max())
        moments, enough = self.moments(self.blank, corrected)
        corrected = replace(corrected, row_weights=None)
        terms = [one.bias_terms(plan.curve, self.bandwidth, None) for one in self.curve.repeats]
        scale = bias_scale(corrected, terms, self.sampling, self.blank)
        del corrected, terms  # they are the largest arrays of a fit
        self.progress.step()
        if self.design.binary:
            moments = as_risks(moments, self.diagnostics.ess)
        widths = np.where(plan.own_rows[plan.curve, None], np.nan, self.bandwidth / self.stretch)
        conventional = self.moments(self.blank, self.at("conventional"))[0]
        reliable = self.reliable & enough
        return Estimand("dose", moments, conventional, reliable, widths, scale, spread=spread)

    def _slope(self, j: int) -> Estimand:
        plan, curve = self.plan, self.curve
        width = slope_bandwidth(curve, j, self.bandwidth)
        ends = np.isin(plan.grid[:, 0], [point.value for point in plan.mass_points if point.end])
        defined = has_support(curve.population, plan.curve, self.bandwidth, smoothed=True) & ~ends
        factor = np.where(defined & (plan.step(j) > 0), self.blank, np.nan) * self.stretch[:, j]
        corrected = curve.slope(j, width, "corrected")
        moments, enough = self.moments(factor, corrected)
        corrected = replace(corrected, row_weights=None)
        terms = [one.bias_terms(plan.above[j], width, plan.below[j]) for one in curve.repeats]
        scale = bias_scale(corrected, terms, self.sampling, factor, 1 / plan.step(j))
        del corrected, terms
        conventional = self.moments(factor, curve.slope(j, width, "conventional"))[0]
        self.progress.step()
        widths, steps = width / self.stretch, plan.step(j) / self.stretch[:, j]
        return Estimand("dose", moments, conventional, self.reliable & enough, widths, scale, steps)

    def _average(self) -> Estimand:
        estimates, terms = zip(*self.parts.averages, strict=True)
        found, ones = Linearised.average(estimates), np.ones(len(self.design.treatments))
        scale = bias_scale(found, terms, self.sampling, ones)
        moments, enough = judged(self.sampling, ones, found)
        reliable, spread = np.isfinite(moments.values) & enough & self.sound, found.spread(ones)
        numbers = moments, moments, reliable, np.empty((len(ones), 0)), scale, None, spread
        return Estimand("treatment", *numbers, AVERAGE_WORDS["method"], AVERAGE_WORDS["note"])

    def _sensitivity(self, chosen: Moments) -> Sensitivity:
        values, errors = [], []
        for factor in SENSITIVITY_FACTORS:
            found = chosen if factor == 1 else self._at_multiple(factor, chosen)
            values.append(found.values)
            errors.append(np.sqrt(np.diag(found.covariance)))
            self.progress.step()
        return Sensitivity(SENSITIVITY_FACTORS.copy(), np.array(values), np.array(errors))

    def _at_multiple(self, factor: float, chosen: Moments) -> Moments:
        curve, width, kept = self.curve, factor * self.bandwidth, self.blank
        estimate = curve.at(self.plan.curve, width, "corrected")
        mean, variance = estimate.values, variance_of(self.sampling, estimate)
        if factor < 1:  # a narrower window may be empty
            kept = np.where(has_support(curve.population, self.plan.curve, width), kept, np.nan)
        variance[np.isnan(chosen.errors)] = np.nan
        found = Moments(mean * kept, np.diag(variance * kept), chosen.df)
        return as_risks(found, self.diagnostics.ess) if self.design.binary else found


def _between(analyses: list[_Analysis], groups: list[Findings]) -> Estimand:
    """Stack the groups' influences, since clusters and fixed effects may span the groups."""
    blank = np.concatenate([analysis.blank for analysis in analyses])

    def joint(form: Form) -> Moments:
        return analyses[0].moments(blank, *(each.at(form) for each in analyses))[0]

    corrected = joint("corrected")
    if analyses[0].design.binary:
        corrected = as_risks(corrected, np.concatenate([g.diagnostics.ess for g in groups]))
    curves = [group.curve for group in groups]
    reliable = np.concatenate([curve.reliable for curve in curves])
    widths = np.vstack([curve.bandwidth for curve in curves])
    return Estimand("group and dose", corrected, joint("conventional"), reliable, widths)
