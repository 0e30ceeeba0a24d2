"""Features whose rows are built when asked for, as a copy would be the largest array of a fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, Rows, row_blocks


@dataclass(frozen=True)
class Subset:
    """Some rows of a source."""

    source: Rows
    rows: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.rows), self.source.shape[1]

    def __getitem__(self, rows: Any) -> Floats:
        return self.source[self.rows[rows]]

    def take(self, rows: Ints, axis: int) -> Floats:
        """Return some rows, as an array's method does along axis 0."""
        return self[rows]


@dataclass(frozen=True)
class WithMeans:
    """The covariates, and beside them what the effects explain of those that vary.

    With one effect, that is their mean in the unit.
    """

    covariates: Floats
    swept: Floats
    varies: Bools

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.swept), len(self.varies) + int(self.varies.sum())

    def __getitem__(self, rows: Any) -> Floats:
        chosen = np.arange(len(self.swept))[rows] if isinstance(rows, slice) else rows
        count = len(self.varies)
        both = np.empty((len(chosen), self.shape[1]))
        for block in row_blocks(*both.shape):
            values = both[block, :count] = self.covariates.take(chosen[block], axis=0)
            values -= self.swept.take(chosen[block], axis=0)
            both[block, count:] = values[:, self.varies]
        return both
