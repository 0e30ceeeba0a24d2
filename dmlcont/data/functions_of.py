"""Whether one variable is an exact function of another, such as its log, a step or a sawtooth."""

from collections.abc import Iterator
from math import lgamma, log

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints

FIRST_LOOK, SECOND_LOOK = 200, 50_000  # rows; the first rules out most covariates
ROUNDING = 2e-3  # the share of the ranks' variance that rounding or a top code may leave in ties
LEAST_ROWS = 10  # away from the commonest value; fewer may lie at a covariate's end by chance
SORTED_ROWS = 2_000  # in which a column must be monotone to be looked at in full
HOLE = 10  # times the gaps beside it; a cut leaves so wide a gap once in a thousand times
BEYOND_THE_GRID = 0.1  # of the rows, in each tail
MOST_CUTS = 100  # with more, the column is no set of bands, but a transformation
MOST_ARMS = 20  # with more values, a dose and a covariate may just be set for the same groups
CHANCE = 1e-7  # of a false alarm for each covariate, of which there may be thousands


def function_of(values: Floats, covariates: Floats, most_turns: float = np.inf) -> Iterator[int]:
    """List the covariates that fix the values, along a curve that seldom changes direction.

    Any values are some function of a covariate that has no ties. Few turns make it a simple one.
    Where rows share the covariate's values, as with ages or years, it may turn more often.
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


def cut_from(
    source: Floats, columns: Floats, most_turns: int = 0, *, tails: float = 0.5
) -> Iterator[int]:
    """List the columns that are simple functions of `source`, as its bands or its log are.

    Groups that merely lie far apart, as a large state does from the rest, leave a hole between
    them, where a cut leaves none. Such a hole excuses a cut that has at most the share `tails` of
    the rows on one side.
    """
    rows = np.arange(0, len(source), len(source) // SORTED_ROWS + 1)
    steps = np.diff(columns[rows[np.argsort(source[rows])]], axis=0)
    for j in np.flatnonzero(steps.any(axis=0)).tolist():
        column, signs = columns[:, j], steps[steps[:, j] != 0, j] > 0
        if (
            np.count_nonzero(np.diff(signs)) <= most_turns
            and [*function_of(column, source[:, None], most_turns)]
            and not _only_at_holes(source, column, tails)
        ):
            yield j


def fixed_by(dose: Floats, columns: Floats) -> Iterator[int]:
    """List the columns that are cut from a dose, or have one value in each of its few arms."""
    yield from cut_from(dose, columns, tails=BEYOND_THE_GRID)
    if len(np.unique(dose[:SORTED_ROWS])) <= MOST_ARMS:
        _, first, codes = np.unique(dose, return_index=True, return_inverse=True)
        if len(first) <= MOST_ARMS:
            yield from (j for j, x in enumerate(columns.T) if np.array_equal(x, x[first][codes]))


def ranked_labels(codes: Ints, source: Floats) -> Floats:
    """Replace some labels by their mean of `source`, so that bands of it rise with it."""
    return (np.bincount(codes, source) / np.maximum(np.bincount(codes), 1))[codes]


def _only_at_holes(source: Floats, column: Floats, tails: float) -> bool:
    values, first, counts = np.unique(source, return_index=True, return_counts=True)
    gaps, changes = np.diff(values), np.flatnonzero(np.diff(column[first]))
    if len(changes) > MOST_CUTS or changes[0] == 0:  # a heap at zero is apart by its nature
        return False
    holes = [gaps[k] > HOLE * np.median(gaps[max(k - 10, 0) : k + 11]) for k in changes]
    below = np.cumsum(counts)[changes] / len(source)
    return bool(np.mean(holes & (np.minimum(below, 1 - below) <= tails)) > 0.5)


def _some_rows(unusual: np.ndarray, count: int) -> Ints:
    """Spread a sample over the rows, with enough of those that differ even if they are rare."""
    kinds = np.flatnonzero(unusual), np.flatnonzero(~unusual)
    return np.concatenate([rows[:: len(rows) // count + 1] for rows in kinds])


def _curve(x: Floats, ranks: Floats, most_turns: float) -> tuple[Floats, Ints, Floats] | None:
    """Return the distinct x, their counts and their mean ranks, if these lie on a simple curve."""
    distinct, codes, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(codes, ranks) / counts
    # Noise turns at two values in three. Ties rule that out by themselves.
    if len(x) - len(distinct) < LEAST_ROWS:
        most_turns = min(most_turns, len(distinct) / 4)
    if _turns(means) > most_turns or np.var(ranks - means[codes]) > ROUNDING * np.var(ranks):
        return None
    # Near a noisy threshold, single rows fall on the wrong side.
    strays = (counts[1:-1] == 1) & (means[:-2] == means[2:]) & (means[1:-1] != means[2:])
    return None if 10 * strays.sum() > _turns(means) else (distinct, counts, means)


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
    if is_scale and (turns <= 1 or counts.sum() >= 2 * size):
        return False
    repeats = np.unique(means, return_counts=True)[1]
    if np.mean(counts == 1) > 0.5 and len(repeats) == 2 and size > 2 * LEAST_ROWS:
        return False  # rows, and not groups; one side of a step may then be a heap, as at zero
    orders = lgamma(size + 1) - sum(lgamma(count + 1) for count in repeats[repeats > 1])
    changes = np.count_nonzero(np.diff(means))
    by_turns = log(2) + size * log(turns + 1)
    by_changes = changes * log(size) + (changes + 1) * log(len(repeats))
    return min(by_turns, by_changes) - orders > log(CHANCE)
