"""Least squares on fixed effects by the library within, on one thread."""

import os
import shutil
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from importlib import import_module, util
from importlib.machinery import ExtensionFileLoader, ModuleSpec
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Floats
from dmlcont.catching import caught, restoring_environment
from dmlcont.fixed_effects.terms import Levels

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
