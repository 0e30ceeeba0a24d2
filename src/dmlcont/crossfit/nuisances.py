"""Fitting the outcome's regression and the dose's density, fold by fold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, count_undefined, row_blocks
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.workers import quiet_single_thread, run_tasks
from dmlcont.data import Design
from dmlcont.densities import Density
from dmlcont.densities.known import Known
from dmlcont.errors import DataError
from dmlcont.learners import Learner, Training
from dmlcont.learners.shared.dose_nodes import curves_of
from dmlcont.plan import Plan
from dmlcont.plan.folds import assign_folds

MAX_PREDICTIONS = 10**9  # rows × points × repeats, at 16 bytes each


@dataclass(frozen=True)
class Nuisances:
    """One split's out-of-fold predictions at the plan's points."""

    regression: Floats  # (n, M) γ̂(t, Xᵢ); zero for IPW
    density: Floats  # (n, M) f̂(t | Xᵢ) on the smoothing scale, before the floor
    fitted: Floats  # (n,) γ̂(Tᵢ, Xᵢ)


@dataclass(frozen=True)
class _Shared:
    """What every task needs, sent to each worker once."""

    sample: Training
    labels: Ints  # (repeats, n)
    points: Floats
    jitter: Floats | None  # SDML's h₀
    learner: Learner
    density: Density | None
    density_learner: Learner


@dataclass(frozen=True)
class _Task:
    nuisance: str  # "outcome" or "density"
    repeat: int
    fold: int
    seed: int


def cross_fit(design: Design, plan: Plan, models: Models, run: Run) -> list[Nuisances]:
    """Fit the nuisances once a fold for all doses, for each repeat of the split."""
    repeats, seed, n_jobs = run.repeats, run.seed, run.n_jobs
    shape = (len(design.outcome), len(plan.points))
    _check_size(*shape, repeats)
    in_this_thread = not all(learner.parallel for learner in models.in_use)
    labels = np.array([_fold_labels(design, seed, repeat) for repeat in range(repeats)])
    h0 = plan.pilot if plan.smoothing.rule == "fixed" else np.array(plan.rule_of_thumb)
    shared = _Shared(
        sample=_whole_sample(design, plan, _threads(n_jobs) if in_this_thread else 1),
        labels=labels,
        points=plan.points,
        jitter=h0 if models.method == "sdml" else None,
        learner=models.learner,
        density=None if isinstance(models.density, Known) else models.density,
        density_learner=models.density_learner,
    )
    tasks = [
        _Task(nuisance, repeat, fold, int(_rng(seed, repeat, 1 + fold).integers(2**31 - 1)))
        for repeat in range(repeats)
        for fold in range(run.folds)
        for nuisance in ["outcome"] * models.fits_outcome + ["density"] * models.fits_density
    ]

    known = None
    if isinstance(models.density, Known):
        known = models.density.evaluate(plan.points, plan.scale, design.rows())
    splits = [
        Nuisances(np.zeros(shape), np.empty(shape) if known is None else known, np.zeros(shape[0]))
        for _ in range(repeats)
    ]
    results = run_tasks(
        _run, shared, tasks, n_jobs=n_jobs, in_this_thread=in_this_thread, progress=run.progress
    )
    for predictions, task in zip(results, tasks, strict=True):
        split, rows = splits[task.repeat], labels[task.repeat] == task.fold
        if task.nuisance == "density":
            split.density[rows] = predictions
        else:
            split.regression[rows], split.fitted[rows] = predictions[:, :-1], predictions[:, -1]
    return splits


def _check_size(n_rows: int, n_points: int, repeats: int) -> None:
    if n_rows * n_points * repeats > MAX_PREDICTIONS:
        raise DataError(
            f"{n_rows:,} rows at {n_points:,} doses (the grid, its steps and the pilot grid) with "
            f"repeats={repeats} would need {16e-9 * n_rows * n_points * repeats:,.0f} GB of "
            f"predictions; the limit is {16e-9 * MAX_PREDICTIONS:.0f} GB. Use a shorter grid or "
            "fewer repeats."
        )


def _rng(seed: int, *key: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def _threads(n_jobs: int | None) -> int:
    from joblib import cpu_count

    cores = cpu_count()
    return min(n_jobs, cores) if n_jobs and n_jobs > 0 else max(cores + 1 + (n_jobs or -1), 1)


def _fold_labels(design: Design, seed: int, repeat: int) -> Ints:
    if not isinstance(design.folds, int):
        return design.folds
    return assign_folds(len(design.outcome), design.folds, design.cluster, _rng(seed, repeat, 0))


def _whole_sample(design: Design, plan: Plan, threads: int) -> Training:
    return Training(
        outcome=design.outcome,
        dose=plan.dose,
        raw_dose=design.dose,
        covariates=design.covariates,
        covariate_names=design.covariate_names,
        weights=design.weights,
        cluster=design.cluster,
        binary=bool(np.isin(design.outcome, (0, 1)).all()),
        scale=plan.scale,
        width=max(plan.rule_of_thumb, plan.spacing(np.median(plan.dose, axis=0)[None]).max() / 2),
        seed=0,
        threads=threads,
    )


def _run(shared: _Shared, task: _Task) -> Floats:
    """Fit one nuisance outside one fold, and predict the fold's rows."""
    held = shared.labels[task.repeat] == task.fold
    training = replace(shared.sample.subset(held if held.all() else ~held), seed=task.seed)
    is_outcome = task.nuisance == "outcome"
    learner = shared.learner if is_outcome else shared.density_learner
    where = f"the {task.nuisance} in fold {task.fold + 1} of {shared.labels.max() + 1}"
    try:
        with quiet_single_thread():
            predictions = (_outcome if is_outcome else _density)(shared, training, held)
    except Exception as error:
        hint = ""
        if not is_outcome and learner.exact and learner is shared.learner:
            hint = (
                "\nFor the density it sees the covariates alone. If it needs the dose's column, "
                "name another learner there: density=dmlcont.densities.Auto(learner='auto')."
            )
        raise RuntimeError(
            f"The learner {learner.name} failed on {where}: {type(error).__name__}: {error}{hint}"
        ) from error
    if bad := count_undefined(predictions):
        raise RuntimeError(
            f"The learner {learner.name} predicted NaN or infinity for {bad} rows of {where}."
        )
    if is_outcome and not learner.exact:
        # A mean cannot lie outside the outcome's range; this keeps a probability in [0, 1].
        np.clip(predictions, training.outcome.min(), training.outcome.max(), out=predictions)
    return predictions


