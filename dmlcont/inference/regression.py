"""Weighted least squares as weights on the outcomes, and the pre-test of a prediction."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.special import ndtri, stdtr

from dmlcont.arrays import NOTHING, Floats, moments
from dmlcont.inference.cr2 import Hat
from dmlcont.inference.sampling import Sampling

# In standard errors, where a prediction starts to count and where it counts in full. A ramp and
# not a step, or the seed would decide on which side a borderline one falls.
SOME_EVIDENCE, FULL_EVIDENCE = 1.0, 2.5


class WLS:
    """Weighted least squares on a constant and some columns. A constant column gets no slope."""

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

    def adjusted_residuals(self, values: Floats) -> Floats:
        """Return the residuals, with HC2's or CR2's correction if the design asks for that."""
        residuals = self.residuals(values)
        if self.sampling.small_sample:
            return self.sampling.cr2_adjust(residuals, [self.hat])
        return residuals

    def outcome_weights(self, target: Floats) -> Floats:
        """Return a, such that Σ aᵢyᵢ is the target's product with the coefficients of any y."""
        return self.weights * (self.hat.terms @ (self.hat.inverse @ target))

    def is_helped_by(self, predicted: Floats, values: Floats) -> bool:
        """Say whether a learner's predictions add to the columns."""
        return pretest_weight(self.residuals(predicted), self.residuals(values), self.sampling) > 0


def pretest_weight(predicted: Floats, target: Floats, sampling: Sampling) -> float:
    """Return the pre-test's weight, from 0 to 1, on a swept prediction p of a swept target.

    The target is regressed on p, with residuals e. Over the clusters g, or else the rows, the slope
    has the CR2 variance Σ u_g² / (1 − h_g), where u_g = Σ_g wpe / Σ wp² and h_g = Σ_g wp² / Σ wp².
    Its t has 1/Σ h_g² − 1 degrees of freedom. With z the normal score of that t, the weight is (z −
    1) / 1.5, kept in [0, 1]. The rule is ours.
    """
    weights = sampling.weights
    weighted = weights * predicted
    sum_of_squares = weighted @ predicted
    if not sum_of_squares > NOTHING * (weights @ target**2):
        return 0.0
    slope = weighted @ target / sum_of_squares
    scores = sampling.by_unit(weighted * (target - slope * predicted)) / sum_of_squares
    leverage = sampling.by_unit(weighted * predicted) / sum_of_squares
    error = np.sqrt(np.sum(scores**2 / np.maximum(1 - leverage, NOTHING)))
    df = max(1 / (leverage @ leverage) - 1, 1)
    z = ndtri(stdtr(df, slope / max(error, NOTHING * abs(slope), np.finfo(float).tiny)))
    return float(np.clip((z - SOME_EVIDENCE) / (FULL_EVIDENCE - SOME_EVIDENCE), 0, 1))


def polynomial(offsets: Floats, degree: int) -> list[Floats]:
    """List 1, the offsets (r, d) and, for degree 2, their squares and products."""
    terms = [np.ones(len(offsets)), *offsets.T]
    return terms + [a * b for a, b in combinations_with_replacement(offsets.T, 2) if degree > 1]


def inverse_products(terms: Floats, weights: Floats) -> Floats:
    """Return (Σ wzz′)⁻¹ for terms (k, r). A direction that the rows do not span gets zero."""
    sizes, directions = np.linalg.eigh((terms * weights) @ terms.T)
    kept = sizes > 1e-12 * sizes[-1]
    return (directions[:, kept] / sizes[kept]) @ directions[:, kept].T


def projection(terms: Floats, weights: Floats) -> Floats:
    """Return (Σ wzz′)⁻¹z for each row, given the terms z as an array (k, r).

    Times w, it takes the rows' values to the coefficients.
    """
    return inverse_products(terms, weights) @ terms


def whitening_of(products: Floats, least: float) -> Floats:
    """Return A with A′SA = I, over the directions in which S has an eigenvalue above `least`."""
    sizes, directions = np.linalg.eigh(products)
    kept = sizes > least
    return directions[:, kept] / np.sqrt(sizes[kept])
