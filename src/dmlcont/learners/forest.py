"""A random forest."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from dmlcont.arrays import Bools, Floats, Ints, row_blocks
from dmlcont.learners.base import Training
from dmlcont.learners.options import check_count
from dmlcont.learners.refiner import Refinement, Refiner
from dmlcont.learners.standard import in_blocks
from dmlcont.learners.stepwise import some_rows

GROUPS = 20  # each tree takes half of these groups of rows, which keep clusters whole
TREE_ROWS = 20_000
MOST_LEAVES = 500
PENALTIES = (0.0, 30.0, 100.0, 300.0, 1000.0, 5000.0, np.inf)  # in rows


@dataclass(frozen=True, kw_only=True)
class Forest(Refiner):
    """A forest of extremely randomised trees, each grown on half of the rows.

    One forest serves all targets. The steps at a tree's small nodes are shrunk, by a penalty
    that out-of-bag error picks for each target.

    Parameters
    ----------
    trees : int, default 64
        The number of trees.
    leaf_size : int, default 5
        The fewest rows in a leaf. In large samples it is raised, to keep a tree to 500 leaves.
    linear_start : bool, default True
        Whether to grow the trees on the residuals of a linear fit rather than on the target.
    """

    trees: int = 64
    leaf_size: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "trees", least=2)
        check_count(self, "leaf_size")

    @property
    def name(self) -> str:
        return "forest"

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        groups = training.folds(GROUPS)
        rng = np.random.default_rng(training.seed)
        # Trees come in pairs on opposite halves, so that every row is out of half of the bags.
        halves = [rng.permutation(groups.max() + 1) % 2 == 0 for _ in range(0, self.trees, 2)]
        bags = np.array([bag for half in halves for bag in (half, ~half)])[: self.trees]
        grove = self._grow(inputs, targets, training, [bag[groups] for bag in bags], rng)

        def out_of_bag(rows: Ints | slice) -> sparse.csr_array:
            return grove.leaves(inputs[rows], ~bags.T[groups[rows]])

        tried = some_rows(training, TREE_ROWS)
        leaves, weights = out_of_bag(tried), training.weights[tried]
        values, least = np.zeros_like(grove.steps), np.full(targets.shape[1], np.inf)
        for penalty in PENALTIES:
            shrunk = grove.values(penalty)
            error = weights @ (targets[tried] - leaves @ shrunk) ** 2
            values[:, error < least] = shrunk[:, error < least]
            least = np.minimum(error, least)

        def held_out() -> Floats:
            return np.vstack([out_of_bag(b) @ values for b in row_blocks(len(inputs), self.trees)])

        return Refinement(in_blocks(lambda new: grove.leaves(new) @ values, self.trees), held_out)

    def _grow(
        self,
        inputs: Floats,
        targets: Floats,
        training: Training,
        bags: list[Bools],
        rng: np.random.Generator,
    ) -> "Grove":
        from joblib import Parallel, delayed
        from sklearn.tree import ExtraTreeRegressor

        features = inputs.astype(np.float32)

        def grow(bag: Bools, seed: int) -> Any:
            rows = np.flatnonzero(bag)
            if len(rows) > TREE_ROWS:
                rows = np.random.default_rng(seed).choice(rows, TREE_ROWS, replace=False)
            tree = ExtraTreeRegressor(
                min_samples_leaf=max(self.leaf_size, len(rows) // MOST_LEAVES), random_state=seed
            )
            weights = training.weights[rows]
            return tree.fit(features[rows], targets[rows], weights, check_input=False).tree_

        seeds = rng.integers(2**31, size=len(bags)).tolist()
        tasks = (delayed(grow)(bag, seed) for bag, seed in zip(bags, seeds, strict=True))
        return Grove(Parallel(n_jobs=training.threads, backend="threading")(tasks))


class Grove:
    """The nodes of many trees in one table, with hierarchical shrinkage of their means."""

    def __init__(self, trees: list[Any]) -> None:
        self.trees = trees
        counts = [tree.node_count for tree in trees]
        self.roots = np.cumsum([0, *counts[:-1]])
        children = np.hstack([[tree.children_left, tree.children_right] for tree in trees])
        children = np.where(children < 0, -1, children + np.repeat(self.roots, counts))
        self.parent = np.arange(sum(counts))
        self.levels = []
        level = self.roots
        while len(splits := level[children[0, level] >= 0]):
            level = children[:, splits].ravel()
            self.parent[level] = np.tile(splits, 2)
            self.levels.append(level)
        means = np.vstack([tree.value[:, :, 0] for tree in trees])
        self.steps = means - means[self.parent]
        self.parent_size = np.hstack([tree.n_node_samples for tree in trees])[self.parent]

    def values(self, penalty: float) -> Floats:
        """Add up the steps from each root, each shrunk as its parent is small beside `penalty`.

        A root counts as zero: the targets are centred.
        """
        values = self.steps / (1 + penalty / self.parent_size)[:, None]
        for level in self.levels:
            values[level] += values[self.parent[level]]
        return values

    def leaves(self, inputs: Floats, used: Bools | None = None) -> sparse.csr_array:
        """Return the matrix that averages each row's leaves, over the trees `used` (n, trees)."""
        features = inputs.astype(np.float32)
        leaves = np.column_stack([tree.apply(features) for tree in self.trees]) + self.roots
        used = np.ones(leaves.shape, dtype=bool) if used is None else used
        counts = used.sum(axis=1)
        return sparse.csr_array(
            (np.repeat(1 / counts, counts), leaves[used], np.cumsum(np.r_[0, counts])),
            shape=(len(inputs), len(self.parent)),
        )
