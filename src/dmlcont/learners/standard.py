"""The data as the nonparametric learners see it: free of units, and within its training range."""

from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats, row_blocks
from dmlcont.learners.base import Predictor, Training
from dmlcont.learners.scaling import Scaler

ROWS_PER_TERM = 15


@dataclass(frozen=True)
class Standard:
    """Standardises new features, and takes predictions back to the targets' units."""

    features: Scaler
    targets: Scaler
    least: Floats
    most: Floats

    @classmethod
    def of(
        cls, features: Floats, targets: Floats, training: Training
    ) -> tuple["Standard", Floats, Floats, Training]:
        """Return the map, the standardised features and targets, and weights of mean 1."""
        weights = training.weights
        standard = cls(
            Scaler.for_features(features, weights),
            Scaler.for_targets(targets, weights),
            features.min(axis=0),
            features.max(axis=0),
        )
        weights = (weights / weights.mean()).astype(np.float32).astype(float)
        return (
            standard,
            standard.features.forward(features),
            standard.targets.forward(targets),
            replace(training, weights=weights),
        )

    def apply(self, features: Floats) -> Floats:
        # Clipped, or one outlier in a held-out fold would be extrapolated into the estimate.
        return self.features.forward(np.clip(features, self.least, self.most))

    def restore(self, predictions: Floats) -> Floats:
        return self.targets.inverse(predictions)


def rounded(values: Floats) -> Floats:
    """Round numbers of about size 1 as `Scaler` does, to the same bits in any units."""
    return np.round(values * 2.0**20) / 2.0**20


def linear_terms_kept(covariates: Floats) -> int:
    """Count the covariates that an outcome model keeps unselected: all, where rows are plenty.

    Selection drops weak confounders, and many weak ones add up to a bias.
    """
    n_rows, n_covariates = covariates.shape
    return n_covariates if n_covariates <= min(n_rows // ROWS_PER_TERM, 300) else 0


def in_blocks(predict: Predictor, columns: int = 200) -> Predictor:
    """Predict a block of rows at a time, given the number of columns in the widest temporary."""
    return lambda new: np.concatenate([predict(new[b]) for b in row_blocks(len(new), columns)])
