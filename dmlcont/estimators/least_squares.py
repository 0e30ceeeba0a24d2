"""Least squares on residuals, with a block of coefficients for each population."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dmlcont.arrays import Floats, mean_products, row_blocks
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import Linearised
from dmlcont.sampling import Hat, row_stretch


@dataclass(frozen=True)
class Solution:
    """Coefficients, and what their error is made of: each row's weight, times its error."""

    values: Floats  # (q,)
    row_weights: Floats  # (n, q)
    inverse: Floats  # (q, q) of the regressors' mean products
    errors: Floats  # (n,) the residuals
    plain: Floats  # (n,) the same, times the sandwich's usual factors
    stretched: Floats  # (n,) the same, corrected for leverage if the design asks for that
    rest: Floats | None = None  # (n, q) any influence that comes from an earlier step

    def combined(self, loadings: Floats, rows: slice, corrected: bool) -> tuple[Floats, Floats]:
        """Return some rows' influences on combinations (m, q) of the values, and their weights."""
        row_weights = (loadings @ self.row_weights[rows].T).T
        influence = row_weights * (self.stretched if corrected else self.plain)[rows, None]
        if self.rest is not None:
            influence += self.rest[rows] @ loadings.T
        return influence, row_weights

    def coefficients(self, corrected: bool = True) -> Linearised:
        influence, row_weights = self.combined(np.eye(len(self.values)), slice(None), corrected)
        return Linearised(self.values, influence, None, row_weights)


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
    jackknife: bool = False,
    out: Floats | None = None,
) -> Solution:
    """Regress, without a constant. The rows' weights go to `out`, which may be the regressors."""
    inverse = invert(mean_products(regressors, regressors, within.weights))
    values = inverse @ mean_products(regressors, outcome, within.weights)
    errors = outcome - regressors @ values
    sized = errors_of(errors, regressors, inverse, within, jackknife)
    row_weights = np.empty(regressors.shape) if out is None else out
    for rows in row_blocks(*regressors.shape):
        row_weights[rows] = regressors[rows] @ inverse
    return Solution(values, row_weights, inverse, errors, *sized)


def errors_of(
    residuals: Floats, regressors: Floats, inverse: Floats, within: Within, jackknife: bool
) -> tuple[Floats, Floats]:
    """Scale residuals up to errors: for the plain sandwich, and for the design's own.

    A spline's rows at the ends have so much leverage that they need the `jackknife`'s factor,
    1 / (1 − h), which is a row's stretch taken twice.
    """
    hat = Hat(regressors, inverse, within.weights / within.weights.sum())
    once = row_stretch(hat.diagonal) if jackknife else 1.0
    plain = residuals * (once**2 * within.inflation)
    return plain, within.stretch(residuals * once, hat) if within.sampling.small_sample else plain
