"""Standardising features, while many dummies of rare levels stay sparse."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.shared.scaling import Inputs

RARE = 0.02  # the share of the rows in which a rare column is not zero, at most
MANY = 100  # fewer rare columns are treated like any others


@dataclass(frozen=True)
class Features:
    """Splits features into the common ones and the rare ones, which get linear terms alone."""

    common: Inputs
    rare: Ints
    sizes: Floats  # the rare ones' largest values

    @classmethod
    def of(cls, features: Floats, weights: Floats) -> tuple["Features", Floats]:
        """Return the split, and these rows' common features, standardised."""
        if features.shape[1] >= MANY:
            is_rare = (features != 0).sum(axis=0, dtype=np.int32) < RARE * len(features)
            if is_rare.sum() >= MANY:
                rare = np.flatnonzero(is_rare)
                sizes = np.maximum(features.max(axis=0), -features.min(axis=0))[rare]
                inputs, common = Inputs.of(features, weights, np.flatnonzero(~is_rare))
                return cls(inputs, rare, np.where(sizes > 0, sizes, np.inf)), common
        inputs, common = Inputs.of(features, weights)
        return cls(inputs, np.empty(0, dtype=np.intp), np.empty(0)), common

    def forward(self, features: Floats) -> Floats:
        """Return the common features, standardised."""
        return self.common.forward(features)

    def rare_part(self, features: Floats, slopes: Floats) -> Floats | float:
        """Return the rare features times their slopes."""
        return self.sparse(features) @ slopes if slopes.any() else 0.0

    def sparse(self, features: Floats) -> Any:
        """Return the rare features as a sparse matrix of values up to 1, or None if none is."""
        from scipy.sparse import csr_matrix

        if not len(self.rare):
            return None
        present = features != 0
        present[:, self.common.kept] = False
        rows, columns = np.divmod(np.flatnonzero(present), features.shape[1])
        places = np.searchsorted(self.rare, columns)
        values = np.round(np.clip(features[rows, columns] / self.sizes[places], -1, 1), 6)
        return csr_matrix((values, (rows, places)), shape=(len(features), len(self.rare)))
