"""Whether a variable is a simple function of one covariate, such as its log, square or a step."""

from collections.abc import Iterator
from math import lgamma, log

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints

FIRST_LOOK, SECOND_LOOK = 200, 50_000  # rows; the first rules out most covariates
ROUNDING = 2e-3  # the share of the ranks' variance that rounding or a top code may leave in ties
LEAST_ROWS = 10  # away from the commonest value; fewer may lie at a covariate's end by chance
CHANCE = 1e-7  # of a false alarm for each covariate, of which there may be thousands


def function_of(values: Floats, covariates: Floats, most_turns: int) -> Iterator[int]:
    """List the covariates that fix the values, along a curve that seldom changes direction.

    Any values are some function of a covariate that has no ties. Few turns make it a simple one.
    """
    unusual = values != np.median(values)
    if unusual.sum() < LEAST_ROWS:
        return
    few, many = (_some_rows(unusual, count) for count in (FIRST_LOOK, SECOND_LOOK))
    few_ranks, ranks = (pd.Series(values[rows]).rank().to_numpy() for rows in (few, many))
    for j, column in enumerate(covariates[few].T):
        if _curve(column, few_ranks, most_turns) is not None:
            curve = _curve(covariates[many, j], ranks, most_turns)
            if curve is not None and not _may_be_chance(*curve):
                yield j


def _some_rows(unusual: np.ndarray, count: int) -> Ints:
    """Spread a sample over the rows, with enough of those that differ even if they are rare."""
    kinds = np.flatnonzero(unusual), np.flatnonzero(~unusual)
    return np.concatenate([rows[:: len(rows) // count + 1] for rows in kinds])


def _curve(x: Floats, ranks: Floats, most_turns: int) -> tuple[Floats, Ints, Floats] | None:
    """Return the distinct x, their counts and their mean ranks, if these lie on a simple curve."""
    distinct, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(codes, ranks) / counts
    if _turns(means) > most_turns or np.var(ranks - means[codes]) > ROUNDING * np.var(ranks):
        return None
    return distinct, counts, means


def _turns(means: Floats) -> int:
    signs = np.sign(np.diff(means))
    return int(np.count_nonzero(np.diff(signs[signs != 0])))


def _may_be_chance(distinct: Floats, counts: Ints, means: Floats) -> bool:
    """Say whether two measures of the same groups, such as states, might line up so by chance.

    The chance is at most the number of curves that are as simple, over the number of orders in
    which the groups' values could come.
    """
    size, turns = len(distinct), _turns(means)
    is_scale = not (distinct % 1).any() and np.ptp(distinct) < 2 * size  # as ages or years are
    if is_scale and turns <= 1:
        return False
    repeats = np.unique(means, return_counts=True)[1]
    if np.mean(counts == 1) > 0.5 and len(repeats) == 2 and size > 2 * LEAST_ROWS:
        return False  # rows, and not groups; one side of a step may then be a heap, as at zero
    orders = lgamma(size + 1) - sum(lgamma(count + 1) for count in repeats[repeats > 1])
    changes = np.count_nonzero(np.diff(means))
    by_turns = log(2) + size * log(turns + 1)
    by_changes = changes * log(size) + (changes + 1) * log(len(repeats))
    return min(by_turns, by_changes) - orders > log(CHANCE)
