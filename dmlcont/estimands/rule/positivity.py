"""Which doses of the grid a row may be given: those that rows like it have had."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import sparse

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Design
from dmlcont.estimands.rule.columns import Binned
from dmlcont.estimands.shift.basis import count_doses
from dmlcont.estimands.shift.support import Support
from dmlcont.inference.sampling import assign_folds
from dmlcont.plan.scale import DoseScale

WINDOW = 0.5  # on each side of a dose, in standard deviations on the smoothing scale
# The rows that a cell must be expected to have in a window, for none to be more than chance.
# There are far more ranges than labels to try.
EXPECTED_IN_CELL, EXPECTED_IN_RANGE = 8, 14
STRAYS = 0.01  # of those expected: so few rows do not show that a cell gets the dose
MOST_KINDS = 10  # a number with so few values names kinds of row, as a label does
MOST_CROSSED = 6  # columns, those that say most about the dose
MOST_LEARNT = 32  # cells, of the tree for the windows
ROWS_PER_COVARIATE = 10  # with fewer, least squares predicts each row's dose from itself


@dataclass(frozen=True)
class Positivity:
    """Where the doses have been. It reads no outcome, so all the folds can share it.

    A dose has a window below it and one above; a heap or an arm has only its own rows. A cell of
    rows lacks the dose if it has next to none in a window where its size would lead us to expect
    many. The cells are each label and each range of each column, the ranges of the dose that least
    squares predicts, crossings of two columns, and the leaves of a tree that predicts the windows.
    It counts the doses themselves, so it sees a subgroup whose doses never vary or have a gap,
    which a predicted dose does not. It is ours.
    """

    near: Bools  # (n, 2m) whether a row's dose is in each lower window, and then each upper one
    lacking: Bools  # (n, m) whether the row is in a cell that lacks the dose
    causes: dict[str, Bools]  # (n,) by column, the rows that lack some dose on its account

    @classmethod
    def of(
        cls,
        design: Design,
        support: Support,
        scale: DoseScale,
        grid: Floats,
        columns: Sequence[Binned],
    ) -> "Positivity":
        near, n = _windows(support, scale, grid), len(support.dose)
        below, above = np.hsplit(near, 2)
        windows = np.hstack([near, below | above]).astype(float)
        # Rows of a cluster that share a dose count once.
        rates = windows.mean(axis=0) * count_doses(design, np.arange(n)) / n
        lacking, causes = np.zeros((n, len(grid)), dtype=bool), {}
        for column, is_exact, fresh in _cells(design, scale, columns, windows):
            sizes = np.bincount(column.codes[fresh], minlength=column.count)
            empty = _empty_bins(column, sums_by(column.codes, column.count, windows), sizes, rates)
            empty = np.logical_or.reduce(np.hsplit(empty, 3))
            if not empty.any():
                continue
            if not is_exact:  # a bin that mostly repeats an earlier cell would only blur its edge
                empty &= sums_by(column.codes, column.count, lacking - 0.5) <= 0
            found = empty[column.codes]
            if (found & ~lacking).any():
                causes[column.name] = np.logical_or.reduce(found, axis=1)
            lacking |= found
        return cls(near, lacking, causes)


def sums_by(codes: Ints, count: int, values: Floats) -> Floats:
    """Sum the rows of values (n, k) within each of `count` bins."""
    n = len(codes)
    members = sparse.csc_matrix((np.ones(n), codes, np.arange(n + 1)), (count, n))
    return np.asarray(members @ values, dtype=float)


def _windows(support: Support, scale: DoseScale, grid: Floats) -> Bools:
    own, axis = support.dose[:, None], scale.axes[0]
    distance = axis.forward(support.dose)[:, None] - axis.forward(grid)
    close = (np.abs(distance) <= WINDOW) & support.is_smooth(own) & ~np.isin(grid, support.heaps)
    same = np.abs(distance) <= 1e-6
    return np.hstack([same | (close & (own < grid)), same | (close & (own > grid))])


def _cells(
    design: Design, scale: DoseScale, columns: Sequence[Binned], windows: Floats
) -> Iterator[tuple[Binned, bool, Bools]]:
    """List the ways to cut the rows.

    Each comes with whether its bins are the data's own kinds of row, and with the rows that had no
    part in choosing it. Only those count towards what a cell is expected to have.
    """
    every = np.ones(len(windows), dtype=bool)
    columns = sorted(columns, key=lambda column: -_association(_coarse(column), windows))
    yield from ((each, bool(each.labels) or each.count <= MOST_KINDS, every) for each in columns)
    x, t = design.covariates, scale.forward(design.dose)[:, 0]
    if 0 < ROWS_PER_COVARIATE * x.shape[1] <= len(t):
        z = (x - x.mean(axis=0)) / x.std(axis=0)
        predicted = z @ np.linalg.lstsq(z.T @ z, z.T @ t, rcond=1e-10)[0]
        ranges = Binned.of_numbers("the predicted dose", np.round(predicted, 9), design.weights)
        yield ranges, False, every
    for first, second in combinations(map(_coarse, columns[:MOST_CROSSED]), 2):
        cells, codes = np.unique(first.codes * second.count + second.codes, return_inverse=True)
        name, is_exact = f"{first.name} with {second.name}", bool(first.labels and second.labels)
        yield Binned(name, codes, np.empty(0), ("",) * len(cells)), is_exact, every
    if len(columns) > 1:
        fresh = assign_folds(len(t), 2, design.cluster, np.random.default_rng(0)) == 1
        yield _learnt_cells(columns, t, windows, ~fresh), False, fresh


def _learnt_cells(columns: Sequence[Binned], t: Floats, windows: Floats, rows: Bools) -> Binned:
    """Cut by a regression tree for the windows, grown on some rows. It crosses any columns."""
    from sklearn.tree import DecisionTreeRegressor

    def ordered(column: Binned) -> Floats:
        """Put labels in the order of their mean doses."""
        if not column.labels:
            return column.codes.astype(float)
        codes, count = column.codes[rows], column.count
        sums, sizes = np.bincount(codes, t[rows], count), np.bincount(codes, minlength=count)
        return np.asarray(sums / np.maximum(sizes, 1))[column.codes]

    x = np.column_stack([ordered(column) for column in columns])
    tree = DecisionTreeRegressor(
        max_leaf_nodes=MOST_LEARNT, min_samples_leaf=EXPECTED_IN_CELL, random_state=0
    ).fit(x[rows], windows[rows])
    cells, codes = np.unique(tree.apply(x), return_inverse=True)
    used = np.argsort(-tree.feature_importances_, kind="stable")[:3]
    name = " with ".join(columns[k].name for k in used if tree.feature_importances_[k] > 0)
    return Binned(name, codes, np.empty(0), ("",) * len(cells))


def _coarse(column: Binned) -> Binned:
    """Cut numbers into quarters."""
    if column.labels or column.count <= 4:
        return column
    return Binned(column.name, column.codes * 4 // column.count, np.arange(3.0))


def _association(column: Binned, windows: Floats) -> float:
    """Return Pearson's χ² of the bins by the windows, for each bin but one."""
    expected = np.outer(np.bincount(column.codes, minlength=column.count), windows.mean(axis=0))
    gaps = sums_by(column.codes, column.count, windows) - expected
    return float(np.sum(gaps**2 / np.maximum(expected, 1)) / max(column.count - 1, 1))


def _empty_bins(column: Binned, counts: Floats, sizes: Ints, rates: Floats) -> Bools:
    """Mark, for each window, the bins that are an empty cell or part of one."""
    expected = np.outer(sizes, rates)
    if column.labels:
        return (expected >= EXPECTED_IN_CELL) & (counts <= STRAYS * expected)
    empty = np.zeros(counts.shape, dtype=bool)
    for start in range(column.count):
        seen, due = np.cumsum(counts[start:], axis=0), np.cumsum(expected[start:], axis=0)
        ends = (due >= EXPECTED_IN_RANGE) & (seen <= STRAYS * due)
        empty[start:] |= np.logical_or.accumulate(ends[::-1], axis=0)[::-1]
    return empty
