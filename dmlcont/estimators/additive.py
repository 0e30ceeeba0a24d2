"""The additive curve: Y = g(T) + m(X) + fixed effects + e, which needs no overlap."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from dmlcont.arrays import Bools, Floats, mean_products, row_blocks
from dmlcont.crossfit import Residuals
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.data import Design
from dmlcont.estimators.control_function import control_function
from dmlcont.estimators.least_squares import (
    Solution,
    by_population,
    invert,
    least_squares,
)
from dmlcont.estimators.partially_linear import PartiallyLinear
from dmlcont.estimators.polynomials import polynomial, projection
from dmlcont.estimators.population import VAST, Population
from dmlcont.estimators.protocol import NONE_LEFT, BiasTerms, CurveEstimator, Form, Linearised
from dmlcont.plan.basis import DoseBasis
from dmlcont.plan.splines import Waves

MOST_GAIN = 50  # cross-fitting alone gains up to ten times, with two covariates for three rows
INDEX_KNOTS = 10  # at most; each costs the curve a degree of freedom
ROWS_PER_KNOT = 100  # so that this spline, fitted in sample, takes 1% of the rows' freedom


class AdditiveCurve(CurveEstimator):
    """One population's B(T)θ̂, smoothed by local polynomials. That is linear in θ̂."""

    def __init__(
        self,
        population: Population,
        basis: Floats,
        fit: Solution,
        block: slice,
        linear_inverse: Callable[[], Floats | None],
    ) -> None:
        self.block, self.linear_inverse = block, linear_inverse
        self.population, self.design, self.plan = population, population.design, population.plan
        self.basis, self.errors, self.inverse = basis, fit.errors, fit.inverse[block, block]
        self.centre = population.shares @ basis
        self.fit, self.coefficients = fit, fit.values[block]
        self.own = np.eye(len(fit.values))[block]  # picks this population's coefficients
        self.level = float(population.shares @ self.design.outcome)
        self.of_level = population.mean(self.design.outcome - basis @ self.coefficients)[1]
        self._known: dict[tuple[int, bytes, bool], Floats] = {}

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        loadings = self._loadings(columns, bandwidth, form)
        corrected, of_all = form == "corrected", loadings @ self.own
        of_level = self.of_level * self.population.stretch if corrected else self.of_level
        influence = self.population.blank(len(loadings))
        weighed = (corrected and self._counts_units) or self.design.is_matched
        row_weights = np.empty_like(influence) if weighed else None
        for rows in row_blocks(*influence.shape):
            of_shape, weights = self.fit.combined(of_all, rows, corrected)
            influence[rows] = of_shape + of_level[rows, None]
            if row_weights is not None:  # a level's own weights matter only beside controls
                row_weights[rows] = weights + 1 if self.design.is_change else weights
        return Linearised(self.level + loadings @ self.coefficients, influence, None, row_weights)

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> BiasTerms | None:
        """Take ν² = a′Σ⁻¹a for an estimate a′θ̂, and treat it as known."""
        if self.design.instrument_names:
            return None
        loadings = self._loadings(columns, bandwidth, "corrected")
        if less is not None:
            loadings = loadings - self._loadings(less, bandwidth, "corrected")
        representer = loadings @ self.inverse @ loadings.T * self._share
        residual, influence = self.population.mean(self.errors**2)
        scale = np.sqrt(residual * np.diag(representer))
        of_scale = self.population.blank(len(scale))
        np.multiply((influence / (2 * residual))[:, None], scale, out=of_scale)
        return BiasTerms(np.full(len(scale), residual), representer, Linearised(scale, of_scale))

    def identified(self, bandwidth: Floats) -> Bools:
        """Compare the information at each dose with what least squares on the covariates leaves.

        A learner can only take information away. Where it seems to leave far more, as between arms
        that belong to one block each, its own error is passing for variation in the dose.
        """
        design, groups = self.design, self.design.groups
        is_pooled = not groups or self.population.size == len(design.outcome)
        if design.confining and (is_pooled or (groups and design.confining != groups.name)):
            return np.zeros(len(bandwidth), dtype=bool)
        if design.instrument_names or (linear := self.linear_inverse()) is None:
            return super().identified(bandwidth)
        loadings = self._loadings(self.plan.curve, bandwidth, "corrected")
        by_line, by_learner = (
            np.sum(loadings @ m * loadings, axis=1)
            for m in (linear[self.block, self.block], self.inverse)
        )
        # What fixed effects absorb gets a warning about them.
        absorbed = (self.variation_left(bandwidth) < NONE_LEFT) & (design.effects is None)
        return ~(absorbed | (by_line > MOST_GAIN * by_learner))

    def variation_left(self, bandwidth: Floats) -> Floats:
        """Return the share of the information at each dose that covariates and effects leave."""
        loadings = self._loadings(self.plan.curve, bandwidth, "corrected")
        products = mean_products(self.basis, self.basis, self.population.shares)
        unadjusted = invert(products - np.outer(self.centre, self.centre)) / self._share
        before, after = (
            np.sum(loadings @ m * loadings, axis=1) for m in (unadjusted, self.inverse)
        )
        return np.minimum(before / after, 1)

    @cached_property
    def _counts_units(self) -> bool:
        """Whether degrees of freedom may be few: among many units, few may change their dose."""
        if not self.population.is_vast:
            return True
        slope = self.fit.row_weights @ self.own[0]
        return bool(self.design.sampling.units_behind(slope[:, None])[0] < VAST / 10)

    @property
    def _share(self) -> float:
        return float(self.design.weights @ self.population.members / self.design.weights.sum())

    def _loadings(self, columns: slice, bandwidth: Floats, form: Form) -> Floats:
        """Return the smoothed basis (m, q) at some points, less its mean."""
        corrected = form == "corrected"
        widening = self.plan.kernel.widening if corrected else 1
        widths = self.population.widened(columns, widening * bandwidth)

        def smoothed(column: int, width: Floats) -> Floats:
            window = self.population.window(column, width)
            if not (weights := window.kernel * self.design.weights[window.rows]).any():
                return np.full(len(self.centre), np.nan)
            terms = np.array(polynomial(window.offsets, 1 + corrected))
            return (projection(terms, weights)[0] * weights) @ self.basis.take(window.rows, axis=0)

        if (key := (columns.start, widths.tobytes(), corrected)) not in self._known:
            each = self.population.at_each(smoothed, columns, widths)
            self._known[key] = np.array(each) - self.centre
        return self._known[key]


