"""The rank of the columns that fixed effects stand for, without building them densely."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Ints
from dmlcont.fixed_effects.terms import Levels

# Limits that keep the exact count under about a second: the columns beside the largest effect,
# and the multiplications that take that effect out of them.
MOST_COLUMNS, MOST_PRODUCTS = 1_000, 10**8
ZERO_EIGENVALUE = 1e-9  # the least of a chain of 1,000 levels is about 1e-6


def rank(effects: Sequence[Levels]) -> int:
    """Return the rank of a constant, the effects' dummies and their slopes.

    Two effects lose one dummy for each connected set of their levels (Abowd, Creecy and Kramarz,
    2002). More effects, or slopes, have no such rule. Where they are too large to count exactly,
    each loses the most that it does beside any one other, which can only overstate the rank.
    """
    if not effects:
        return 1
    effects = sorted(effects, key=_width, reverse=True)
    has_rule = len(effects) == 1 or (len(effects) == 2 and not any(e.slopes for e in effects))
    if not has_rule and (exact := _by_elimination(effects)) is not None:
        return exact
    lost = (
        max((_connected_sets(effect.codes, other.codes) for other in effects[:k]), default=0)
        for k, effect in enumerate(effects)
    )
    # An effect's own rank is the sum of its rows' leverages.
    return sum(round(np.square(effect.basis()).sum()) for effect in effects) - sum(lost)


def _width(effect: Levels) -> int:
    return labels.count(effect.codes) * (1 + len(effect.slopes))


def _connected_sets(first: Ints, second: Ints) -> int:
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    size = labels.count(first) + labels.count(second)
    edges = np.ones(len(first), dtype=bool), (first, labels.count(first) + second)
    return int(connected_components(sparse.coo_matrix(edges, (size, size)), directed=False)[0])


def _by_elimination(effects: Sequence[Levels]) -> int | None:
    """Add to the first effect's rank that of what it leaves of the others, if they are small."""
    if sum(map(_width, effects[1:])) > MOST_COLUMNS:
        return None
    first, rest = _columns(effects[:1]), _columns(effects[1:])
    shared = (first.T @ rest).tocsr()
    if np.sum(np.diff(shared.indptr) ** 2.0) > MOST_PRODUCTS:
        return None
    left = (rest.T @ rest - shared.T @ shared).toarray()
    return rank(effects[:1]) + int(np.sum(np.linalg.eigvalsh(left) > ZERO_EIGENVALUE))


def _columns(effects: Sequence[Levels]) -> Any:
    from scipy import sparse

    rows = np.arange(len(effects[0].codes))
    blocks = [sparse.csr_matrix((part, (rows, e.codes))) for e in effects for part in e.basis()]
    return sparse.hstack(blocks, format="csr")
