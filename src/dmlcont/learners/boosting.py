"""Gradient boosting."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.base import Predictor, Training
from dmlcont.learners.options import check_count, check_positive
from dmlcont.learners.refiner import Refinement, Refiner
from dmlcont.learners.standard import some_rows

FOLDS = 4
PATIENCE = 8  # trees to grow beyond the best fit so far
BARREN = 2  # after this many targets in a row with nothing to learn, the smaller ones are left
BINS = 64
MAX_ROWS = 200_000


@dataclass(frozen=True, kw_only=True)
class Boosting(Refiner):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "learning_rate", most=1)
        check_count(self, "max_leaves", least=2)
        check_count(self, "max_trees")

    @property
    def name(self) -> str:
        return "boosting"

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
        from sklearn.ensemble import HistGradientBoostingRegressor

        # Binned once here, and not again for every target.
        edges = np.quantile(inputs[rows], np.arange(1, BINS) / BINS, axis=0).T

        def binned(values: Floats) -> Floats:
            return np.column_stack(list(map(np.searchsorted, edges, values.T))).astype(float)

        features, held_features = binned(inputs[rows]), binned(inputs[held])
        weights = training.weights
        weighted = np.ptp(weights) > 0
        models, barren = {}, 0
        for column in np.argsort(-(weights @ targets**2), kind="stable"):
            if barren == BARREN or not len(held):
                break
            model = HistGradientBoostingRegressor(
                learning_rate=self.learning_rate,
                max_leaf_nodes=self.max_leaves,
                max_iter=self.max_trees,
                min_samples_leaf=int(np.clip(len(rows) // 20, 2, 20)),
                early_stopping=True,
                n_iter_no_change=PATIENCE,
                random_state=training.seed % 2**32,
            )
            model.fit(
                features,
                targets[rows, column],
                weights[rows] if weighted else None,
                X_val=held_features,
                y_val=targets[held, column],
                sample_weight_val=weights[held] if weighted else None,
            )
            if model.validation_score_[-1] > model.validation_score_[0]:
                models[column], barren = model, 0
            else:
                barren += 1

        def predict(new: Floats) -> Floats:
            predictions, new = np.zeros((len(new), n_targets)), binned(new)
            for column, model in models.items():
                predictions[:, column] = model.predict(new)
            return predictions

        n_targets = targets.shape[1]
        return predict
