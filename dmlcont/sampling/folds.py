"""Random folds."""

import numpy as np

from dmlcont.arrays import Ints


def assign_folds(n_rows: int, count: int, cluster: Ints | None, rng: np.random.Generator) -> Ints:
    """Label rows 0, ..., count - 1 at random, keeping clusters whole."""
    if cluster is None:
        return rng.permutation(n_rows) % count
    labels, codes = np.unique(cluster, return_inverse=True)
    return (rng.permutation(len(labels)) % count)[codes]
