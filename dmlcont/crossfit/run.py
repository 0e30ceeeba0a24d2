"""The arguments that say how to split, seed and spread the work."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arguments import is_number, whole_number
from dmlcont.crossfit.models import Models
from dmlcont.data import Design
from dmlcont.errors import check_choice
from dmlcont.language import say
from dmlcont.progress import Progress

# The split's part in an estimate shrinks as the independent units grow. With this many of them,
# over all the repeats, the seed moves an estimate by a small part of its standard error.
ENOUGH_UNITS = 600
MOST_REPEATS = 6  # a hundred rows then take about two seconds
MOST_ROWS = 9_000  # over all the repeats, which keeps a fit to a few seconds


@dataclass(frozen=True)
class Run:
    """How to run the cross-fitting."""

    folds: int
    repeats: int
    seed: int
    n_jobs: int | None
    progress: Progress

    def threads(self, default: int) -> int:
        """Count the threads that `n_jobs` allows, or else the `default` number of jobs."""
        from joblib import cpu_count

        jobs, cores = self.n_jobs or default, cpu_count()
        return min(jobs, cores) if jobs > 0 else max(cores + 1 + jobs, 1)


def check_run(
    design: Design, models: Models, repeats: Any, random_state: Any, n_jobs: Any, progress: Any
) -> Run:
    """Check the options on splitting, seeding and parallel work."""
    folds = design.folds if isinstance(design.folds, int) else int(design.folds.max()) + 1
    is_random = folds > 1 and isinstance(design.folds, int)
    if isinstance(repeats, str):
        check_choice("repeats", repeats, ["auto"], "a count")
        repeats = _enough_repeats(design) if is_random and models.are_quick else 1
    repeats = whole_number("repeats", repeats, 1)
    if repeats > 1 and not is_random:
        raise ValueError(
            f"repeats={repeats} draws new random folds each time, so folds must be a count of 2 "
            "or more."
        )
    if n_jobs is not None:
        if not (is_number(n_jobs) and float(n_jobs).is_integer() and n_jobs != 0):
            raise ValueError(
                f"n_jobs must be {say('nothing')}, a count, or -1 for all cores; got {n_jobs!r}."
            )
        n_jobs = int(n_jobs)
    return Run(
        folds,
        repeats,
        seed=check_seed(random_state),
        n_jobs=n_jobs,
        progress=check_progress(progress),
    )


def check_seed(random_state: Any) -> int:
    """Return the user's seed, or draw one."""
    if random_state is None:
        return int(np.random.default_rng().integers(2**31 - 1))
    return whole_number("random_state", random_state, 0)


def check_progress(progress: Any) -> Progress:
    """Return a bar that shows when the user wants it to."""
    if not isinstance(progress, bool):
        check_choice("progress", progress, ["auto"], say("flag"))
    return Progress(progress)


def _enough_repeats(design: Design) -> int:
    """Choose by the effective number of rows or clusters, and never by the clock."""
    if not design.covariate_names and not design.instrument_names:
        return 1  # a learner has next to nothing to learn
    wanted = int(np.ceil(ENOUGH_UNITS / round(design.sampling.effective_units)))
    return max(min(wanted, MOST_REPEATS, MOST_ROWS // design.covariates.shape[0]), 1)
