"""Fixed effects: sweeping them out, and the dummies that can only be adjusted for as such."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import labels
from dmlcont.data.rank import rank
from dmlcont.data.solver import Solver
from dmlcont.errors import DataError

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
        solver, swept = self._solver(), np.empty(values.shape, order="F")
        for j, column in enumerate(values.T):
            # The tolerance is relative, so a large mean would cost digits.
            left = solver.residuals(column - np.average(column, weights=self.weights))
            if left is None:
                raise DataError(
                    f"The fixed effects {', '.join(self.names)} could not be solved for to full "
                    "precision. Check the weights for extreme values, and the labels for errors."
                )
            swept[:, j] = left
        return swept

    def degrees_used(self, clusters: Sequence[Ints]) -> int:
        """Count the degrees of freedom that the effects cost, with one for the constant.

        That is the rank of their columns, less the rank of those that are nested within clusters:
        a cluster's sum of scores is the same whether or not such an effect is known.
        """
        nested = [c for c in self.codes if any(labels.is_nested(c, outer) for outer in clusters)]
        return 1 + max(self._rank - rank(nested), 0)

    @cached_property
    def _rank(self) -> int:
        return rank(self.codes)

    def _solver(self) -> Solver:
        """Return the one solver of this process: one that a fork inherits has lost its thread."""
        solver = self.__dict__.get("solver")
        if solver is None or solver.process != os.getpid():
            solver = self.__dict__["solver"] = Solver(self.codes, self.weights)
        return solver

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "solver"}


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
