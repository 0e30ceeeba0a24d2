"""The data as the built-in learners see it: free of units, and within its training range."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints, moments, row_blocks
from dmlcont.learners.protocol import Predictor, Training
from dmlcont.learners.shared.differences import Differences

RARE = 0.02  # the share of the rows in which a rare feature is not zero, at most
MANY = 100  # fewer rare features are treated like any others


@dataclass(frozen=True)
class Scaler:
    """Centres and scales columns. A constant column becomes zeros."""

    centre: Floats
    spread: Floats
    least: Floats | float = -np.inf
    most: Floats | float = np.inf

    @classmethod
    def for_features(cls, features: Floats, weights: Floats) -> "Scaler":
        """Give each column variance 1, and keep new values within the training rows' range.

        One wild value in a held-out fold would otherwise be extrapolated into the estimate.
        """
        centre, spread = moments(features, weights)
        least, most = features.min(axis=0), features.max(axis=0)
        return cls(centre, np.where(most > least, spread, np.inf), least, most)

    @classmethod
    def for_targets(cls, targets: Floats, weights: Floats) -> "Scaler":
        """Give the largest column variance 1, and keep the columns' relative sizes."""
        centre, spread = moments(targets, weights)
        varies = bool((targets != targets[0]).any())
        return cls(centre, np.full_like(spread, spread.max() if varies else 1.0))

    def forward(self, values: Floats) -> Floats:
        inside = np.clip(values, self.least, self.most)
        inside -= self.centre
        # Rounding gives the same bits in any units, so no tree's split or stopping point can flip.
        inside *= 2.0**20 / self.spread
        np.rint(inside, out=inside)
        inside *= 2.0**-20
        return inside

    def inverse(self, values: Floats | float) -> Floats:
        return values * self.spread + self.centre


class Inputs:
    """Standardises features, after the differences between those that are nearly collinear.

    If `sparse`, many features that are nearly always zero, as the dummies of rare levels are, stay
    apart in a sparse matrix.
    """

    def __init__(self, features: Floats, weights: Floats, sparse: bool = False) -> None:
        self.common: Ints | slice = slice(None)
        self.rare = np.empty(0, dtype=np.intp)
        if sparse and features.shape[1] >= MANY:
            is_rare = (features != 0).sum(axis=0, dtype=np.int32) < RARE * len(features)
            if is_rare.sum() >= MANY:
                self.common, self.rare = np.flatnonzero(~is_rare), np.flatnonzero(is_rare)
                sizes = np.maximum(features.max(axis=0), -features.min(axis=0))[self.rare]
                self.sizes = np.where(sizes > 0, sizes, np.inf)
        self.differences = Differences(features, weights)
        both = self.differences.before(features[:, self.common], features)
        self.scaler = Scaler.for_features(both, weights)

    def forward(self, features: Floats) -> Floats:
        """Return the differences and the common features, standardised."""
        return self.scaler.forward(self.differences.before(features[:, self.common], features))

    def sparse(self, features: Floats) -> Any:
        """Return the rare features as a sparse matrix of values up to 1, or None if none is."""
        from scipy.sparse import csr_matrix

        if not len(self.rare):
            return None
        present = features != 0
        present[:, self.common] = False
        rows, columns = np.divmod(np.flatnonzero(present), features.shape[1])
        places = np.searchsorted(self.rare, columns)
        values = np.round(np.clip(features[rows, columns] / self.sizes[places], -1, 1), 6)
        return csr_matrix((values, (rows, places)), shape=(len(features), len(self.rare)))


def with_unit_weights(training: Training) -> Training:
    """Give the weights a mean of 1, and the same bits however the user scaled them."""
    weights = (training.weights / training.weights.mean()).astype(np.float32)
    return replace(training, weights=weights.astype(float))


def rounded(values: Floats) -> Floats:
    """Round numbers of about size 1 as `Scaler` does, to the same bits in any units."""
    return np.round(values * 2.0**20) / 2.0**20


def some_rows(training: Training, limit: int) -> Ints:
    """Return all the rows, or `limit` of them at random."""
    n_rows = len(training.weights)
    if n_rows <= limit:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(training.seed).choice(n_rows, limit, replace=False))


def in_blocks(predict: Predictor, columns: int = 200) -> Predictor:
    """Predict a block of rows at a time, given the number of columns in the widest temporary."""
    return lambda new: np.concatenate([predict(new[b]) for b in row_blocks(len(new), columns)])
