"""Fixed effects: sweeping them out, and the dummies that can only be adjusted for as such."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import labels
from dmlcont.errors import DataError

TOLERANCE = 1e-12
MAX_ITERATIONS = 20_000
LEAST_OTHER_ROWS = 5  # of a level, for a model of the other folds to learn its dummy


@dataclass(frozen=True)
class FixedEffects:
    """One or more sets of labels, each label with a level of its own."""

    names: tuple[str, ...]
    codes: tuple[Ints, ...]
    weights: Floats

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(labels.count, self.codes))

    def sweep(self, values: Floats) -> Floats:
        """Return what weighted least squares on all the effects leaves of each column."""
        from scipy.sparse.linalg import lsmr

        root, swept = np.sqrt(self.weights), np.empty(values.shape, order="F")
        for j, column in enumerate(values.T):
            target = root * (column - np.average(column, weights=self.weights))
            levels, status, *_ = lsmr(
                self._incidence, target, 0, TOLERANCE, TOLERANCE, 0, MAX_ITERATIONS
            )
            if status == 7:
                raise DataError(
                    f"The fixed effects {', '.join(self.names)} share so few rows that they could "
                    "not be told apart. Leave one of them out."
                )
            swept[:, j] = (target - self._incidence @ levels) / root
        return swept

    def degrees_used(self, clusters: Sequence[Ints]) -> int:
        """Count the levels that cost a degree of freedom: those not nested within clusters."""
        finest: list[Ints] = []
        for codes in sorted(self.codes, key=labels.count, reverse=True):
            if not any(labels.is_nested(finer, codes) for finer in finest):
                finest.append(codes)
        free = (c for c in finest if not any(labels.is_nested(c, outer) for outer in clusters))
        return 1 + sum(labels.count(codes) - 1 for codes in free)

    @cached_property
    def _incidence(self) -> Any:
        """The sparse map from levels to rows. Columns of length 1 make the solver converge fast."""
        from scipy import sparse

        rows, weights = np.arange(len(self.weights)), self.weights
        blocks = [
            sparse.csr_matrix(
                (np.sqrt(weights / np.bincount(codes, weights)[codes]), (rows, codes))
            )
            for codes in self.codes
        ]
        return sparse.hstack(blocks, format="csr")


def without_singletons(effects: dict[str, Ints], kept: Bools) -> Bools:
    """Drop rows that are alone in a level, which their effect fits exactly, until none is left."""
    for name, codes in effects.items():
        if kept.any() and np.bincount(codes[kept]).max() == 1:
            raise DataError(
                f"The fixed effect {name} has a level for each of the {kept.sum():,} rows, so it "
                "would absorb all of the dose. Name a unit that has several rows."
            )
    while True:
        alone = np.zeros_like(kept)
        for codes in effects.values():
            alone[kept] |= np.bincount(codes[kept])[codes[kept]] == 1
        if not alone.any():
            return kept
        kept = kept & ~alone


def cannot_be_learnt(codes: Ints, held_together: Sequence[Ints]) -> bool:
    """Say whether most rows have too few others of their level in the other folds.

    `held_together` lists labels, such as clusters, whose rows always share a fold.
    """
    size, held = np.bincount(codes)[codes], np.ones(len(codes), dtype=np.intp)
    for together in held_together:
        cells = labels.combine([codes, together])
        held = np.maximum(held, np.bincount(cells)[cells])
    return bool(np.mean(size - held < LEAST_OTHER_ROWS) > 0.5)
