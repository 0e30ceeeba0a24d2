"""Least squares on residuals, with a block of coefficients for each population."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from dmlcont.arrays import Floats, mean_products, row_blocks
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.estimators.population import Population
from dmlcont.estimators.protocol import Linearised

MOST_LEVERAGE = 0.99


@dataclass(frozen=True)
class Solution:
    """Coefficients, and what their error is made of."""

    coefficients: Linearised
    errors: Floats  # (n,) the residuals
    inverse: Floats  # (q, q) of the regressors' mean products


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
    regressors: Floats, outcome: Floats, within: Within, leverage: bool, out: Floats | None = None
) -> Solution:
    """Regress, without a constant. With `leverage`, the influence is the jackknife's.

    The influence is written to `out`, which may be the regressors themselves.
    """
    weights = within.weights
    inverse = invert(mean_products(regressors, regressors, weights))
    coefficients = inverse @ mean_products(regressors, outcome, weights)
    errors = outcome - regressors @ coefficients
    stretched = errors * (inflation(regressors, inverse, within) if leverage else within.inflation)
    influence = np.empty(regressors.shape) if out is None else out
    for rows in row_blocks(*regressors.shape):
        influence[rows] = regressors[rows] @ inverse * stretched[rows, None]
    return Solution(Linearised(coefficients, influence), errors, inverse)


def inflation(regressors: Floats, inverse: Floats, within: Within) -> Floats:
    """Return the factor by which each row's residual understates its error."""
    blocks = (regressors[rows] for rows in row_blocks(*regressors.shape))
    leverage = np.concatenate([np.einsum("nq,nq->n", each, each @ inverse) for each in blocks])
    leverage *= within.weights / within.weights.sum()
    return within.inflation / (1 - np.minimum(leverage, MOST_LEVERAGE))