def _outcome(shared: _Shared, training: Training, held: Bools) -> Floats:
    """Predict at each point, and in a last column at the row's own dose."""
    model = shared.learner.fit_outcome(training)
    dose, covariates = shared.sample.dose[held], shared.sample.covariates[held]
    shifts = None
    if shared.jitter is not None:
        drawn = np.random.default_rng(training.seed).choice(dose, len(dose))
        shifts = shared.jitter * (drawn - dose.mean(axis=0))
    low, high = shared.sample.dose.min(axis=0), shared.sample.dose.max(axis=0)

    def predict(rows: slice) -> Floats:
        doses = shared.points[None]
        if shifts is not None:
            doses = np.clip(doses + shifts[rows, None], low, high)
        curves = curves_of(model, covariates[rows])
        return np.hstack([curves(doses), curves(dose[rows, None])])

    return _in_blocks(predict, len(dose), len(shared.points) + 1)


def _density(shared: _Shared, training: Training, held: Bools) -> Floats:
    assert shared.density is not None
    model = shared.density.fit(training, shared.points, shared.density_learner)
    covariates = shared.sample.covariates[held]
    return _in_blocks(lambda rows: model(covariates[rows]), len(covariates), len(shared.points))


def _in_blocks(predict: Callable[[slice], Floats], n_rows: int, n_columns: int) -> Floats:
    predictions = np.empty((n_rows, n_columns))
    for rows in row_blocks(n_rows, n_columns):
        block, expected = predict(rows), predictions[rows].shape
        if block.shape != expected:
            raise ValueError(f"its predictions have shape {block.shape}, not {expected}")
        predictions[rows] = block
    return predictions
