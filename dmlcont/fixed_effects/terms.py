"""One fixed effect, with a level for each label and any slopes; and the rank of several.

The rank is that of the columns that they stand for, which are never built densely.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints

ROUNDING = 1e-24  # of a sum of squares; doubles round at 1e-32, and years cubed keep 1e-20
EXACT_FIT = 1 - 1e-9  # a leverage

# Limits that keep the exact count under about a second: the columns beside the largest effect,
# and the multiplications that take that effect out of them.
MOST_COLUMNS, MOST_PRODUCTS = 1_000, 10**8
ZERO_EIGENVALUE = 1e-9  # the least of a chain of 1,000 levels is about 1e-6


@dataclass(frozen=True)
class Levels:
    """Each label has a level of its own, and a slope of its own in each of `slopes`."""

    title: str
    codes: Ints
    slopes: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The effect as a formula has it, such as ``unit[year]``."""
        return f"{self.title}[{', '.join(self.slopes)}]" if self.slopes else self.title

    def on(self, rows: Bools | Ints) -> "Levels":
        """Return the effect in some rows, with its labels coded 0, 1, ..."""
        slopes = {name: values[rows] for name, values in self.slopes.items()}
        return Levels(self.title, labels.renumber(self.codes[rows]), slopes)

    def basis(self) -> list[Floats]:
        """Make a constant and the slopes' variables orthonormal within each label.

        This is Gram-Schmidt. A column is zero in the labels where it adds nothing to those before.
        """
        codes = self.codes
        basis = [1 / np.sqrt(np.bincount(codes)[codes], dtype=float)]
        for values in self.slopes.values():
            left = values
            for earlier in 2 * basis:  # the second pass removes the first one's rounding errors
                left = left - earlier * np.bincount(codes, earlier * left)[codes]
            size = np.bincount(codes, left**2)
            size[size <= ROUNDING * np.bincount(codes, values**2)] = np.inf
            basis.append(left / np.sqrt(size)[codes])
        return basis

    def fits_exactly(self) -> Bools:
        """Find the singletons: rows that this effect alone fits, whatever their values."""
        return np.sum(np.square(self.basis()), axis=0) > EXACT_FIT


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
