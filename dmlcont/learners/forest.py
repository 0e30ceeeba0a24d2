"""A random forest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Bools, Floats
from dmlcont.learners.protocol import Training, Traits
from dmlcont.learners.shared.refinement import Refinement, Refiner, calibration

GROUPS = 20  # each tree takes half of these groups of rows, which keep clusters whole
TREE_ROWS = 20_000  # bounds a tree's time; the forest as a whole still sees far more
MOST_LEAVES = 1000  # bounds a tree's memory on large data


@dataclass(frozen=True, kw_only=True)
class Forest(Refiner, traits=Traits(starts_from_ols=True)):
    """A forest of extremely randomised trees, each grown on half of the rows.

    One forest serves all targets. Each target's predictions are scaled by the factor that does
    best out of bag, which undoes the forest's pull towards the mean and silences noise.

    Parameters
    ----------
    trees : int, default 60
        The number of trees.
    min_leaf_size : int, default 5
        The fewest rows in a leaf. In large samples it is raised, to keep a tree to 1,000 leaves.
    linear_start : bool, default True
        Whether to grow the trees on the residuals of a linear fit rather than on the target.
    """

    trees: int = 60
    min_leaf_size: int = 5
    name = "forest"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "trees", least=2)
        check_count(self, "min_leaf_size")

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        features, groups = inputs.astype(np.float32), training.folds(GROUPS)
        rng = np.random.RandomState(training.seed)  # the kind that scikit-learn takes
        trees, total, count = [], np.zeros_like(targets), np.zeros((len(targets), 1))
        bag = np.empty(0, dtype=bool)
        for index in range(self.trees):
            # Trees come in pairs on opposite halves, so that every row is out of half of the bags.
            bag = ~bag if index % 2 else (rng.permutation(groups.max() + 1) % 2 == 0)[groups]
            trees.append(self._grow(features, targets, training.weights, bag, rng))
            total[~bag] += _predict(trees[-1], features[~bag])
            count[~bag] += 1
        out_of_bag = total / count
        factor = calibration(out_of_bag, targets, training.weights)

        def predict(new: Floats) -> Floats:
            new_features = new.astype(np.float32)
            return factor / len(trees) * sum(_predict(tree, new_features) for tree in trees)

        return Refinement(predict, lambda: factor * out_of_bag)

    def _grow(
        self,
        features: Any,
        targets: Floats,
        weights: Floats,
        bag: Bools,
        rng: np.random.RandomState,
    ) -> Any:
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        rows = np.flatnonzero(bag)
        if len(rows) > TREE_ROWS:
            rows = rng.choice(rows, TREE_ROWS, replace=False)
        leaf_size = max(self.min_leaf_size, len(rows) // MOST_LEAVES)
        tree = ExtraTreeRegressor(min_samples_leaf=leaf_size, random_state=rng)
        with config_context(skip_parameter_validation=True, assume_finite=True):  # for speed
            return tree.fit(features[rows], targets[rows], weights[rows], check_input=False)


def _predict(tree: Any, features: Any) -> Floats:
    return tree.tree_.predict(features).reshape(len(features), -1)
