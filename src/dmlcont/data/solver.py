"""Least squares on fixed effects by the library within, on one thread."""

import os
import shutil
import sys
import threading
from collections.abc import Sequence
from functools import cache
from importlib import import_module, util
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import labels
from dmlcont.data.levels import Levels

TOLERANCE = 1e-12  # callers take a share of 1e-10 of a variance for nothing, and need far less
MAX_ITERATIONS = 5_000  # the graphs of benchmarks/effects.py need under 50
# A step without factors costs about a third of one with them, which seldom need more than 15.
QUICK_ITERATIONS = 40
FEW_LEVELS = 200  # in the second largest effect, which then costs next to nothing to factor
THREADS = "RAYON_NUM_THREADS"

_starting = threading.Lock()


class Solver:
    """Prepares the effects once, for every column that a fit sweeps."""

    def __init__(self, levels: Sequence[Levels], weights: Floats) -> None:
        self.process = os.getpid()
        with _starting:
            self.library = library = _library(self.process)
        effects = [library.Effect(e.codes.astype(np.uint32), True, e.basis()[1:]) for e in levels]
        # The library's default changes method after a slow solve, so that a result would depend
        # on the solves before it. One trial settles the method here.
        counts = sorted(labels.count(each.codes) for each in levels)
        if len(counts) == 1 or counts[-2] > FEW_LEVELS:
            self.solver = library.Solver(effects, weights, library.PreconditionerConfig.Diagonal())
            trial = np.random.default_rng(0).standard_normal(len(weights))
            if len(counts) == 1 or self.residuals(trial, QUICK_ITERATIONS) is not None:
                return
        self.solver = library.Solver(effects, weights, library.PreconditionerConfig.Additive())

    def residuals(self, column: Floats, iterations: int = MAX_ITERATIONS) -> Floats | None:
        """Return what the effects leave of a column, or None if the solver did not converge."""
        options = self.library.LsmrOptions(tol=TOLERANCE, maxiter=iterations)
        # A batch runs wholly on the library's thread, where one solve would hand over each step.
        found = self.solver.solve_batch(column[:, None], options)
        return found.demeaned[:, 0] if all(found.converged) else None


@cache
def _library(process: int) -> Any:
    """Load within with a pool of one thread, on which alone it gives the same bits every time.

    Its pool starts once, with the threads that a variable names, and does not survive a fork: a
    solve in the child would wait for ever. So where it may have started, a copy is loaded.
    """
    loaded = sys.modules.get("within._within")
    library = _copy_of(loaded) if loaded else import_module("within")
    before = os.environ.get(THREADS)
    os.environ[THREADS] = "1"
    try:
        library.solve_batch([library.Effect(np.zeros(2, np.uint32), True)], np.eye(2))
    finally:
        del os.environ[THREADS]
        if before is not None:
            os.environ[THREADS] = before
    return library


def _copy_of(extension: Any) -> Any:
    """Load a compiled module again from another file, which gives it a state of its own."""
    with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = shutil.copy(extension.__file__, folder)
        spec: Any = util.spec_from_file_location("_within", path)
        module = util.module_from_spec(spec)
        spec.loader.exec_module(module)
    return module
