"""All the nuisances of a fit, cross-fitted once for all doses."""

from dataclasses import dataclass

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
from dmlcont.crossfit.tasks import Predicted, run_jobs
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.data import Design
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
    residuals: tuple[Residuals, ...]  # none if a learner failed on them
    failure: RuntimeError | None  # what it raised
    basis: DoseBasis | None  # of the additive curve
    notes: tuple[str, ...]  # the learners' own warnings
    is_linear: bool  # whether the learner fits only the terms that the formula has


def cross_fit(design: Design, plan: Plan, models: Models, run: Run) -> Nuisances:
    """Fit the nuisances once a fold for all doses, for each repeat of the split."""
    check_size(design, plan, models, run.repeats)
    found = {split: Predicted() for split in draw_splits(design.sampling, design.folds, run)}
    sample = whole_sample(design, plan, models, run)
    with quiet_single_thread():
        basis = make_basis(design, plan) if models.needs.basis else None
        partialling = Partialling(design, basis, models, sample)
    local = _LocalJobs(design, plan, models, sample, run.repeats)

    notes: list[str] = []
    first = CROSS_FITTING / (2 if design.effects or design.instrument_names else 1)
    run_jobs([*local.jobs, *partialling.jobs], found, run, notes, first)
    failure = next((each.failure for each in found.values() if each.failure), None)
    residuals, ends = [], np.linspace(first, CROSS_FITTING, len(found) + 1)[1:]
    for (split, each), end in zip(found.items(), ends, strict=True) if failure is None else ():
        with quiet_single_thread():
            later = partialling.later_jobs(each)
        run_jobs(list(later.values()), {split: each}, run, notes, end)
        with quiet_single_thread():
            residuals.append(partialling.residuals(each, later))
    predictions = tuple(map(local.predictions, found.values())) if models.density else ()
    return Nuisances(predictions, tuple(residuals), failure, basis, tuple(notes), models.is_linear)


class _LocalJobs:
    """The nuisances at the plan's points, as far as the method needs them."""

    def __init__(
        self, design: Design, plan: Plan, models: Models, sample: Training, repeats: int
    ) -> None:
        self.design, self.plan = design, plan
        self.outcome = self.density = self.chance = self.known = None
        points, count, packed = plan.points, len(plan.points), packs(plan, models, repeats)
        if models.needs.outcome:
            h0 = plan.pilot if plan.smoothing.rule == "fixed" else np.array(plan.rule_of_thumb)
            about = "the outcome", sample, (models.learner,), count + 1, points
            jitter = h0 if models.needs.jitter else None
            self.outcome = OutcomeJob(*about, jitter, plan.own_rows, packed=packed)
        if isinstance(models.density, Known):
            self.known = models.density.evaluate(points, plan.scale, design.rows())
        elif models.density and not design.has_arms:
            of_density = "the density", sample, (models.density_learner,), count, models.density
            spare = say("spare learner")
            self.density = DensityJob(*of_density, points, plan.smooth, spare, packed=packed)
        if models.density and len(values := mass_values(plan)) and design.covariate_names:
            title = "the chance of a mass point"
            self.chance = ChanceJob(title, sample, models.chance_learners, len(values), values)
        self.jobs: list[Job] = [job for job in (self.outcome, self.density, self.chance) if job]

    def predictions(self, found: Predicted) -> Predictions:
        density = found.of(self.density) if self.density else self.known
        chance = found.whole[self.chance] if self.chance else None
        parts = found.of(self.outcome), density, chance, self.known is not None
        return Predictions(self.design, self.plan, *parts)


def whole_sample(design: Design, plan: Plan, models: Models, run: Run) -> Training:
    """Describe all the rows as a learner sees them."""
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
