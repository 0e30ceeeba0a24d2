"""Running each job on each fold, and gathering its out-of-fold predictions."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, count_undefined, row_blocks
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.splits import Split, task_seed
from dmlcont.crossfit.workers import quiet_single_thread, run_tasks
from dmlcont.learners import Learner, Training


@dataclass(frozen=True)
class Job(ABC):
    """Something to fit outside each fold, and to predict inside it."""

    title: str  # for messages, such as "the outcome"
    sample: Training  # all the rows
    learners: tuple[Learner, ...]  # tried in turn, until one does not fail
    n_columns: int
    optional: bool  # whether the fit can go on without it

    @property
    def hint(self) -> str:
        """What to add when a user's own estimator fails."""
        return ""

    @abstractmethod
    def predict(self, learner: Learner, rows: Bools, held: Bools, seed: int) -> Floats:
        """Learn from some rows, and return the predictions (r, n_columns) of those held out."""

    def training(self, rows: Bools, seed: int) -> Training:
        return replace(self.sample.subset(rows), seed=seed)

    def in_blocks(self, predict: Callable[[slice], Floats], n_rows: int) -> Floats:
        """Predict a block of rows at a time."""
        predictions = np.empty((n_rows, self.n_columns))
        for rows in row_blocks(n_rows, self.n_columns):
            predictions[rows] = checked(predict(rows), predictions[rows].shape)
        return predictions


def checked(predictions: Floats, expected: tuple[int, ...]) -> Floats:
    """Refuse predictions of the wrong shape, which might otherwise be broadcast."""
    if predictions.shape != expected:
        raise ValueError(f"its predictions have shape {predictions.shape}, not {expected}")
    return predictions


@dataclass(frozen=True)
class _Task:
    job: str
    repeat: int
    fold: int
    seed: int


def run_jobs(
    jobs: dict[str, Job], splits: Sequence[Split], run: Run, notes: list[str]
) -> list[dict[str, Floats | str]]:
    """Return each split's predictions by job, or the reason why an optional job has none.

    Any warnings that the learners give are added to `notes`.
    """
    if not jobs:
        return [{} for _ in splits]
    tasks = [
        _Task(name, repeat, fold, task_seed(run.seed, repeat, fold))
        for repeat, split in enumerate(splits)
        for fold in split.folds()
        for name in jobs
    ]
    n_rows = splits[0].parts.shape[1]
    # Column by column in memory, as the estimators read one dose at a time.
    found: list[dict[str, Floats | str]] = [
        {name: np.empty((n_rows, job.n_columns), order="F") for name, job in jobs.items()}
        for _ in splits
    ]
    alone = not all(learner.parallel for job in jobs.values() for learner in job.learners)
    results = run_tasks(
        _run,
        (jobs, splits),
        tasks,
        n_jobs=run.n_jobs,
        in_this_thread=alone,
        progress=run.progress,
        notes=notes,
    )
    for result, task in zip(results, tasks, strict=True):
        if isinstance(whole := found[task.repeat][task.job], str):
            continue
        if isinstance(result, str):
            found[task.repeat][task.job] = result
        else:
            whole[splits[task.repeat].rows(task.fold)[1]] = result
    return found


def _run(shared: tuple[dict[str, Job], Sequence[Split]], task: _Task) -> Floats | str:
    job, split = shared[0][task.job], shared[1][task.repeat]
    for learner in job.learners:
        try:
            return _attempt(job, learner, split, task)
        except RuntimeError as error:
            if learner is job.learners[-1] and not job.optional:
                raise
            reason = str(error)
    return reason


def _attempt(job: Job, learner: Learner, split: Split, task: _Task) -> Floats:
    where = f"{job.title} in fold {task.fold + 1} of {split.n_folds}"
    try:
        with quiet_single_thread():
            predictions = job.predict(learner, *split.rows(task.fold), task.seed)
    except Exception as error:
        raise RuntimeError(
            f"The learner {learner.name} failed on {where}: {type(error).__name__}: {error}"
            + job.hint * learner.exact
        ) from error
    if bad := count_undefined(predictions):
        raise RuntimeError(
            f"The learner {learner.name} predicted NaN or infinity for {bad} rows of {where}."
        )
    return predictions
