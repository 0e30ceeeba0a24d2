"""Running named jobs, some of which wait for others, on every repeat of the split."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np

from dmlcont.arrays import Ints
from dmlcont.crossfit.jobs import Job
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.splits import draw_splits
from dmlcont.crossfit.tasks import Predicted, run_jobs
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.errors import Caution
from dmlcont.inference import Sampling


@dataclass(frozen=True)
class After:
    """A job that is made from other jobs' predictions, for each split apart."""

    waits_for: tuple[str, ...]
    make: Callable[[Predicted], Job | None]  # None if those predictions make it needless


Jobs = Mapping[str, Job | After]


@dataclass(frozen=True)
class CrossFit:
    """What cross-fitting found."""

    splits: list[Predicted]  # one for each repeat
    notes: tuple[Caution, ...]  # the learners' own warnings
    failure: RuntimeError | None  # of an optional job; those that wait were then not run


def cross_fit(
    jobs: Jobs, sampling: Sampling, folds: int | Ints, run: Run, until: float
) -> CrossFit:
    """Predict each fold from models of the other folds, as in Chernozhukov et al. (2018).

    The progress bar goes up to `until`.
    """
    first = {name: job for name, job in jobs.items() if isinstance(job, Job)}
    later = {name: job for name, job in jobs.items() if isinstance(job, After)}
    found = {split: Predicted() for split in draw_splits(sampling, folds, run)}
    notes: list[Caution] = []
    middle = (run.progress.done + until) / 2 if later else until
    run_jobs(first, found, run, notes, middle)
    failure = next((each.failure for each in found.values() if each.failure), None)
    steps = [] if failure else [*product(found, _in_turn(later, set(first)))]
    ends = np.linspace(middle, until, len(steps) + 1)[1:]
    for (split, names), end in zip(steps, ends, strict=True):
        with quiet_single_thread():
            made = {name: job for name in names if (job := later[name].make(found[split]))}
        run_jobs(made, {split: found[split]}, run, notes, end)
    return CrossFit(list(found.values()), tuple(notes), failure)


def _in_turn(later: Mapping[str, After], done: set[str]) -> Iterator[list[str]]:
    """List the jobs in rounds, each of which waits only for those before it."""
    while waiting := [name for name in later if name not in done]:
        ready = [name for name in waiting if done.issuperset(later[name].waits_for)]
        if not ready:
            raise ValueError(f"The jobs {waiting} wait for one that never runs.")
        yield ready
        done = done | {*ready}
