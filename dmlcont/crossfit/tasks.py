"""Running each job on each fold, and gathering its out-of-fold predictions."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from dmlcont.arrays import Floats, Ints, count_undefined
from dmlcont.crossfit.columns import Columns, Packed
from dmlcont.crossfit.jobs import Job, Model
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.splits import Split, task_seed
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.crossfit.workers import Workers
from dmlcont.learners import Learner
from dmlcont.learners.bridges.messages import pass_on
from dmlcont.learners.protocol import is_users

BLOCK_ROWS = 35_000  # a larger fold is predicted in blocks, which may be tasks of their own
FITTING = 0.75  # about the share of the time that fits take, where blocks follow them

Shared = tuple[Sequence[Job], Sequence[Split]]
Block = Floats | Packed


@dataclass
class Predicted:
    """One split's out-of-fold predictions (n, columns), by the job that made them."""

    whole: dict[Job, Floats] = field(default_factory=dict)
    packed: dict[Job, Columns] = field(default_factory=dict)
    failure: RuntimeError | None = None  # of an optional job, whose predictions are then void

    def make_room(self, job: Job, n_rows: int) -> None:
        if job.packed:
            self.packed[job] = Columns(n_rows)
        else:  # column by column in memory, as the estimators read one dose at a time
            self.whole[job] = np.empty((n_rows, job.n_columns), order="F")

    def keep(self, job: Job, rows: Ints, block: Block) -> None:
        if isinstance(block, Packed):
            self.packed[job].blocks.append((rows, block))
        else:
            self.whole[job][rows] = block

    def of(self, job: Job | None) -> Floats | Columns | None:
        """Return a job's predictions in either form, or None for no job."""
        return None if job is None else (self.packed if job.packed else self.whole)[job]


@dataclass(frozen=True)
class _Task:
    job: int
    repeat: int
    fold: int
    seed: int
    block_rows: int  # the caller's, so that a worker cuts the fold where the caller does


@dataclass(frozen=True)
class _BlockTask:
    fit: _Task
    model: Model
    rows: Ints


def run_jobs(
    jobs: Sequence[Job], found: dict[Split, Predicted], run: Run, notes: list[str], until: float
) -> None:
    """Add each split's predictions to `found`, and any warnings of the learners to `notes`.

    The progress bar goes up to `until`.
    """
    if not jobs:
        return
    splits = list(found)
    for split, job in product(splits, jobs):
        found[split].make_room(job, split.parts.shape[1])
    alone = not all(learner.parallel for job in jobs for learner in job.learners)
    workers, progress = Workers((jobs, splits), run.n_jobs, alone), run.progress

    folds = [(r, f) for r, split in enumerate(splits) for f in split.folds()]
    held = {(r, f): _blocks(splits[r], f, BLOCK_ROWS) for r, f in folds}
    fits = [
        _Task(job, *key, task_seed(run.seed, *key), BLOCK_ROWS)
        for key, job in product(held, range(len(jobs)))
    ]
    later: list[_BlockTask] = []
    share = FITTING if any(len(blocks) > 1 for blocks in held.values()) else 1
    progress.begin("Fitting", len(fits), progress.done + share * (until - progress.done))
    for result, task in zip(workers.map(_fit, fits, notes), fits, strict=True):
        predicted, blocks = found[splits[task.repeat]], held[task.repeat, task.fold]
        if isinstance(result, RuntimeError):
            predicted.failure = predicted.failure or result
        elif callable(result):
            later += [_BlockTask(task, result, rows) for rows in blocks]
        else:
            for rows, block in zip(blocks, result, strict=True):
                predicted.keep(jobs[task.job], rows, block)
        progress.step()
    if later:
        progress.begin("Predicting", len(later), until)
        for block, each in zip(workers.map(_predict_block, later, notes), later, strict=True):
            found[splits[each.fit.repeat]].keep(jobs[each.fit.job], each.rows, block)
            progress.step()


def _blocks(split: Split, fold: int, block_rows: int) -> list[Ints]:
    held = np.flatnonzero(split.rows(fold)[1])
    return np.array_split(held, -(-len(held) // block_rows))


def _fit(shared: Shared, task: _Task) -> Model | list[Block] | RuntimeError:
    """Return a fold's predictions, or the model where other tasks are to make them."""
    job, split = shared[0][task.job], shared[1][task.repeat]
    blocks, where = _blocks(split, task.fold, task.block_rows), _where(job, split, task)
    rows = split.rows(task.fold)[0] & (True if job.among is None else job.among)
    for learner in job.learners:
        try:
            with _blaming(job, learner, where):
                model = job.fit(learner, rows, task.seed)
            if job.travels and len(blocks) > 1:
                return model
            return [_predict(job, learner, model, block, where) for block in blocks]
        except RuntimeError as error:
            if learner is job.learners[-1] and not job.optional:
                raise
            failure = RuntimeError(str(error))  # without its traceback, which holds the rows
    return failure


def _predict_block(shared: Shared, task: _BlockTask) -> Block:
    job, split = shared[0][task.fit.job], shared[1][task.fit.repeat]
    return _predict(job, job.learners[0], task.model, task.rows, _where(job, split, task.fit))


def _predict(job: Job, learner: Learner, model: Model, rows: Ints, where: str) -> Block:
    with _blaming(job, learner, where):
        predictions = model(job.sample.dose[rows], job.features[rows])
        if not (bad := count_undefined(predictions)):
            return Packed.of(predictions) if job.packed else predictions
    raise RuntimeError(
        f"The learner {learner.name} predicted NaN or infinity for {bad} rows of {where}."
    )


def _where(job: Job, split: Split, task: _Task) -> str:
    return f"{job.title} in fold {task.fold + 1} of {split.n_folds}"


@contextmanager
def _blaming(job: Job, learner: Learner, where: str) -> Iterator[None]:
    try:
        with quiet_single_thread() as found:
            yield
    except Exception as error:
        raise RuntimeError(
            f"The learner {learner.name} failed on {where}: {type(error).__name__}: {error}"
            + job.hint * learner.exact
        ) from error
    if is_users(learner):
        pass_on(learner.name, found)