def fit_additive(
    basis: DoseBasis, linear: PartiallyLinear
) -> tuple[list[AdditiveCurve], Linearised]:
    """Return each population's curve, and scores whose mean is zero if the effects add up."""
    populations, within, stage = linear.populations, linear.within, linear.stage
    counts = [basis.count_for(population.size) for population in populations]
    counts = counts if len(counts) > 1 else [basis.values.shape[1]]
    residuals = _without_index(linear.residuals, populations[0].design, within)
    values, left = (
        [each[:, :count] for count in counts] for each in (basis.values, residuals.basis)
    )
    outcome = within(residuals.outcome)[:, 0]
    products = _dose_by_usual(basis, residuals, populations[0].plan.dose, within)
    if stage is None:
        regressors, _ = by_population(left, populations, within)
        products = _unexplained(products, regressors, within.weights)
        spare = regressors if within.sweeps else None  # sweeping made a copy
        fit = least_squares(regressors, outcome, within, jackknife=True, out=spare)
    else:
        fit, regressors = control_function(values, left, outcome, stage, populations, within)
        products = _unexplained(products, regressors, within.weights)
    ends = np.cumsum(counts).tolist()
    inverse = cache(partial(_linear_inverse, values, populations, within))
    curves = [
        AdditiveCurve(population, columns, fit, slice(end - columns.shape[1], end), inverse)
        for population, columns, end in zip(populations, values, ends, strict=True)
    ]
    # The errors go with these products if the dose acts otherwise where it is usual.
    scores = mean_products(products, fit.errors, within.weights)
    errors = fit.stretched if within.sampling.small_sample else fit.errors * within.inflation
    return curves, Linearised(scores, products * errors[:, None], None, products)


def _linear_inverse(
    values: Sequence[Floats], populations: Sequence[Population], within: Within
) -> Floats | None:
    """Invert the basis's mean products, with the covariates swept out by least squares alone."""
    design = populations[0].design
    if not design.covariate_names:
        return None
    if not within.is_linear:
        within = Within(design, linear=True, by_group=len(populations) > 1)
    swept, _ = by_population(values, populations, within)
    return invert(mean_products(swept, swept, within.weights))


def _without_index(residuals: Residuals, design: Design, within: Within) -> Residuals:
    """Take a spline of Ê[T | X] out of the outcome's and the basis's residuals.

    Where covariates explain much of the dose, the mean of any function of it bends mostly along
    that one index. A learner misses much of that, and its misses would bias the curve.
    """
    if design.effects or design.instrument_names or not design.covariate_names:
        return residuals
    n_knots = int(np.clip(len(design.outcome) // ROWS_PER_KNOT, 2, INDEX_KNOTS))
    usual = design.dose - residuals.within(residuals.dose)
    indices = [index for index in usual.T if np.ptp(index) > 0]
    splines = [Waves(index, design.weights, n_knots)(index).T for index in indices]
    terms = within(np.vstack([np.ones(len(design.outcome)), *splines]).T).T
    if np.mean(terms**2) < NOTHING:  # a straight index, which has been swept out already
        return residuals
    to_coefficients = projection(terms, design.weights) * design.weights
    outcome, basis = (
        v - terms.T @ (to_coefficients @ v) for v in (residuals.outcome, residuals.basis)
    )
    return replace(residuals, outcome=outcome, basis=basis)


def _dose_by_usual(basis: DoseBasis, residuals: Residuals, dose: Floats, within: Within) -> Floats:
    """Return r·E[T | X] on the smoothing scale, where a skewed dose's tail cannot dominate."""
    weights = within.weights
    products = mean_products(basis.values, basis.values, weights)
    to_dose = invert(products) @ mean_products(basis.values, dose, weights)
    dose, left = basis.values @ to_dose, within(residuals.basis @ to_dose)
    usual = dose - left
    return within(left * (usual - weights @ usual / weights.sum())) / dose.var(axis=0)


def _unexplained(values: Floats, regressors: Floats, weights: Floats) -> Floats:
    inverse = invert(mean_products(regressors, regressors, weights))
    left = values - regressors @ (inverse @ mean_products(regressors, values, weights))
    return left * (left.var(axis=0) > NOTHING)
