"""The additive curve: Y = g(T) + m(X) + fixed effects + e, which needs no overlap."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from dmlcont.arrays import NOTHING, Bools, Floats, mean_products, row_blocks
from dmlcont.data import Design
from dmlcont.estimands.average_effect.partialling import Residuals
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.average_effect.sandwich import Solution, by_population, invert, least_squares
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.control_function import control_function
from dmlcont.estimands.curve.kernel_score import NONE_LEFT, CurveEstimator, Form
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.population import VAST
from dmlcont.inference import BiasTerms, Linearised, polynomial, projection
from dmlcont.plan.basis import DoseBasis
from dmlcont.plan.splines import NaturalSplineBasis

MOST_GAIN = 50  # cross-fitting alone gains up to ten times, with two covariates for three rows
INDEX_KNOTS = 10  # at most; each costs the curve a degree of freedom
ROWS_PER_KNOT = 100  # so that this spline, fitted in sample, takes 1% of the rows' freedom


class AdditiveCurve(CurveEstimator):
    """One population's additive curve: the series estimate B(T)′θ̂, smoothed in the dose (ours).

    Let a(t) be the intercept of a local polynomial of the basis B(T) at t, less the mean of B. Then
    β̂(t) = Ȳ + a(t)′θ̂, which is linear in θ̂. Its influence is a(t)′ times that of θ̂, plus the
    centred Yᵢ − B(Tᵢ)′θ̂. The polynomial is quadratic for the corrected form, and otherwise linear.
    """

    is_pointwise = False

    def __init__(
        self,
        population: DosePopulation,
        basis: Floats,
        fit: Solution,
        block: slice,
        linear_inverse: Callable[[], Floats | None],
    ) -> None:
        self.block, self.linear_inverse = block, linear_inverse
        self.population, self.design, self.plan = population, population.design, population.plan
        self.basis, self.residuals, self.inverse = basis, fit.residuals, fit.inverse[block, block]
        self.centre = population.shares @ basis
        self.fit, self.coefficients = fit, fit.values[block]
        self.own = np.eye(len(fit.values))[block]  # picks this population's coefficients
        self.level = float(population.shares @ self.design.outcome)
        self.of_level = population.mean(self.design.outcome - basis @ self.coefficients)[1]
        self._known: dict[tuple[int, bytes, bool], Floats] = {}

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        loadings = self._loadings(columns, bandwidth, form)
        corrected, of_all = form == "corrected", loadings @ self.own
        of_level = self.of_level * self.population.cr2_factor if corrected else self.of_level
        influence = self.population.empty_influences(len(loadings))
        with_riesz = (corrected and self._counts_units) or self.population.keeps_riesz
        riesz = np.empty_like(influence) if with_riesz else None
        for rows in row_blocks(*influence.shape):
            of_shape, weights = self.fit.combined(of_all, rows, corrected)
            influence[rows] = of_shape + of_level[rows, None]
            if riesz is not None:
                riesz[rows] = weights + self.population.riesz_of_level
        return Linearised(
            values=self.level + loadings @ self.coefficients, influence=influence, riesz=riesz
        )

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> BiasTerms | None:
        """Take σ² = mean(e²), and ν² = a′Σ⁻¹a for an estimate a′θ̂, which is treated as known."""
        if self.design.instrument_names:
            return None
        loadings = self._loadings(columns, bandwidth, "corrected")
        if less is not None:
            loadings = loadings - self._loadings(less, bandwidth, "corrected")
        representer = loadings @ self.inverse @ loadings.T * self.population.share
        residual, influence = self.population.mean(self.residuals**2)
        scale = np.sqrt(residual * np.diag(representer))
        of_scale = self.population.empty_influences(len(scale))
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
        by_ols = _variances(loadings, linear[self.block, self.block])
        by_learner = _variances(loadings, self.inverse)
        # What fixed effects absorb gets a warning about them.
        absorbed = (self.variation_left(bandwidth) < NONE_LEFT) & (design.effects is None)
        return ~(absorbed | (by_ols > MOST_GAIN * by_learner))

    def variation_left(self, bandwidth: Floats) -> Floats:
        """Return the share of the information at each dose that covariates and effects leave."""
        loadings = self._loadings(self.plan.curve, bandwidth, "corrected")
        products = mean_products(self.basis, self.basis, self.population.shares)
        unadjusted = invert(products - np.outer(self.centre, self.centre)) / self.population.share
        return np.minimum(_variances(loadings, unadjusted) / _variances(loadings, self.inverse), 1)

    @cached_property
    def _counts_units(self) -> bool:
        """Whether degrees of freedom may be few: among many units, few may change their dose."""
        if not self.population.is_vast:
            return True
        slope = self.fit.riesz @ self.own[0]
        return bool(self.design.sampling.satterthwaite_df(slope[:, None])[0] < VAST / 10)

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
    basis: DoseBasis, linear: PartiallyLinear, populations: Sequence[DosePopulation]
) -> tuple[list[AdditiveCurve], Linearised]:
    """Return each population's curve, and the scores of the test of additivity.

    With B̃ and s the residuals of the basis and the outcome on X, θ̂ = (Σ B̃B̃′)⁻¹ Σ B̃s, with HC3
    errors. That is the partialling out of Chernozhukov et al. (2018), with a spline for the
    treatment. Instruments add a `control_function`.

    The test is ours. It is a score test for the interaction r·Ê[T | X], with r the dose's residual:
    if the effects add up, the errors are uncorrelated with what the regressors leave of that.
    """
    within, stage = linear.within, linear.stage
    counts = [basis.count_for(population.size) for population in populations]
    counts = counts if len(counts) > 1 else [basis.values.shape[1]]
    residuals = _without_index(linear.residuals, populations[0].design, within)
    values, left = (
        [each[:, :count] for count in counts] for each in (basis.values, residuals.basis)
    )
    outcome = within(residuals.outcome)[:, 0]
    interactions = _interactions(basis, residuals, populations[0].plan.dose, within)
    if stage is None:
        regressors, _ = by_population(left, populations, within)
        interactions = _unexplained(interactions, regressors, within.weights)
        spare = regressors if within.sweeps else None  # sweeping made a copy
        fit = least_squares(regressors, outcome, within, hc3=True, out=spare)
    else:
        fit, regressors = control_function(values, left, outcome, stage, populations, within)
        interactions = _unexplained(interactions, regressors, within.weights)
    ends = np.cumsum(counts).tolist()
    inverse = cache(partial(_linear_inverse, values, populations, within))
    curves = [
        AdditiveCurve(population, columns, fit, slice(end - columns.shape[1], end), inverse)
        for population, columns, end in zip(populations, values, ends, strict=True)
    ]
    scores = mean_products(interactions, fit.residuals, within.weights)
    errors = fit.adjusted if within.sampling.small_sample else fit.residuals * within.inflation
    return curves, Linearised(
        values=scores, influence=interactions * errors[:, None], riesz=interactions
    )


def _variances(loadings: Floats, inverse: Floats) -> Floats:
    """Return a′Σ⁻¹a for each row a, to which the variance of a′θ̂ is proportional."""
    return np.sum(loadings @ inverse * loadings, axis=1)


def _linear_inverse(
    values: Sequence[Floats], populations: Sequence[DosePopulation], within: Within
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
    expected_dose = design.dose - residuals.within(residuals.dose)
    indices = [index for index in expected_dose.T if np.ptp(index) > 0]
    splines = [NaturalSplineBasis(index, design.weights, n_knots)(index).T for index in indices]
    terms = within(np.vstack([np.ones(len(design.outcome)), *splines]).T).T
    if np.mean(terms**2) < NOTHING:  # a straight index, which has been swept out already
        return residuals
    to_coefficients = projection(terms, design.weights) * design.weights
    outcome, basis = (
        v - terms.T @ (to_coefficients @ v) for v in (residuals.outcome, residuals.basis)
    )
    return replace(residuals, outcome=outcome, basis=basis)


def _interactions(basis: DoseBasis, residuals: Residuals, dose: Floats, within: Within) -> Floats:
    """Return r·Ê[T | X], centred, on the smoothing scale, where a long tail cannot dominate."""
    weights = within.weights
    products = mean_products(basis.values, basis.values, weights)
    to_dose = invert(products) @ mean_products(basis.values, dose, weights)
    dose, left = basis.values @ to_dose, within(residuals.basis @ to_dose)
    expected_dose = dose - left
    return within(left * (expected_dose - weights @ expected_dose / weights.sum())) / dose.var(
        axis=0
    )


def _unexplained(values: Floats, regressors: Floats, weights: Floats) -> Floats:
    inverse = invert(mean_products(regressors, regressors, weights))
    left = values - regressors @ (inverse @ mean_products(regressors, values, weights))
    return left * (left.var(axis=0) > NOTHING)
