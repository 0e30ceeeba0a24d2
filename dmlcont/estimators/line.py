"""Weighted least squares on some units, as weights on their outcomes."""

import numpy as np

from dmlcont.arrays import Floats, moments
from dmlcont.crossfit.evidence import trust
from dmlcont.estimators.polynomials import inverse_products
from dmlcont.sampling import Hat, Sampling


class Line:
    """A regression on a constant and some columns. A column that does not vary gets no slope."""

    def __init__(self, columns: Floats, sampling: Sampling) -> None:
        self.columns, self.sampling, self.weights = columns, sampling, sampling.weights
        self.centre, spread = moments(columns, self.weights)
        self.spread = np.where(spread > 1e-9 * np.abs(self.centre), spread, np.inf)
        terms = self.terms_at(columns)
        self.hat = Hat(terms, inverse_products(terms.T, self.weights), self.weights)

    def terms_at(self, columns: Floats) -> Floats:
        """Return the regressors z for any rows of the columns."""
        terms = np.ones((len(columns), 1 + len(self.centre)), order="F")
        terms[:, 1:] = (columns - self.centre) / self.spread
        return terms

    def coefficients(self, values: Floats) -> Floats:
        return self.hat.inverse @ ((self.weights * values) @ self.hat.terms)

    def residuals(self, values: Floats) -> Floats:
        return values - self.hat.terms @ self.coefficients(values)

    def errors(self, values: Floats) -> Floats:
        """Return the residuals, corrected for leverage if the design asks for that."""
        residuals = self.residuals(values)
        if self.sampling.small_sample:
            return self.sampling.stretch(residuals, [self.hat])
        return residuals

    def shares(self, target: Floats) -> Floats:
        """Return a, such that Σ aᵢyᵢ is the target's product with the coefficients of any y."""
        return self.weights * (self.hat.terms @ (self.hat.inverse @ target))

    def is_helped_by(self, predicted: Floats, values: Floats) -> bool:
        """Say whether a learner's predictions add to the columns."""
        return trust(self.residuals(predicted), self.residuals(values), self.sampling) > 0
