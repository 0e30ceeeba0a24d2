"""Fixed effects: sweeping them out, their degrees of freedom, and their singletons."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.errors import DataError
from dmlcont.fixed_effects.rank import rank
from dmlcont.fixed_effects.solver import Solver
from dmlcont.fixed_effects.terms import Levels


@dataclass
class FixedEffects:
    """One or more sets of labels, each label with a level of its own and any slopes."""

    each: tuple[Levels, ...]
    weights: Floats
    _solver: Solver | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(effect.name for effect in self.each)

    @property
    def codes(self) -> tuple[Ints, ...]:
        return tuple(effect.codes for effect in self.each)

    @property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(labels.count, self.codes))

    def sweep(self, values: Floats) -> Floats:
        """Return the within transformation v − D(D′WD)⁻D′Wv of each column, for the dummies D."""
        # Each process has one solver: one that a fork inherits has lost its thread.
        if (solver := self._solver) is None or solver.process != os.getpid():
            solver = self._solver = Solver(self.each, self.weights)
        swept = np.empty(values.shape, order="F")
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
        nested = [e for e in self.each if any(labels.is_nested(e.codes, c) for c in clusters)]
        return 1 + max(self._rank - rank(nested), 0)

    @cached_property
    def _rank(self) -> int:
        return rank(self.each)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": None}


def without_singletons(effects: Collection[Levels], kept: Bools) -> Bools:
    """Drop rows that one effect fits exactly, as those alone in a level, until none is left."""
    if not kept.any():
        return kept
    for effect in effects:
        if np.bincount(effect.codes[kept]).max() == 1:
            raise DataError(
                f"The fixed effect {effect.name} has a level for each of the {kept.sum():,} rows, "
                "so it would absorb all of the dose. Name a unit that has several rows."
            )
    while kept.any():
        alone = np.zeros_like(kept)
        for effect in effects:
            alone[kept] |= effect.on(kept).fits_exactly()
        if not alone.any():
            break
        kept = kept & ~alone
    return kept
