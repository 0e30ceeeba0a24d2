"""The rank of the columns that fixed effects stand for, without building them densely."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmlcont.arrays import Ints
from dmlcont.data import labels

# Limits that keep the exact count under about a second: the columns beside the largest effect,
# and the multiplications that take that effect out of them.
MOST_COLUMNS, MOST_PRODUCTS = 1_000, 10**8
NOTHING = 1e-9  # an eigenvalue; the least of a chain of 1,000 levels is about 1e-6


def rank(effects: Sequence[Ints]) -> int:
    """Return the rank of a constant and the effects' dummies.

    Two effects lose one dummy for each connected set of their levels (Abowd, Creecy and Kramarz,
    2002). More have no such rule: where they are too large to count exactly, each loses the most
    that it does beside any one other, which can only overstate the rank.
    """
    if not effects:
        return 1
    effects = sorted(effects, key=labels.count, reverse=True)
    if len(effects) > 2 and (exact := _by_elimination(effects)) is not None:
        return exact
    return sum(
        labels.count(codes) - max((_connected_sets(codes, c) for c in effects[:k]), default=0)
        for k, codes in enumerate(effects)
    )


def _connected_sets(first: Ints, second: Ints) -> int:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = labels.count(first) + labels.count(second)
    edges = np.ones(len(first), dtype=bool), (first, labels.count(first) + second)
    return int(connected_components(sparse.coo_matrix(edges, (size, size)), directed=False)[0])


def _by_elimination(effects: Sequence[Ints]) -> int | None:
    """Add to the first effect's columns the rank of what it leaves of the others, if few."""
    from scipy import sparse

    if sum(map(labels.count, effects[1:])) > MOST_COLUMNS:
        return None
    first, *others = map(_orthonormal, effects)
    rest = sparse.hstack(others, format="csr")
    shared = (first.T @ rest).tocsr()
    if np.sum(np.diff(shared.indptr) ** 2.0) > MOST_PRODUCTS:
        return None
    left = (rest.T @ rest - shared.T @ shared).toarray()
    return int(first.shape[1] + np.sum(np.linalg.eigvalsh(left) > NOTHING))


def _orthonormal(codes: Ints) -> Any:
    from scipy import sparse

    return sparse.csr_matrix((np.bincount(codes)[codes] ** -0.5, (np.arange(len(codes)), codes)))
