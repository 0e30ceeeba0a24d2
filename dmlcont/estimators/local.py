"""The local estimator: a weighted parabola through the residuals near each dose."""

from functools import cached_property, partial

import numpy as np

from dmlcont.arrays import Floats, moments
from dmlcont.estimators.paper import PaperScores
from dmlcont.estimators.polynomials import inverse_products, polynomial
from dmlcont.estimators.population import Point, Window
from dmlcont.estimators.protocol import Form, Inverse, Linearised
from dmlcont.sampling import Hat, row_stretch

WIDE = 3  # the window for the outcome's variance, in widths
LEAST_DOSES = 20  # independent ones, for the prediction to get a coefficient of its own


class LocalFit(PaperScores):
    """The mean of γ̂(t, X), plus the intercept of Y − γ̂(t, X) on a polynomial in T − t.

    Rows are weighted by K / f̂. The fit adapts by itself to edges, rounding and heaps.
    """

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        if form == "conventional":
            return super().at(columns, bandwidth, form)
        corrected = form == "corrected"
        widening = self.plan.kernel.widening if corrected else 1
        widths = self.population.widened(columns, widening * bandwidth)
        # A slope's error is nearly symmetric, and a risk's limits allow for skewness themselves.
        guarded = corrected and columns.stop <= self.plan.curve.stop and not self.design.binary
        guarded &= self.predictions.fitted is not None
        fit = partial(self._fit, corrected=corrected, guarded=guarded)
        return self.population.estimate(fit, columns, widths, weighed=corrected)

    def _fit(self, column: int, width: Floats, corrected: bool, guarded: bool) -> Point:
        design, window = self.design, self.population.window(column, width)
        regression, inverse = self.predictions.regression(column), self.inverse_of(column)
        mean, influence = self.population.mean(regression)
        rows = window.rows
        balancing = window.kernel * np.maximum(inverse(rows), 0)
        if not balancing.any():
            return Point(np.nan, influence)

        terms, predicted = polynomial(window.offsets, 2 if corrected else 1), regression[rows]
        # Where overlap is poor the weights leave γ̂ unbalanced, and its own coefficient mends that.
        spread = self._spread(column, regression)
        varies = bool(design.covariate_names and spread > 1e-6 * self._outcome_spread)
        if adjusts := varies and len(rows) * self.plan.independence >= LEAST_DOSES:
            terms.append((predicted - mean) / spread)
        z, weights = np.array(terms), balancing * design.weights[rows]
        hat = Hat(z.T, inverse_products(z, weights), weights)
        residuals = design.outcome[rows] - predicted
        coefficients = hat.inverse @ (z @ (weights * residuals))
        # Twice a row's stretch is the jackknife's, which a window's few rows need.
        stretch = row_stretch(hat.diagonal)
        errors = (residuals - coefficients @ z) * stretch
        if corrected and design.small_sample and design.clusters:
            errors = design.sampling.stretch(errors, [hat], rows)
        else:
            errors *= stretch
        if guarded and window.offsets.size:
            errors *= self._shortfall(window, self.population.near(column, WIDE * width), inverse)

        of_mean = 1 + coefficients[-1] / spread if adjusts else 1.0
        influence *= of_mean * self.population.stretch if corrected else of_mean
        row_weights = self.population.total * balancing * (hat.inverse[0] @ z)
        influence[rows] += row_weights * errors
        return Point(mean + coefficients[0], influence, rows, row_weights)

    def _spread(self, column: int, regression: Floats) -> float:
        if column not in self._spreads:
            self._spreads[column] = float(moments(regression, self.population.shares)[1])
        return self._spreads[column]

    def _shortfall(self, window: Window, wider: Window, inverse: Inverse) -> float:
        """Return how much more the outcome varies in a wider window, and at least 1.

        A window that misses a skewed outcome's large values has a low estimate and a small
        standard error at once.
        """
        seen, usual = self._variance(window, inverse), self._variance(wider, inverse)
        return float(np.sqrt(usual / seen)) if usual > seen > 0 else 1.0

    def _variance(self, window: Window, inverse: Inverse) -> float:
        rows = window.rows
        weights = window.kernel * (self.design.weights[rows] * inverse(rows)) ** 2
        return float(weights @ self._squares[rows] / weights.sum())

    @cached_property
    def _spreads(self) -> dict[int, float]:
        return {}

    @cached_property
    def _squares(self) -> Floats:
        assert self.predictions.fitted is not None
        return (self.design.outcome - self.predictions.fitted) ** 2

    @cached_property
    def _outcome_spread(self) -> float:
        return float(self.design.outcome.std())
