"""The data as the nonparametric learners see it: free of units, and within its training range."""

from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.protocol import Predictor, Training
from dmlcont.learners.shared.scaling import Inputs, Scaler


@dataclass(frozen=True)
class Standard:
    """Standardises new features, and takes predictions back to the targets' units.

    Constant and repeated features are left out. If none is left, a column of zeros stands in.
    """

    features: Inputs
    targets: Scaler
    distinct: Ints

    @classmethod
    def of(
        cls, features: Floats, targets: Floats, training: Training
    ) -> tuple["Standard", Floats, Floats, Training]:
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
