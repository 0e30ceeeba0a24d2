"""Predictions at every point, which the estimators read one point at a time."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, Singles

TOLERANCE = 3e-3  # what packing may lose of a column, in its standard deviations
TOGETHER = 5  # so many neighbouring columns are unpacked in one pass over the scores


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


@dataclass
class Columns:
    """An array (n, M) that is held as packed blocks of rows. It is read once all are in."""

    n_rows: int
    blocks: list[tuple[Ints, Packed]] = field(default_factory=list)
    _last: tuple[int, Singles] | None = None  # the columns last unpacked, and the first's number

    def __getitem__(self, k: int) -> Floats:
        first, last = k - k % TOGETHER, self._last
        if last is None or last[0] != first:
            last = self._last = None  # so that the new ones can have its memory
            last = self._last = first, self._unpack(slice(first, first + TOGETHER))
        centre, spread = self._units
        values = np.multiply(last[1][k - first].take(self._places), spread[k], dtype=float)
        values += centre[k]
        return values

    def _unpack(self, columns: slice) -> Singles:
        """Return some columns in common units, with the rows in the order of their blocks."""
        centre, spread = (each[columns, None] for each in self._units)
        values, start = np.empty((len(centre), self.n_rows), np.float32), 0
        for rows, block in self.blocks:
            own, start = values[:, start : start + len(rows)], start + len(rows)
            np.matmul((block.loadings[columns] / spread).astype(np.float32), block.scores, out=own)
            own += ((block.centre[columns, None] - centre) / spread).astype(np.float32)
        return values

    @cached_property
    def _units(self) -> tuple[Floats, Floats]:
        """A centre and a scale for each column, in which single precision is enough."""
        centres = np.array([block.centre for _, block in self.blocks])
        sizes = [np.abs(block.loadings).sum(axis=1) for _, block in self.blocks]
        return centres.mean(axis=0), np.max(sizes, axis=0) + np.ptp(centres, axis=0) + 1e-150

    @cached_property
    def _places(self) -> Ints:
        """Where each row is among those of the blocks."""
        places = np.empty(self.n_rows, dtype=np.intp)
        places[np.concatenate([rows for rows, _ in self.blocks])] = np.arange(self.n_rows)
        return places
