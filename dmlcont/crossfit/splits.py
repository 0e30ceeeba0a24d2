"""Splits of the rows into folds, and the seeds that go with them."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from dmlcont.arrays import Bools, Ints
from dmlcont.crossfit.run import Run
from dmlcont.data import LEAST_TRAINING_ROWS
from dmlcont.errors import DataError
from dmlcont.inference import Sampling


@dataclass(frozen=True, eq=False)
class Split:
    """Each row's fold along one dimension, or along each of two dimensions of clusters."""

    codes: Ints  # (dimensions, n)
    count: int  # of folds in each dimension

    @property
    def n_folds(self) -> int:
        return self.count ** len(self.codes)

    def rows(self, fold: int) -> tuple[Bools, Bools]:
        """Return the rows to learn from, and the fold's own.

        With two-way clusters, the former share neither dimension's code with the fold. That is the
        K² cross-fitting of Chiang et al. (2022).
        """
        cell = np.unravel_index(fold, (self.count,) * len(self.codes))
        same = self.codes == np.array(cell)[:, None]
        held = same.all(axis=0)
        return (held if self.count == 1 else ~same.any(axis=0)), held

    def folds(self) -> Iterator[int]:
        """List the folds that have rows."""
        return (fold for fold in range(self.n_folds) if self.rows(fold)[1].any())


def draw_splits(sampling: Sampling, folds: int | Ints, run: Run) -> list[Split]:
    """Draw one for each repeat."""
    if not isinstance(folds, int):
        return [Split(folds[None], int(folds.max()) + 1)]
    splits = [
        Split(sampling.draw_folds(folds, _rng(run.seed, k, 0)), folds) for k in range(run.repeats)
    ]
    if len(sampling.clusters) == 2:
        for split, fold in product(splits, range(splits[0].n_folds)):
            training, held = split.rows(fold)
            if held.any() and training.sum() < LEAST_TRAINING_ROWS:
                raise DataError(
                    f"With two-way clusters, a fold is left with {training.sum()} rows to learn "
                    f"from, and needs {LEAST_TRAINING_ROWS}: too few rows share neither of its "
                    "clusters. Cluster along one dimension, or use more folds."
                )
    return splits


def task_seed(seed: int, repeat: int, fold: int) -> int:
    """Return the seed of one fold's models."""
    return int(_rng(seed, repeat, 1 + fold).integers(2**31 - 1))


def _rng(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
