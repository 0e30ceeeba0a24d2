"""A greedy policy tree, on each row's predicted worth of each dose."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.rule.columns import Binned
from dmlcont.estimands.rule.positivity import sums_by

LEAST_SHARE = 0.05  # of the weight, in a leaf
LEAST_GAIN = 0.005  # of a split, in standard deviations of the outcome for each row that it divides
LEAST_NEAR = 5  # of a leaf's own rows, in the window on each side of its dose
MOST_FOR_SUBSETS = 8  # labels, for every subset of them to be tried
TIE = 1e-9  # in standard deviations, so that rounding error chooses nothing


@dataclass(frozen=True)
class Tree:
    """A leaf, or a question with a tree for each answer. Doses are places in the grid."""

    share: float
    worth: Floats  # (m,) what each dose for all its rows adds to the mean, less any penalty
    dose: int
    column: int = -1
    first: Bools | None = None  # the column's bins that go to the first branch
    branches: "tuple[Tree, ...]" = ()

    def leaves(self) -> "list[Tree]":
        return [leaf for branch in self.branches for leaf in branch.leaves()] or [self]

    def assign(self, codes: Ints) -> Ints:
        """Give each row its dose, from its bins (n, columns)."""
        if self.first is None:
            return np.full(len(codes), self.dose)
        first, second = (branch.assign(codes) for branch in self.branches)
        return np.where(self.first[codes[:, self.column]], first, second)

    def with_doses(self, doses: Iterator[int]) -> "Tree":
        """Give the leaves these doses in turn, and drop the questions that then change nothing."""
        if not self.branches:
            return replace(self, dose=next(doses))
        branches = tuple(branch.with_doses(doses) for branch in self.branches)
        leaves = [leaf for branch in branches for leaf in branch.leaves()]
        if len({leaf.dose for leaf in leaves}) == 1:
            return Tree(self.share, self.worth, leaves[0].dose)
        return replace(self, branches=branches)


class Grower:
    """Grows trees that maximise Σ wᵢ·Vᵢ(d(Xᵢ)), one best question at a time.

    Vᵢ(d) is row i's predicted worth of dose d, in standard deviations of the outcome. A leaf cannot
    have a dose that any of its rows lacks, or that too few of them are near. That is a penalty for
    each such row which outweighs all worth, so questions first serve to set those rows apart.
    """

    def __init__(
        self,
        worth: Floats,
        weights: Floats,
        near: Bools,
        lacking: Bools,
        codes: Ints,
        columns: Sequence[Binned],
    ) -> None:
        """Take arrays for the rows that it learns from; `columns` give only the bins."""
        self.codes, self.columns, self.m = codes, columns, worth.shape[1]
        shares, worth = weights / weights.sum(), worth - worth.mean(axis=1, keepdims=True)
        self.range = float(np.ptp(worth))
        ones = np.ones(len(shares))
        self.table = np.column_stack([worth * shares[:, None], lacking, near, ones, shares])
        # Among doses of equal worth, the one with most rows near it is valued best.
        commonness = near.reshape(len(near), 2, -1).mean(axis=0).min(axis=0)
        self.preference = TIE * np.argsort(np.argsort(commonness, kind="stable"), kind="stable")

    def grow(self, depth: int, prices: Floats | float = 0.0) -> Tree:
        """Grow one as if each dose also had a price. The leaves' `worth` leaves that out."""
        return self._grow(np.arange(len(self.table)), depth, prices)

    def unsupported(self, tree: Tree) -> Bools:
        """Mark the rows that a tree gives a dose that they lack, or that its rows are not near."""
        given, found = tree.assign(self.codes), np.zeros(len(self.table), dtype=bool)
        for dose in np.unique(given):
            own = self.table[given == dose, self.m + dose : 4 * self.m : self.m]
            found[given == dose] = (own[:, 0] > 0) | (own[:, 1:].sum(axis=0).min() < LEAST_NEAR)
        return found

    def _worth(self, sums: Floats, prices: Floats | float) -> Floats:
        """Return each dose's worth (..., m) to sets of rows, given their sums of the table."""
        worth, lacking, below, above = np.split(sums[..., :-2], 4, axis=-1)
        barred = np.where(np.minimum(below, above) < LEAST_NEAR, sums[..., -2:-1], lacking)
        penalty = 2 * (1 + self.range + np.ptp(prices))
        return worth + sums[..., -1:] * (self.preference - prices) - penalty * barred

    def _grow(self, rows: Ints, depth: int, prices: Floats | float) -> Tree:
        table = self.table if len(rows) == len(self.table) else self.table[rows]
        sums = table.sum(axis=0)
        priced = self._worth(sums, prices)
        leaf = Tree(float(sums[-1]), self._worth(sums, 0.0), int(priced.argmax()))
        best, chosen = priced.max() + LEAST_GAIN * leaf.share, None
        for k, column in enumerate(self.columns if depth else ()):
            bins = sums_by(self.codes[rows, k], column.count, table)
            firsts = self._questions(column, bins, prices)
            sides = np.array([firsts @ bins, ~firsts @ bins])
            totals = self._worth(sides, prices).max(axis=2).sum(axis=0)
            totals[sides[:, :, -1].min(axis=0) < LEAST_SHARE - TIE] = -np.inf
            if totals.max(initial=-np.inf) > best + TIE:
                best = totals.max()
                chosen = k, firsts[np.argmax(totals >= best - TIE)]
        if chosen is None:
            return leaf
        k, first = chosen
        goes = first[self.codes[rows, k]]
        branches = tuple(self._grow(rows[side], depth - 1, prices) for side in (goes, ~goes))
        return replace(leaf, column=k, first=first, branches=branches)

    def _questions(self, column: Binned, bins: Floats, prices: Floats | float) -> Bools:
        """List the sets of bins to try: those up to a cut, or subsets of the labels.

        Of many labels, it tries each alone, and cuts them in the order of their best doses.
        """
        count = column.count
        up_to = np.tri(count - 1, count, dtype=bool)
        if not column.labels:
            return up_to
        if count <= MOST_FOR_SUBSETS:
            return (np.arange(1, 2 ** (count - 1))[:, None] >> np.arange(count)) % 2 == 1
        worth = bins[:, : self.m] / np.maximum(bins[:, -1:], TIE) - prices
        order = np.lexsort((worth[:, -1] - worth[:, 0], worth.argmax(axis=1)))
        return np.vstack([up_to[:, np.argsort(order)], np.eye(count, dtype=bool)])
