"""Predictions at every point, which the estimators read one point at a time."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Floats, Ints, Singles

TOLERANCE = 3e-3  # what packing may lose of a column, in its standard deviations
TOGETHER = 4  # so many neighbouring columns are unpacked in one pass over the scores


@dataclass
class Packed:
    """Some rows' predictions as `centre + scores @ loadings`, with the last columns read.

    Predictions are smooth in the dose, so a dozen numbers a row stand for a hundred.
    """

    centre: Floats  # (M,)
    scores: Singles  # (k, r)
    loadings: Singles  # (M, k)
    spread: Floats  # (M,) the loadings' units
    _last: dict[int, Singles] = field(default_factory=dict)

    @classmethod
    def of(cls, values: Floats) -> "Packed":
        """Keep as many principal components as the worst column needs. It overwrites them."""
        centre = values.mean(axis=0)
        centred = np.subtract(values, centre, out=values)
        products = centred.T @ centred / len(values)
        spread = np.maximum(np.sqrt(np.diag(products)), 1e-9 * np.abs(centre) + 1e-150)
        sizes, directions = np.linalg.eigh(products / np.outer(spread, spread))
        lost = np.cumsum(sizes * directions**2, axis=1).max(axis=0)
        kept = directions[:, lost > TOLERANCE**2]
        scores = (kept.T / spread @ centred.T).astype(np.float32)
        return cls(centre, scores, loadings=kept.astype(np.float32), spread=spread)

    def column(self, k: int) -> Floats:
        first = k - k % TOGETHER
        if (some := self._last.get(first)) is None:
            self._last.clear()
            some = self._last[first] = self.loadings[first : first + TOGETHER] @ self.scores
        values = np.multiply(some[k - first], self.spread[k], dtype=float)
        values += self.centre[k]
        return values


@dataclass
class Columns:
    """An array (n, M) that is held as packed blocks of rows."""

    n_rows: int
    blocks: list[tuple[Ints, Packed]] = field(default_factory=list)

    def __getitem__(self, k: int) -> Floats:
        values = np.empty(self.n_rows)
        # In the order of the rows, so that the folds fill each run while it is in the cache.
        for rows, block in sorted(self.blocks, key=lambda pair: pair[0][0]):
            values[rows] = block.column(k)
        return values
