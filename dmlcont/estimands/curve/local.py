"""The default bias correction: a local quadratic regression of the residuals near each dose."""

from functools import cached_property, partial

import numpy as np

from dmlcont.arrays import Floats, Ints, effective_number, moments
from dmlcont.data import Design
from dmlcont.estimands.curve.kernel_score import Form, InverseDensity, KernelScore
from dmlcont.estimands.curve.windows import Point, Window
from dmlcont.inference import Hat, Linearised, hc2_factor, inverse_products, polynomial

WIDE = 3  # the window for the outcome's variance, in widths
AMPLE = 10_000  # effective rows, with which a window has its share of any large outcomes
LEAST_INDEPENDENT = 20  # independent ones, for the prediction to get a coefficient of its own


def hc3_residuals(residuals: Floats, hat: Hat, design: Design, rows: Ints, cr2: bool) -> Floats:
    """Correct a window's residuals for leverage.

    HC3, which its few rows need, is HC2 twice. With clusters the second is CR2, if `cr2` is asked.
    """
    hc2 = hc2_factor(hat.diagonal)
    if cr2 and design.small_sample and design.clusters:
        return design.sampling.cr2_adjust(residuals * hc2, [hat], rows)
    return residuals * hc2 * hc2


class LocalPolynomial(KernelScore):
    """The kernel score with the local bias correction, which is ours and has no published proof.

    At dose t, let u = (T − t)/b, and let c be γ̂(t, X) less its mean. Y − γ̂(t, X) is regressed on
    z = (1, u, u², c) with the weights w = K(u) / f̂(t | X). The estimate is the mean of γ̂(t, X)
    plus the intercept. With κ the coefficient of c, and e the residual, row i's share in its error
    is

        (1 + κ)·cᵢ/n + [(Σ wzz′)⁻¹zᵢ]₁ · wᵢ · eᵢ / (1 − leverageᵢ).

    The last factor is HC3's; with clusters and `small_sample`, it is HC2's and then CR2's. The
    width b is h times `Kernel.widening`. The fit adapts by itself to edges, rounding and heaps. The
    pilot form is linear in u, at b = h.
    """

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        if form == "conventional":
            return super().at(columns, bandwidth, form)
        corrected = form == "corrected"
        widening = self.plan.kernel.widening if corrected else 1
        widths = self.population.widened(columns, widening * bandwidth)
        # A slope's error is nearly symmetric, and a risk's limits allow for skewness themselves.
        rescales = corrected and columns.stop <= self.plan.curve.stop and not self.design.binary
        rescales &= self.predictions.fitted is not None
        fit = partial(self._fit, corrected=corrected, rescales=rescales)
        return self.population.estimate(fit, columns, widths, with_riesz=corrected)

    def _fit(self, column: int, width: Floats, corrected: bool, rescales: bool) -> Point:
        design, window = self.design, self.population.window(column, width)
        regression, inverse = self.predictions.regression(column), self.inverse_density(column)
        mean, influence = self.population.mean(regression)
        rows = window.rows
        balancing = window.kernel * np.maximum(inverse(rows), 0)
        if not balancing.any():
            return Point(np.nan, influence)

        terms, predicted = polynomial(window.offsets, 2 if corrected else 1), regression[rows]
        # Where overlap is poor the weights leave γ̂ unbalanced, and its own coefficient mends that.
        spread = self._spread(column, regression)
        varies = bool(design.covariate_names and spread > 1e-6 * self._outcome_spread)
        if adjusts := varies and len(rows) * self.plan.independence >= LEAST_INDEPENDENT:
            terms.append((predicted - mean) / spread)
        z, weights = np.array(terms), balancing * design.weights[rows]
        hat = Hat(z.T, inverse_products(z, weights), weights)
        residuals = design.outcome[rows] - predicted
        coefficients = hat.inverse @ (z @ (weights * residuals))
        errors = hc3_residuals(residuals - coefficients @ z, hat, design, rows, corrected)
        if rescales:
            errors *= self._skewness_factor(column, width, window, inverse)

        of_mean = 1 + coefficients[-1] / spread if adjusts else 1.0
        influence *= of_mean * self.population.cr2_factor if corrected else of_mean
        riesz = self.population.total * balancing * (hat.inverse[0] @ z)
        influence[rows] += riesz * errors
        return Point(value=mean + coefficients[0], influence=influence, rows=rows, riesz=riesz)

    def _spread(self, column: int, regression: Floats) -> float:
        if column not in self._spreads:
            self._spreads[column] = float(moments(regression, self.population.shares)[1])
        return self._spreads[column]

    def skewness_factor(self, column: int, width: Floats) -> float:
        """Return the factor on the residuals at a point, for the width of the corrected fit."""
        window = self.population.window(column, width)
        return self._skewness_factor(column, width, window, self.inverse_density(column))

    def _skewness_factor(
        self, column: int, width: Floats, window: Window, inverse: InverseDensity
    ) -> float:
        """Return how much more the outcome varies in a wider window: a ratio of SDs, at least 1.

        A window that misses a skewed outcome's large values has a low estimate and a small standard
        error at once. So the residuals are multiplied by this (ours).
        """
        if not window.offsets.size or len(window.rows) * self._effective_share > AMPLE:
            return 1.0
        wider = self.population.near(column, WIDE * width)
        seen, wide = self._variance(window, inverse), self._variance(wider, inverse)
        return float(np.sqrt(wide / seen)) if wide > seen > 0 else 1.0

    def _variance(self, window: Window, inverse: InverseDensity) -> float:
        rows = window.rows
        weights = window.kernel * (self.design.weights[rows] * inverse(rows)) ** 2
        return float(weights @ self.squared_residuals[rows] / weights.sum())

    @cached_property
    def _effective_share(self) -> float:
        weights = self.design.weights
        return self.plan.independence * effective_number(weights) / len(weights)

    @cached_property
    def _spreads(self) -> dict[int, float]:
        return {}

    @cached_property
    def _outcome_spread(self) -> float:
        return float(self.design.outcome.std())
