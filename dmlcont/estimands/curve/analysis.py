"""One population's estimates, with their bandwidth and their diagnostics."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.average_effect.partially_linear import AVERAGE, AVERAGE_WORDS
from dmlcont.estimands.average_effect.weak_instruments import (
    ANDERSON_RUBIN,
    WEAK_INSTRUMENT,
    anderson_rubin_moments,
    first_stage_f,
)
from dmlcont.estimands.curve.bandwidths import choose_bandwidths
from dmlcont.estimands.curve.diagnostics import Predictors, diagnose, histogram
from dmlcont.estimands.curve.findings import CURVE, CurveFindings, Sensitivity
from dmlcont.estimands.curve.kernel_score import Form
from dmlcont.estimands.curve.methods import Method
from dmlcont.estimands.curve.relative_slopes import other_slope, slope_names
from dmlcont.estimands.curve.repeats import Curve, SplitEstimators
from dmlcont.estimands.curve.windows import has_support
from dmlcont.estimands.reference import Reference
from dmlcont.inference import (
    Linearised,
    Moments,
    Sampling,
    as_risks,
    bias_scale,
    moments_of,
    variance_of,
    wald,
    with_reliability,
)
from dmlcont.inference.moments import without_rounding_error
from dmlcont.progress import Progress
from dmlcont.results import Quantity

SENSITIVITY_FACTORS = np.array([0.5, 0.75, 1.0, 1.25, 1.5])
CLEARLY_NEGATIVE = 3.0  # standard errors; neither pooling nor smoothing can then give it a log
STEPS = 2 + len(SENSITIVITY_FACTORS)  # of the progress bar, and one for each slope


class Analysis:
    """One population's bandwidth and diagnostics, and the estimates that follow from them."""

    def __init__(
        self,
        estimators: SplitEstimators,
        method: Method,
        is_sound: bool,
        predictors: Predictors,
        progress: Progress,
        reference: Reference | None = None,
    ) -> None:
        self.estimators, self.progress = estimators, progress
        self.curve = curve = Curve(estimators.population, estimators.curves, method)
        self.design, self.plan = curve.design, curve.plan
        self.bandwidth, self.slope_bandwidths, self.bend_allowance = choose_bandwidths(curve)
        self.sampling = self.design.sampling
        self.reference = reference or Reference(self.sampling)
        self.first_stage_f = first_stage_f(self.sampling, estimators.instruments)
        self.is_sound = is_sound and not self.first_stage_f < WEAK_INSTRUMENT
        self.diagnostics, self.balance, supported = diagnose(curve, self.bandwidth, predictors)
        self.identified = estimators.curves[0].identified(self.bandwidth)
        self.reliable = self.diagnostics.reliable & self.identified & self.is_sound
        self.nan_mask = np.where(supported, 1.0, np.nan)
        self.jacobian = self.plan.scale.derivative(self.plan.grid)  # the chain rule
        # The regression estimator's influence leaves out the learner's error.
        self.has_errors = 1.0 if method.smooths else np.nan
        progress.step()

    def findings(self) -> CurveFindings:
        design, plan, members = self.design, self.plan, self.curve.population.members
        treatments, tests = range(len(design.treatments)), self.estimators.tests
        quantities = {CURVE: self._curve()}
        for j in range(len(plan.above)):
            quantities |= self._slopes(j, quantities[CURVE])
        if self.estimators.averages:
            quantities[AVERAGE] = self._average()
        if self.estimators.instruments:
            quantities[ANDERSON_RUBIN] = anderson_rubin_moments(
                self.sampling, self.estimators.instruments
            )
        sensitivity = self._sensitivity(quantities[CURVE].corrected)
        dose, weights = design.dose[members], design.weights[members]
        return CurveFindings(
            grid=plan.grid,
            quantities=quantities,
            sensitivity=sensitivity,
            diagnostics=replace(self.diagnostics, reliable=quantities[CURVE].reliable),
            histograms=tuple(histogram(dose[:, j], plan.grid[:, j], weights) for j in treatments),
            mass_points=tuple(
                replace(point, share=float(np.mean(dose[:, 0] == point.value)))
                for point in plan.mass_points
            ),
            balance=self.balance,
            additivity=wald(self.sampling, Linearised.average(tests))[2] if tests else np.nan,
            first_stage=self.first_stage_f,
            outside=self._share_outside(),
            unidentified=tuple(np.flatnonzero(~self.identified).tolist()),
        )

    def at(self, form: Form) -> Linearised:
        return self.reference(self.curve.at(self.plan.curve, self.bandwidth, form), self.nan_mask)

    def moments(
        self, sampling: Sampling, factor: Floats, *estimates: Linearised
    ) -> tuple[Moments, Bools]:
        """Return the estimates' moments, and which of them rest on enough units."""
        found, enough = with_reliability(sampling, factor, *estimates)
        found = without_rounding_error(found)
        return replace(found, covariance=found.covariance * self.has_errors), enough

    def _curve(self) -> Quantity:
        plan, corrected = self.plan, self.at("corrected")
        spread = corrected.spread(self.nan_mask)
        self.reliable &= ~self.curve.method.impossible(self.design, corrected.values)
        moments, enough = self.moments(self.reference.sampling, self.nan_mask, corrected)
        corrected = replace(corrected, riesz=None)
        repeats = self.curve.repeats if self.reference.is_zero else ()
        terms = [one.bias_terms(plan.curve, self.bandwidth, None) for one in repeats]
        scale = bias_scale(corrected, terms, self.sampling, self.nan_mask)
        del corrected, terms  # they are the largest arrays of a fit
        self.progress.step()
        if self.design.binary:
            moments = as_risks(moments, self.diagnostics.ess)
        widths = np.where(plan.own_rows[plan.curve, None], np.nan, self.bandwidth / self.jacobian)
        conventional = self.moments(
            self.reference.sampling, self.nan_mask, self.at("conventional")
        )[0]
        reliable = self.reference.still_reliable(self.reliable, self.nan_mask) & enough
        return Quantity(
            index="dose",
            corrected=moments,
            conventional=conventional,
            reliable=reliable,
            bandwidth=widths,
            bias_scale=scale,
            spread=spread,
            in_logs=self.curve.method.in_logs,
        )

    def _slopes(self, j: int, level: Quantity) -> dict[str, Quantity]:
        """Estimate the curve's slope and, unless it is negative somewhere, that of its log."""
        plan, curve, in_logs = self.plan, self.curve, level.in_logs
        values, errors = level.corrected.values, level.corrected.errors
        may_be_positive = np.any(values > 0) and not np.any(values < -CLEARLY_NEGATIVE * errors)
        has_log = self.reference.is_zero and (in_logs or may_be_positive)
        others: list[Moments] = []
        width = self.slope_bandwidths[j]
        ends = np.isin(plan.grid[:, 0], [point.value for point in plan.mass_points if point.end])
        defined = has_support(curve.population, plan.curve, self.bandwidth, smoothed=True) & ~ends
        factor = np.where(defined & (plan.step(j) > 0), self.nan_mask, np.nan) * self.jacobian[:, j]

        def moments_of_slopes(slopes: Linearised) -> tuple[Moments, Bools]:
            measured = self.reference.slope(slopes, plan.dose[:, j])
            return self.moments(self.reference.slope_sampling, factor, measured)

        def add_other(slopes: Linearised, own: Moments, form: Form) -> None:
            if has_log:
                both = (replace(each, riesz=None) for each in (self.at(form), slopes))
                joint = moments_of(self.sampling, np.r_[self.nan_mask, factor], *both)
                others.append(other_slope(joint, own, in_logs))

        corrected = curve.slope(j, width, "corrected")
        corrected.influence *= self.bend_allowance
        moments, enough = moments_of_slopes(corrected)
        corrected = replace(corrected, riesz=None)
        terms = [one.bias_terms(plan.above[j], width, plan.below[j]) for one in curve.repeats]
        scale = bias_scale(corrected, terms, self.sampling, factor, 1 / plan.step(j))
        del terms
        add_other(corrected, moments, "corrected")
        del corrected
        uncorrected = curve.slope(j, width, "conventional")
        conventional = moments_of_slopes(uncorrected)[0]
        add_other(uncorrected, conventional, "conventional")
        self.progress.step()
        widths, steps = width / self.jacobian, plan.step(j) / self.jacobian[:, j]
        slope = Quantity(
            index="dose",
            corrected=moments,
            conventional=conventional,
            reliable=self.reliable & enough,
            bandwidth=widths,
            bias_scale=scale,
            steps=steps,
            bias_allowance=self.bend_allowance,
        )
        own, other = slope_names(j, in_logs)
        if not others:
            return {own: slope}
        changed = replace(slope, corrected=others[0], conventional=others[1], bias_scale=None)
        return {own: slope, other: changed}

    @cached_property
    def average(self) -> Linearised:
        """The average effects, over the repeats."""
        return Linearised.average(estimate for estimate, _ in self.estimators.averages)

    def _share_outside(self) -> float:
        """Return the average effect of a curve whose slope is 0 along the grid, and 1 beyond it."""
        design, grid = self.design, self.plan.grid
        if grid.shape[1] > 1 or not self.estimators.averages or self.average.riesz is None:
            return np.nan
        dose, weights = design.dose[:, 0], design.weights * self.average.riesz[:, 0]
        dose, inside = (d - d.mean() for d in (dose, np.clip(dose, grid.min(), grid.max())))
        return float(1 - (weights @ inside) / (weights @ dose))

    def _average(self) -> Quantity:
        found, ones = self.average, np.ones(len(self.design.treatments))
        terms = [each for _, each in self.estimators.averages]
        scale = bias_scale(found, terms, self.sampling, ones)
        measured = self.reference.slope(found, self.design.dose[:, 0])
        moments, enough = with_reliability(self.reference.slope_sampling, ones, measured)
        more: Any = AVERAGE_WORDS | {"bias_scale": scale, "spread": found.spread(ones)}
        return Quantity.of("treatment", moments, enough & self.is_sound, **more)

    def _sensitivity(self, chosen: Moments) -> Sensitivity:
        values, errors = [], []
        for factor in SENSITIVITY_FACTORS:
            found = chosen if factor == 1 else self._at_multiple(factor, chosen)
            values.append(found.values)
            errors.append(np.sqrt(np.diag(found.covariance)))
            self.progress.step()
        return Sensitivity(SENSITIVITY_FACTORS.copy(), np.array(values), np.array(errors))

    def _at_multiple(self, factor: float, chosen: Moments) -> Moments:
        curve, width, kept = self.curve, factor * self.bandwidth, self.nan_mask
        if self.reference.is_zero:  # any other may tie the doses together
            mean, variance = curve.with_variance(self.plan.curve, width)
        else:
            estimate = self.reference(curve.at(self.plan.curve, width, "corrected"), self.nan_mask)
            mean, variance = estimate.values, variance_of(self.reference.sampling, estimate)
        if factor < 1:  # a narrower window may be empty
            kept = np.where(has_support(curve.population, self.plan.curve, width), kept, np.nan)
        variance[np.isnan(chosen.errors)] = np.nan
        found = Moments(mean * kept, np.diag(variance * kept), chosen.df)
        return as_risks(found, self.diagnostics.ess) if self.design.binary else found
