"""Least squares on residuals, with a block of coefficients for each population."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dmlcont.arrays import NOTHING, Floats, mean_products, row_blocks
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.population import Population
from dmlcont.inference import Hat, Linearised, hc2_factor


@dataclass(frozen=True)
class Solution:
    """Coefficients, and what their error is made of: the Riesz representer, times a residual."""

    values: Floats  # (q,)
    riesz: Floats  # (n, q)
    inverse: Floats  # (q, q) of the regressors' mean products
    residuals: Floats  # (n,)
    plain: Floats  # (n,) the same, times the sandwich's usual factors
    adjusted: Floats  # (n,) the same, corrected for leverage if the design asks for that
    first_step: Floats | None = None  # (n, q) any influence that comes from an earlier step

    def combined(self, loadings: Floats, rows: slice, corrected: bool) -> tuple[Floats, Floats]:
        """Return some rows' influences on combinations (m, q) of the values, and α."""
        riesz = (loadings @ self.riesz[rows].T).T
        influence = riesz * (self.adjusted if corrected else self.plain)[rows, None]
        if self.first_step is not None:
            influence += self.first_step[rows] @ loadings.T
        return influence, riesz

    def coefficients(self, corrected: bool = True) -> Linearised:
        influence, riesz = self.combined(np.eye(len(self.values)), slice(None), corrected)
        return Linearised(self.values, influence, riesz=riesz)


def by_population(
    values: Sequence[Floats], populations: Sequence[Population], within: Within
) -> tuple[Floats, list[slice]]:
    """Give each population its own columns, which are zero in other rows until they are swept."""
    ends = np.cumsum([0, *(columns.shape[1] for columns in values)]).tolist()
    blocks = [slice(*pair) for pair in pairwise(ends)]
    if len(values) == 1:
        return within(values[0]), blocks
    each = [columns * p.members[:, None] for columns, p in zip(values, populations, strict=True)]
    return within(np.hstack(each)), blocks


def invert(products: Floats) -> Floats:
    """Invert the mean products of columns of about size 1.

    A direction with no variation gets a vast variance, so whatever needs it is seen to fail.
    """
    sizes, directions = np.linalg.eigh(products)
    return (directions / np.maximum(sizes, NOTHING)) @ directions.T


def least_squares(
    regressors: Floats,
    outcome: Floats,
    within: Within,
    hc3: bool = False,
    out: Floats | None = None,
) -> Solution:
    """Regress, without a constant. The Riesz representer may overwrite the regressors, as `out`."""
    inverse = invert(mean_products(regressors, regressors, within.weights))
    values = inverse @ mean_products(regressors, outcome, within.weights)
    residuals = outcome - regressors @ values
    plain, adjusted = scaled_residuals(residuals, regressors, inverse, within, hc3)
    riesz = np.empty(regressors.shape) if out is None else out
    for rows in row_blocks(*regressors.shape):
        riesz[rows] = regressors[rows] @ inverse
    return Solution(values, riesz, inverse, residuals, plain, adjusted)


def scaled_residuals(
    residuals: Floats, regressors: Floats, inverse: Floats, within: Within, hc3: bool
) -> tuple[Floats, Floats]:
    """Scale residuals up to errors: for the plain sandwich, and for the design's own.

    The first are times √(n / (n − k)) for the k columns that were swept, as in HC1. The second have
    CR2's or HC2's correction, with `small_sample`. A spline's rows at the ends have so much
    leverage that they need `hc3`: the factor 1 / (1 − h) in the first, and HC2's once more in the
    second.
    """
    hat = Hat(regressors, inverse, within.weights / within.weights.sum())
    hc2 = hc2_factor(hat.diagonal) if hc3 else 1.0
    plain = residuals * (hc2**2 * within.inflation)
    if not within.sampling.small_sample:
        return plain, plain
    return plain, within.cr2_adjust(residuals * hc2, hat)
