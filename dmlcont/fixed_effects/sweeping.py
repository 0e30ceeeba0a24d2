"""Sweeping out fixed effects by the library within, on one thread; and their singletons."""

import os
import shutil
import threading
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib import import_module, util
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.catching import caught, restoring_environment
from dmlcont.errors import DataError
from dmlcont.fixed_effects.terms import Levels, rank

TOLERANCE = 1e-12  # callers take a share of 1e-10 of a variance for nothing, and need far less
# The library's preconditioners, each with the most steps that it is given. "Additive" factors the
# graph, and so takes a few dozen steps even on a chain; but where a slope repeats another effect,
# as a trend does the years, it may diverge. "Diagonal" never did, but is slow on a poor graph.
STEPS = {"Additive": 2_000, "Diagonal": 20_000}
# A trial that "Diagonal" must pass to go first. Its step costs about a third of the other's.
TRIAL_STEPS, TRIAL_STEPS_WITH_SLOPES = 40, 300
FEW_LEVELS = 200  # in the second largest effect, which then costs next to nothing to factor
THREADS = "RAYON_NUM_THREADS"

_starting = threading.Lock()


class Solver:
    """Prepares the effects once, for every column that a fit sweeps."""

    def __init__(self, levels: Sequence[Levels], weights: Floats) -> None:
        self.process, self.weights = os.getpid(), weights
        with _starting:
            self.library = _library(self.process)
        self.design = self.library.Design(
            [self.library.Effect(e.codes.astype(np.uint32), True, e.basis()[1:]) for e in levels]
        )
        self.built: dict[str, Any] = {}
        # The library's default changes method after a slow solve, so that a result would depend
        # on the solves before it. Here the order is chosen once.
        self.methods = ["Diagonal", "Additive"]
        counts = sorted(labels.count(effect.codes) for effect in levels)
        has_slopes = any(effect.slopes for effect in levels)
        if len(counts) > 1:
            trial = np.random.default_rng(0).standard_normal(len(weights))
            steps = TRIAL_STEPS_WITH_SLOPES if has_slopes else TRIAL_STEPS
            is_cheap = counts[-2] <= FEW_LEVELS and not has_slopes
            if is_cheap or self._solve(trial, "Diagonal", steps) is None:
                self.methods.reverse()

    def residuals(self, column: Floats) -> Floats | None:
        """Return what the effects leave of a column, or None if no method converged."""
        attempts = (self._solve(column, method, STEPS[method]) for method in self.methods)
        return next((left for left in attempts if left is not None), None)

    def _solve(self, column: Floats, method: str, steps: int) -> Floats | None:
        if method not in self.built:
            preconditioner = getattr(self.library.PreconditionerConfig, method)()
            with caught():  # its warnings say only that convergence may be slow
                self.built[method] = self.library.Solver(self.design, self.weights, preconditioner)
        options = self.library.LsmrOptions(tol=TOLERANCE, maxiter=steps)
        # A batch runs wholly on the library's thread, where one solve would hand over each step.
        found = self.built[method].solve_batch(column[:, None], options)
        return found.demeaned[:, 0] if all(found.converged) else None


@cache
def _library(process: int) -> Any:
    """Load within with a pool of one thread, on which alone it gives the same bits every time.

    Its pool starts once, with the threads that a variable names, and does not survive a fork: a
    solve in the child would wait for ever. So each process loads an instance of its own, and the
    one that the user imports stays as it was.
    """
    shared = import_module("within._within")
    try:
        library = _instance_of(shared)
    except (OSError, ImportError):  # results then agree to rounding, and not to the last bit
        return shared
    with restoring_environment(THREADS):
        os.environ[THREADS] = "1"
        library.solve_batch([library.Effect(np.zeros(2, np.uint32), True)], np.eye(2))
    return library


def _instance_of(extension: Any) -> Any:
    """Load a compiled module again under another path, which gives it a state of its own."""
    with ExitStack() as stack:
        if hasattr(os, "memfd_create"):  # in memory, as Linux may refuse to run temporary files
            path = f"/proc/self/fd/{os.memfd_create('within')}"  # left open, so the path is unique
        else:
            folder = stack.enter_context(TemporaryDirectory(ignore_cleanup_errors=True))
            path = os.path.join(folder, os.path.basename(extension.__file__))
        shutil.copyfile(extension.__file__, path)
        loader = ExtensionFileLoader("_within", path)
        module = util.module_from_spec(ModuleSpec("_within", loader, origin=path))
        loader.exec_module(module)
    return module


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

    def reweighted(self, weights: Floats) -> "FixedEffects":
        """Return the same effects under other positive weights, which leave their rank as it is."""
        other = copy(self)
        other.weights, other._solver = weights, None
        return other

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
