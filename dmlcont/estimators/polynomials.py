"""Weighted least squares on a polynomial in the dose, inside one window."""

from itertools import combinations_with_replacement

import numpy as np

from dmlcont.arrays import Floats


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
