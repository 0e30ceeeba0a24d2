"""One population's estimates, with their bandwidth and their diagnostics."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import Nuisances
from dmlcont.data import Design
from dmlcont.estimators import Form, Linearised
from dmlcont.inference.bandwidths import choose_bandwidths
from dmlcont.inference.curve import Curve
from dmlcont.inference.diagnostics import diagnose
from dmlcont.inference.findings import (
    ANDERSON_RUBIN,
    AVERAGE,
    AVERAGE_WORDS,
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
from dmlcont.inference.linear_maps import without_rounding_error
from dmlcont.inference.moments import as_risks, bias_scale, judged, variance_of, wald
from dmlcont.inference.origin import Origin
from dmlcont.inference.parts import Parts
from dmlcont.inference.predictors import Predictors
from dmlcont.inference.support import has_support
from dmlcont.methods import Method
from dmlcont.progress import Progress
from dmlcont.sampling import Sampling

SENSITIVITY_FACTORS = np.array([0.5, 0.75, 1.0, 1.25, 1.5])
STEPS = 2 + len(SENSITIVITY_FACTORS)  # of the progress bar, and one for each slope


def unadjusted(design: Design, nuisances: Nuisances) -> tuple[str, ...]:
    """Name the terms that a learner cannot fit, unless least squares does so for the curve."""
    is_linear = any(each.within.is_linear for each in nuisances.residuals)
    return () if is_linear and nuisances.basis is not None else design.unlearnt


def is_sound(
    design: Design, nuisances: Nuisances, first_stage: float, group: Bools | None = None
) -> bool:
    """Say whether any estimate can be reliable. Each cause of a no has a warning of its own."""
    determined = design.determined or (group is not None and design.determined_among(group))
    # No form tells a dose from its own square.
    absorbed = determined and (not nuisances.is_linear or design.confining)
    return not (unadjusted(design, nuisances) or absorbed or first_stage < WEAK_INSTRUMENT)


class Analysis:
    """One population's bandwidth and diagnostics, and the estimates that follow from them."""

    def __init__(
        self,
        parts: Parts,
        method: Method,
        nuisances: Nuisances,
        predictors: Predictors,
        progress: Progress,
        origin: Origin | None = None,
    ) -> None:
        self.parts, self.failure, self.progress = parts, nuisances.failure, progress
        self.curve = curve = Curve(parts.population, parts.curves, method)
        self.design, self.plan = curve.design, curve.plan
        self.bandwidth, self.slope_bandwidths = choose_bandwidths(curve)
        self.sampling = self.design.sampling
        self.origin = origin or Origin(self.sampling)
        self.strength = first_stage_f(self.sampling, parts.instruments)
        members = parts.population.members
        group = None if members.all() else members
        self.sound = is_sound(self.design, nuisances, self.strength, group)
        self.diagnostics, self.balance, supported = diagnose(curve, self.bandwidth, predictors)
        self.identified = parts.curves[0].identified(self.bandwidth)
        self.reliable = self.diagnostics.reliable & self.identified & self.sound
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
            outside=self._share_outside(),
            has_arms=design.has_arms,
            unidentified=tuple(np.flatnonzero(~self.identified).tolist()),
        )

    def at(self, form: Form) -> Linearised:
        return self.origin(self.curve.at(self.plan.curve, self.bandwidth, form), self.blank)

    def moments(
        self, sampling: Sampling, factor: Floats, *estimates: Linearised
    ) -> tuple[Moments, Bools]:
        """Return the estimates' moments, and which of them rest on enough units."""
        found, enough = judged(sampling, factor, *estimates)
        found = without_rounding_error(found)
        return replace(found, covariance=found.covariance * self.has_errors), enough

    def _curve(self) -> Estimand:
        plan, corrected = self.plan, self.at("corrected")
        spread = corrected.spread(self.blank)
        # The additive curve can extrapolate, where a mean of rows cannot.
        if self.curve.method.is_additive and not self.design.is_change:
            outcome = self.design.outcome
            self.reliable &= (outcome.min() < corrected.values) & (corrected.values < outcome.max())
        moments, enough = self.moments(self.origin.sampling, self.blank, corrected)
        corrected = replace(corrected, row_weights=None)
        repeats = () if self.design.is_change else self.curve.repeats
        terms = [one.bias_terms(plan.curve, self.bandwidth, None) for one in repeats]
        scale = bias_scale(corrected, terms, self.sampling, self.blank)
        del corrected, terms  # they are the largest arrays of a fit
        self.progress.step()
        if self.design.binary:
            moments = as_risks(moments, self.diagnostics.ess)
        widths = np.where(plan.own_rows[plan.curve, None], np.nan, self.bandwidth / self.stretch)
        conventional = self.moments(self.origin.sampling, self.blank, self.at("conventional"))[0]
        reliable = self.origin.trusted(self.reliable, self.blank) & enough
        return Estimand("dose", moments, conventional, reliable, widths, scale, spread=spread)

    def _slope(self, j: int) -> Estimand:
        plan, curve = self.plan, self.curve
        width = self.slope_bandwidths[j]
        ends = np.isin(plan.grid[:, 0], [point.value for point in plan.mass_points if point.end])
        defined = has_support(curve.population, plan.curve, self.bandwidth, smoothed=True) & ~ends
        factor = np.where(defined & (plan.step(j) > 0), self.blank, np.nan) * self.stretch[:, j]

        def judge(slopes: Linearised) -> tuple[Moments, Bools]:
            lifted = self.origin.slope(slopes, plan.dose[:, j])
            return self.moments(self.origin.slope_sampling, factor, lifted)

        corrected = curve.slope(j, width, "corrected")
        moments, enough = judge(corrected)
        corrected = replace(corrected, row_weights=None)
        terms = [one.bias_terms(plan.above[j], width, plan.below[j]) for one in curve.repeats]
        scale = bias_scale(corrected, terms, self.sampling, factor, 1 / plan.step(j))
        del corrected, terms
        conventional = judge(curve.slope(j, width, "conventional"))[0]
        self.progress.step()
        widths, steps = width / self.stretch, plan.step(j) / self.stretch[:, j]
        return Estimand("dose", moments, conventional, self.reliable & enough, widths, scale, steps)

    @cached_property
    def average(self) -> Linearised:
        """The average effects, over the repeats."""
        return Linearised.average(estimate for estimate, _ in self.parts.averages)

    def _share_outside(self) -> float:
        """Return the average effect of a curve whose slope is 0 along the grid, and 1 beyond it."""
        design, grid = self.design, self.plan.grid
        if grid.shape[1] > 1 or not self.parts.averages or self.average.row_weights is None:
            return np.nan
        dose, weights = design.dose[:, 0], design.weights * self.average.row_weights[:, 0]
        dose, inside = (d - d.mean() for d in (dose, np.clip(dose, grid.min(), grid.max())))
        return float(1 - (weights @ inside) / (weights @ dose))

    def _average(self) -> Estimand:
        found, ones = self.average, np.ones(len(self.design.treatments))
        terms = [each for _, each in self.parts.averages]
        scale = bias_scale(found, terms, self.sampling, ones)
        lifted = self.origin.slope(found, self.design.dose[:, 0])
        moments, enough = judged(self.origin.slope_sampling, ones, lifted)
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
        if type(self.origin) is Origin:  # any other may tie the doses together
            mean, variance = curve.with_variance(
                self.plan.curve, lambda points, places: curve.at(points, width[places], "corrected")
            )
        else:
            estimate = self.origin(curve.at(self.plan.curve, width, "corrected"), self.blank)
            mean, variance = estimate.values, variance_of(self.origin.sampling, estimate)
        if factor < 1:  # a narrower window may be empty
            kept = np.where(has_support(curve.population, self.plan.curve, width), kept, np.nan)
        variance[np.isnan(chosen.errors)] = np.nan
        found = Moments(mean * kept, np.diag(variance * kept), chosen.df)
        return as_risks(found, self.diagnostics.ess) if self.design.binary else found
