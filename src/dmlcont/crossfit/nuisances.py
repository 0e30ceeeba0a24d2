"""All the nuisances of a fit, cross-fitted once for all doses."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import cast

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.outcome import OutcomeJob
from dmlcont.crossfit.partialling import Partialling, Residuals
from dmlcont.crossfit.propensity import ChanceJob, DensityJob
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.splits import draw_splits
from dmlcont.crossfit.tasks import Job, run_jobs
from dmlcont.crossfit.workers import quiet_single_thread
from dmlcont.data import Design
from dmlcont.densities import Density
from dmlcont.densities.known import Known
from dmlcont.errors import DataError
from dmlcont.language import say
from dmlcont.learners import Training
from dmlcont.plan import Plan
from dmlcont.plan.basis import DoseBasis, make_basis

MAX_PREDICTIONS = 10**9  # rows × points × repeats, at 16 bytes each
LEAST_CHANCE = 1e-3  # of being at no mass point


@dataclass(frozen=True)
class Predictions:
    """One split's out-of-fold predictions at the plan's points."""

    regression: Floats  # (n, M) γ̂(t, Xᵢ); zero for IPW
    density: Floats  # (n, M) f̂(t | Xᵢ) on the smoothing scale, or a mass point's probability
    fitted: Floats | None  # (n,) γ̂(Tᵢ, Xᵢ), if there is an outcome model


@dataclass(frozen=True)
class Nuisances:
    """What the estimators need, with an entry for each repeat of the split."""

    predictions: tuple[Predictions, ...]  # none for the additive curve
    residuals: tuple[Residuals, ...]  # none if a learner failed on them, as `failure` says
    failure: str
    basis: DoseBasis | None  # of the additive curve
    notes: tuple[str, ...]  # the learners' own warnings


def cross_fit(design: Design, plan: Plan, models: Models, run: Run) -> Nuisances:
    """Fit the nuisances once a fold for all doses, for each repeat of the split."""
    additive = models.method == "additive"
    _check_size(len(design.outcome), len(plan.points), run.repeats)
    splits, sample = draw_splits(design, run), _whole_sample(design, plan, models, run)
    with quiet_single_thread():
        basis = make_basis(design, plan) if additive else None
        partialling = Partialling(design, basis, models, sample)
    jobs = {} if additive else _local_jobs(design, plan, models, sample)
    known = None
    if isinstance(models.density, Known):
        known = models.density.evaluate(plan.points, plan.scale, design.rows())

    notes: list[str] = []
    found = run_jobs(jobs | partialling.jobs, splits, run, notes)
    for split, each in zip(splits, found, strict=True):
        each |= run_jobs(partialling.later_jobs(each), [split], run, notes)[0]
    with quiet_single_thread():
        residuals = [partialling.residuals(each) for each in found]
    failure = next((each for each in residuals if isinstance(each, str)), "")
    arrays = [] if additive else cast(list[dict[str, Floats]], found)
    return Nuisances(
        predictions=tuple(_predictions(design, plan, each, known) for each in arrays),
        residuals=() if failure else tuple(cast(list[Residuals], residuals)),
        failure=failure,
        basis=basis,
        notes=tuple(notes),
    )


def _local_jobs(design: Design, plan: Plan, models: Models, sample: Training) -> dict[str, Job]:
    jobs: dict[str, Job] = {}
    points, n_points = plan.points, len(plan.points)
    if models.fits_outcome:
        h0 = plan.pilot if plan.smoothing.rule == "fixed" else np.array(plan.rule_of_thumb)
        about = "the outcome", sample, (models.learner,), n_points + 1, False
        jitter = h0 if models.method == "sdml" else None
        jobs["outcome"] = OutcomeJob(*about, points, jitter, plan.own_rows)
    if isinstance(models.density, Density):
        about = "the density", sample, (models.density_learner,), n_points, False
        jobs["density"] = DensityJob(
            *about, models.density, points, plan.smooth, say("spare learner")
        )
    if len(values := _mass_values(plan)) and design.covariate_names:
        title = "the chance of a mass point"
        jobs["chance"] = ChanceJob(
            title, sample, models.chance_learners, len(values), False, values
        )
    return jobs


def _mass_values(plan: Plan) -> Floats:
    """List the mass points whose probabilities are needed."""
    return np.array([p.value for p in plan.mass_points if p.apart or p.value in plan.grid])


def _predictions(
    design: Design, plan: Plan, found: Mapping[str, Floats], known: Floats | None
) -> Predictions:
    """Put the mass points' probabilities beside the density of the other doses."""
    density = found["density"] if known is None else known.copy(order="F")
    outcome = found.get("outcome")
    regression = np.zeros_like(density) if outcome is None else outcome[:, :-1]
    values = _mass_values(plan)
    at = design.dose[:, :1] == values
    chance = found.get("chance", design.weights[None] @ at / design.weights.sum())
    if known is None and not plan.smooth.all():
        apart = np.isin(values, plan.scale.axes[0].jumps)
        density *= np.maximum(1 - chance[:, apart].sum(axis=1, keepdims=True), LEAST_CHANCE)
    for column in np.flatnonzero(plan.own_rows):
        k = np.searchsorted(values, plan.grid[column, 0])
        density[:, column] = chance[:, k]
        if not design.covariate_names:  # with nothing to adjust for, folds would only add noise
            regression[:, column] = np.average(design.outcome, weights=design.weights * at[:, k])
    return Predictions(regression, density, None if outcome is None else outcome[:, -1])


def _check_size(n_rows: int, n_points: int, repeats: int) -> None:
    if n_rows * n_points * repeats > MAX_PREDICTIONS:
        raise DataError(
            f"{n_rows:,} rows at {n_points:,} doses (the grid, its steps and the pilot grid) with "
            f"repeats={repeats} would need {16e-9 * n_rows * n_points * repeats:,.0f} GB of "
            f"predictions; the limit is {16e-9 * MAX_PREDICTIONS:.0f} GB. Use a shorter grid or "
            "fewer repeats."
        )


def _whole_sample(design: Design, plan: Plan, models: Models, run: Run) -> Training:
    return Training(
        outcome=design.outcome,
        dose=plan.dose,
        raw_dose=design.dose,
        covariates=design.covariates,
        covariate_names=design.covariate_names,
        weights=design.weights,
        cluster=design.cluster,
        binary=design.binary,
        scale=plan.scale,
        width=plan.density_width,
        seed=0,
        threads=1 if all(learner.parallel for learner in models.in_use) else _threads(run.n_jobs),
    )


def _threads(n_jobs: int | None) -> int:
    from joblib import cpu_count

    cores = cpu_count()
    return min(n_jobs, cores) if n_jobs and n_jobs > 0 else max(cores + 1 + (n_jobs or -1), 1)
