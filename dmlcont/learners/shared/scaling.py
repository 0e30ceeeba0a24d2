"""The data as the built-in learners see it: free of units, and within its training range."""

from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from dmlcont.arrays import Floats, Ints, moments, row_blocks
from dmlcont.learners.protocol import Predictor, Training
from dmlcont.learners.shared.differences import Differences

EVERY = slice(None)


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
        inside = np.maximum(values, self.least)
        np.minimum(inside, self.most, out=inside)
        inside -= self.centre
        return self.standardise(inside)

    def standardise(self, centred: Floats) -> Floats:
        """Scale values that are centred already, in place."""
        # Rounding gives the same bits in any units, so no tree's split or stopping point can flip.
        centred *= 2.0**20 / self.spread
        np.rint(centred, out=centred)
        centred *= 2.0**-20
        return centred

    def inverse(self, values: Floats | float) -> Floats:
        return values * self.spread + self.centre


@dataclass(frozen=True)
class Inputs:
    """Standardises features, after the differences between those that are nearly collinear."""

    differences: Differences
    kept: Ints | slice  # the features that are inputs themselves
    scaler: Scaler

    @classmethod
    def of(
        cls, features: Floats, weights: Floats, kept: Ints | slice = EVERY
    ) -> tuple["Inputs", Floats]:
        """Return the map, and what it makes of these rows."""
        differences = Differences.of(features, weights)
        both = differences.before(features[:, kept], features)
        scaler = Scaler.for_features(both, weights)
        return cls(differences, kept, scaler), scaler.standardise(both - scaler.centre)

    def forward(self, features: Floats) -> Floats:
        return self.scaler.forward(self.differences.before(features[:, self.kept], features))


@dataclass(frozen=True)
class Standardiser:
    """Standardises new features, and takes predictions back to the targets' units.

    Constant and repeated features are left out. If none is left, a column of zeros stands in.
    """

    features: Inputs
    targets: Scaler
    distinct: Ints

    @classmethod
    def of(
        cls, features: Floats, targets: Floats, training: Training
    ) -> tuple["Standardiser", Floats, Floats, Training]:
        """Return the map, the standardised features and targets, and weights of mean 1."""
        weights = training.weights
        (x, values), y = Inputs.of(features, weights), Scaler.for_targets(targets, weights)
        standard = cls(x, y, _distinct(values))
        # Single precision gives the same bits however the user scaled the weights.
        weights = (weights / weights.mean()).astype(np.float32).astype(float)
        training = replace(training, weights=weights)
        return standard, standard._select(values), y.forward(targets), training

    def apply(self, features: Floats) -> Floats:
        return self._select(self.features.forward(features))

    def restore(self, predictions: Floats) -> Floats:
        return self.targets.inverse(predictions)

    def _select(self, values: Floats) -> Floats:
        if not len(self.distinct):
            return np.zeros((len(values), 1))
        return values.take(self.distinct, axis=1)


def _distinct(values: Floats) -> Ints:
    """List the standardised columns that vary, and are not an earlier one or its negative."""
    first: dict[bytes, int] = {}
    for j, column in enumerate(values.T):
        if sign := np.sign(column[np.argmax(column != 0)]):
            first.setdefault(blake2b((sign * column + 0.0).tobytes()).digest(), j)  # -0.0 + 0.0 = 0
    return np.array(list(first.values()), dtype=np.intp)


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
