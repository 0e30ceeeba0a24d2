"""Boosted trees on binned features, stopped by held-out rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.protocol import Training

BINS = 64  # finer than shallow trees can use, and quick to search
PATIENCE = 6  # trees to grow beyond the best fit so far


@dataclass(frozen=True)
class Bins:
    """Cuts features at their quantiles. scikit-learn would, slowly, for every target again."""

    edges: Floats

    @classmethod
    def of(cls, features: Floats) -> "Bins":
        # Rounded, so that a value falls in the same bin in any units.
        ordered = np.sort(np.round(features, 4), axis=0)  # quicker than 63 partitions
        return cls(np.quantile(ordered, np.arange(1, BINS) / BINS, axis=0).T)

    def __call__(self, features: Floats) -> Floats:
        columns = map(np.searchsorted, self.edges, np.round(features, 4).T)
        return np.column_stack(list(columns)).astype(float)


def boost(
    features: Floats,
    target: Floats,
    training: Training,
    rows: Ints,
    held: Ints,
    **options: Any,
) -> Any:
    """Fit on `rows`; return None unless the error on `held` falls."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    if not (len(rows) and len(held)):
        return None
    weights, weighted = training.weights, np.ptp(training.weights) > 0
    model = HistGradientBoostingRegressor(
        min_samples_leaf=int(np.clip(len(rows) // 20, 2, 20)),
        early_stopping=True,
        n_iter_no_change=PATIENCE,
        tol=2e-4 * target.var(),
        random_state=training.seed,
        **options,
    )
    model.fit(
        features[rows],
        target[rows],
        weights[rows] if weighted else None,
        X_val=features[held],
        y_val=target[held],
        sample_weight_val=weights[held] if weighted else None,
    )
    first, *_, last = model.validation_score_  # negative losses
    return model if last > first else None
