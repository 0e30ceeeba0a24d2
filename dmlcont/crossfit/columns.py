"""Predictions at every point, which the estimators read one point at a time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, Singles

TOLERANCE = 3e-3  # what packing may lose of a column, in its standard deviations
TOGETHER = 4  # so many neighbouring columns are unpacked in one pass over the scores


@dataclass(frozen=True)
class Packed:
    """Some rows' predictions as `centre + loadings @ scores`, one column to a row.

    Predictions are smooth in the dose, so a dozen numbers a row stand for a hundred.
    """

    centre: Floats  # (M,)
    scores: Singles  # (k, r)
    loadings: Floats  # (M, k)

    @classmethod
    def of(cls, values: Floats) -> "Packed":
        """Keep as many principal components as the worst column needs. It overwrites them."""
        centre = np.ones(len(values)) @ values / len(values)
        centred = np.subtract(values, centre, out=values)
        products = centred.T @ centred / len(values)
        spread = np.maximum(np.sqrt(np.diag(products)), 1e-9 * np.abs(centre) + 1e-150)
        sizes, directions = np.linalg.eigh(products / np.outer(spread, spread))
        lost = np.cumsum(sizes * directions**2, axis=1).max(axis=0)
        kept = directions[:, lost > TOLERANCE**2]
        scores = (kept.T / spread @ centred.T).astype(np.float32)
        return cls(centre, scores, loadings=kept * spread[:, None])


class Columns:
    """An array (n, M) that is held as packed blocks of rows. Once all are in, read `[rows, k]`."""

    def __init__(self, n_rows: int) -> None:
        self._blocks: list[Packed] = []
        self._places = np.empty(n_rows, dtype=np.intp)  # of each row, among those of the blocks
        self._ends = [0]
        self._last: tuple[int, Singles] | None = None  # the first's number, and some columns

    def add(self, rows: Ints, block: Packed) -> None:
        self._blocks.append(block)
        self._ends.append(self._ends[-1] + len(rows))
        self._places[rows] = np.arange(*self._ends[-2:])

    def __getitem__(self, index: tuple[Ints | slice, int]) -> Floats:
        rows, k = index
        first, last = k - k % TOGETHER, self._last
        if last is None or last[0] != first:
            last = self._last = None  # so that the new ones can have its memory
            last = self._last = first, self._unpack(slice(first, first + TOGETHER))
        (centre, spread), places = self._units, self._places[rows]
        values = np.multiply(last[1][k - first].take(places), spread[k], dtype=float)
        values += centre[k]
        return values

    def _unpack(self, columns: slice) -> Singles:
        """Return some columns in common units, with the rows in the order of their blocks."""
        centre, spread = (each[columns, None] for each in self._units)
        values = np.empty((len(centre), len(self._places)), np.float32)
        for block, own in zip(self._blocks, np.split(values, self._ends[1:-1], 1), strict=True):
            np.matmul((block.loadings[columns] / spread).astype(np.float32), block.scores, out=own)
            own += ((block.centre[columns, None] - centre) / spread).astype(np.float32)
        return values

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        """A centre and a scale for each column, in which single precision is enough."""
        centres = np.array([block.centre for block in self._blocks])
        sizes = [np.abs(block.loadings).sum(axis=1) for block in self._blocks]
        return centres.mean(axis=0), np.max(sizes, axis=0) + np.ptp(centres, axis=0) + 1e-150
