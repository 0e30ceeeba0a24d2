"""Gradient boosting."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_count, check_positive
from dmlcont.arrays import Floats, Ints
from dmlcont.learners.flexible.refinement import Refinement, Refiner
from dmlcont.learners.flexible.trees import Bins, boost
from dmlcont.learners.protocol import Predictor, Training, Traits
from dmlcont.learners.shared.unit_free import some_rows

FOLDS = 4  # a quarter of the rows says when to stop
BARREN = 2  # after this many targets in a row with nothing to learn, the smaller ones are left
MAX_ROWS = 200_000  # more rows cost time in proportion, and barely move shallow trees


@dataclass(frozen=True, kw_only=True)
class Boosting(Refiner, traits=Traits(floored=True)):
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
        options = {
            "learning_rate": self.learning_rate,
            "max_leaf_nodes": self.max_leaves,
            "max_iter": self.max_trees,
        }
        bins = Bins.of(inputs[rows])
        features, models, barren = bins(inputs), {}, 0
        for column in np.argsort(-(training.weights @ targets**2), kind="stable"):
            model = boost(features, targets[:, column], training, rows, held, **options)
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
