"""Gradient boosting."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arguments import check_count, check_positive
from dmlcont.arrays import Floats, Ints
from dmlcont.learners.protocol import Predictor, Training, Traits
from dmlcont.learners.shared.refinement import Refinement, Refiner
from dmlcont.learners.shared.scaling import some_rows

FOLDS = 4  # a quarter of the rows says when to stop
BARREN = 2  # after this many targets in a row with nothing to learn, the smaller ones are left
MAX_ROWS = 200_000  # more rows cost time in proportion, and barely move shallow trees
BINS = 64  # finer than shallow trees can use, and quick to search
PATIENCE = 6  # trees to grow beyond the best fit so far


def _binning(features: Floats) -> Predictor:
    """Cut features at their quantiles. scikit-learn would, slowly, for every target again."""
    # Rounded, so that a value falls in the same bin in any units.
    ordered = np.sort(np.round(features, 4), axis=0)  # quicker than 63 partitions
    edges = np.quantile(ordered, np.arange(1, BINS) / BINS, axis=0).T

    def bins(new: Floats) -> Floats:
        columns = zip(edges, np.round(new, 4).T, strict=True)
        return np.column_stack([cuts.searchsorted(x) for cuts, x in columns]).astype(float)

    return bins


@dataclass(frozen=True, kw_only=True)
class Boosting(Refiner, traits=Traits(starts_from_ols=True)):
    """Gradient-boosted trees, stopped when a held-out quarter of the rows no longer gains.

    Parameters
    ----------
    learning_rate : float, default 0.15
        The share of each tree that is added.
    max_leaves : int, default 6
        The most leaves in a tree.
    max_trees : int, default 500
        The most trees for one target.
    linear_start : bool, default True
        Whether to start from a linear fit rather than from the mean.
    """

    learning_rate: float = 0.15
    max_leaves: int = 6
    max_trees: int = 500
    name = "boosting"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "learning_rate", most=1)
        check_count(self, "max_leaves", least=2)
        check_count(self, "max_trees")

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        labels, rows = training.folds(FOLDS), some_rows(training, MAX_ROWS)

        def without(label: int) -> Predictor:
            held = labels[rows] == label
            return self._boost(inputs, targets, training, rows[~held], rows[held])

        predict = without(0)

        def held_out() -> Floats:
            fitted = np.empty_like(targets)
            for label in np.unique(labels):
                held = labels == label
                fitted[held] = (without(label) if label else predict)(inputs[held])
            return fitted

        return Refinement(predict, held_out)

    def _boost(
        self, inputs: Floats, targets: Floats, training: Training, rows: Ints, held: Ints
    ) -> Predictor:
        bins = _binning(inputs[rows])
        features, models, barren = bins(inputs), {}, 0
        for column in np.argsort(-(training.weights @ targets**2), kind="stable"):
            model = self._grow(features, targets[:, column], training, rows, held)
            if model is not None:
                models[column], barren = model, 0
            elif (barren := barren + 1) == BARREN:
                break
        n_targets = targets.shape[1]

        def predict(new: Floats) -> Floats:
            predictions, new = np.zeros((len(new), n_targets)), bins(new)
            for column, model in models.items():
                predictions[:, column] = model.predict(new)
            return predictions

        return predict

    def _grow(
        self, features: Floats, target: Floats, training: Training, rows: Ints, held: Ints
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
            learning_rate=self.learning_rate,
            max_leaf_nodes=self.max_leaves,
            max_iter=self.max_trees,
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
