"""Running each job on each fold, and gathering its out-of-fold predictions."""

from collections.abc import Iterator, Mapping, Sequence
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
from dmlcont.errors import Caution, DataError
from dmlcont.learners import Learner
from dmlcont.learners.bridges.messages import pass_on
from dmlcont.learners.protocol import is_users

BLOCK_ROWS = 35_000  # a larger fold is predicted in blocks, which may be tasks of their own
FITTING = 0.75  # about the share of the time that fits take, where blocks follow them

Shared = tuple[Sequence[Job], Sequence[Split]]
Block = Floats | Packed


@dataclass
class Predicted:
    """One split's out-of-fold predictions (n, columns), by the name of the job that made them."""

    jobs: dict[str, Job] = field(default_factory=dict)
    whole: dict[str, Floats] = field(default_factory=dict)
    packed: dict[str, Columns] = field(default_factory=dict)
    failure: RuntimeError | None = None  # of an optional job, whose predictions are then void

    def __getitem__(self, name: str) -> Floats:
        return self.whole[name]

    def get(self, name: str) -> Floats | Columns | None:
        """Return a job's predictions in either form, or None if there was no such job."""
        return self.packed.get(name) or self.whole.get(name)

    def pop(self, name: str) -> Floats:
        """Return a job's predictions, and free their memory once the caller is done."""
        del self.jobs[name]
        return self.whole.pop(name)

    def make_room(self, name: str, job: Job, n_rows: int) -> None:
        self.jobs[name] = job
        if job.packed:
            self.packed[name] = Columns(n_rows)
        else:  # column by column in memory, as the estimators read one dose at a time
            self.whole[name] = np.empty((n_rows, job.n_columns), order="F")

    def keep(self, name: str, rows: Ints, block: Block) -> None:
        if isinstance(block, Packed):
            self.packed[name].add(rows, block)
        else:
            self.whole[name][rows] = block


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
    named: Mapping[str, Job],
    found: dict[Split, Predicted],
    run: Run,
    notes: list[Caution],
    until: float,
) -> None:
    """Add each split's predictions to `found`, and any warnings of the learners to `notes`.

    The progress bar goes up to `until`.
    """
    if not named:
        return
    names, jobs, splits = list(named), list(named.values()), list(found)
    for split, name in product(splits, names):
        found[split].make_room(name, named[name], split.codes.shape[1])
    alone = not all(learner.parallel for job in jobs for learner in job.learners)
    workers, progress = Workers((jobs, splits), run.n_jobs, alone), run.progress

    folds = [(r, f) for r, split in enumerate(splits) for f in split.folds()]
    held = {(r, f): _blocks(splits[r], f, BLOCK_ROWS) for r, f in folds}
    fits = [
        _Task(job=job, repeat=r, fold=f, seed=task_seed(run.seed, r, f), block_rows=BLOCK_ROWS)
        for (r, f), job in product(held, range(len(jobs)))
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
                predicted.keep(names[task.job], rows, block)
        progress.step()
    if later:
        progress.begin("Predicting", len(later), until)
        for block, each in zip(workers.map(_predict_block, later, notes), later, strict=True):
            found[splits[each.fit.repeat]].keep(names[each.fit.job], each.rows, block)
            progress.step()


def _blocks(split: Split, fold: int, block_rows: int) -> list[Ints]:
    held = np.flatnonzero(split.rows(fold)[1])
    return np.array_split(held, -(-len(held) // block_rows))


def _fit(shared: Shared, task: _Task) -> Model | list[Block] | RuntimeError:
    """Return a fold's predictions, or the model where other tasks are to make them."""
    job, split = shared[0][task.job], shared[1][task.repeat]
    blocks, where = _blocks(split, task.fold, task.block_rows), _where(job, split, task)
    rows = split.rows(task.fold)[0] & (True if job.among is None else job.among)
    if job.if_none and not rows.any():
        raise DataError(job.if_none)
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
