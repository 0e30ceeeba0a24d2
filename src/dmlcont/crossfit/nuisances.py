"""All the nuisances of a fit, cross-fitted once for all doses."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from dmlcont.crossfit.jobs import Job
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.outcome import OutcomeJob
from dmlcont.crossfit.partialling import Partialling, Residuals
from dmlcont.crossfit.predictions import Predictions, mass_values
from dmlcont.crossfit.propensity import ChanceJob, DensityJob
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.size import check_size, packs
from dmlcont.crossfit.splits import draw_splits
from dmlcont.crossfit.tasks import run_jobs
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.data import Design
from dmlcont.densities import Density
from dmlcont.densities.known import Known
from dmlcont.language import say
from dmlcont.learners import Training
from dmlcont.plan import Plan
from dmlcont.plan.basis import DoseBasis, make_basis

CROSS_FITTING = 0.75  # about its share of a fit's time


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
    check_size(design, plan, models, run.repeats)
    splits, sample = draw_splits(design, run), _whole_sample(design, plan, models, run)
    with quiet_single_thread():
        basis = make_basis(design, plan) if additive else None
        partialling = Partialling(design, basis, models, sample)
    jobs = {} if additive else _local_jobs(design, plan, models, sample, run.repeats)
    known = None
    if isinstance(models.density, Known):
        known = models.density.evaluate(plan.points, plan.scale, design.rows())

    notes: list[str] = []
    first = CROSS_FITTING / (2 if design.effects or design.instrument_names else 1)
    found = run_jobs(jobs | partialling.jobs, splits, run, notes, first)
    ends = np.linspace(first, CROSS_FITTING, len(splits) + 1)[1:]
    for split, each, end in zip(splits, found, ends, strict=True):
        with quiet_single_thread():
            later = partialling.later_jobs(each)
        each |= run_jobs(later, [split], run, notes, end)[0]
    with quiet_single_thread():
        residuals = [partialling.residuals(each) for each in found]
    failure = next((each for each in residuals if isinstance(each, str)), "")
    return Nuisances(
        predictions=tuple(Predictions(design, plan, each, known) for each in found if not additive),
        residuals=() if failure else tuple(cast(list[Residuals], residuals)),
        failure=failure,
        basis=basis,
        notes=tuple(notes),
    )


def _local_jobs(
    design: Design, plan: Plan, models: Models, sample: Training, repeats: int
) -> dict[str, Job]:
    jobs: dict[str, Job] = {}
    points, n_points, packed = plan.points, len(plan.points), packs(plan, models, repeats)
    if models.fits_outcome:
        h0 = plan.pilot if plan.smoothing.rule == "fixed" else np.array(plan.rule_of_thumb)
        about = "the outcome", sample, (models.learner,), n_points + 1, False
        jitter = h0 if models.method == "sdml" else None
        jobs["outcome"] = OutcomeJob(*about, points, jitter, plan.own_rows, packed=packed)
    if isinstance(models.density, Density):
        about = "the density", sample, (models.density_learner,), n_points, False
        jobs["density"] = DensityJob(
            *about, models.density, points, plan.smooth, say("spare learner"), packed=packed
        )
    if len(values := mass_values(plan)) and design.covariate_names:
        title = "the chance of a mass point"
        jobs["chance"] = ChanceJob(
            title, sample, models.chance_learners, len(values), False, values
        )
    return jobs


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
        threads=1 if all(learner.parallel for learner in models.in_use) else run.threads(-1),
    )
