"""Residuals on the covariates and the fixed effects, which the partially linear estimators use."""

from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Floats, Rows
from dmlcont.crossfit.evidence import multiples, pretest
from dmlcont.crossfit.jobs import Job
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.panel import FIRST_ROUND_ROWS, check_variation, second_round, with_means
from dmlcont.crossfit.regression import FirstStageJob, RegressionJob
from dmlcont.crossfit.tasks import Predicted
from dmlcont.crossfit.within import Within
from dmlcont.data import Design
from dmlcont.learners import Training
from dmlcont.plan.basis import DoseBasis


@dataclass(frozen=True)
class Residuals:
    """Variables less their cross-fitted predictions. `within` must still be applied to them."""

    within: Within
    outcome: Floats  # (n, 1)
    dose: Floats  # (n, d), in its own units
    basis: Floats  # (n, q) of the additive curve; q may be 0
    instruments: Floats  # (n, k)
    first_stage: Floats  # (n, 1 or 0) what a learner sees the instruments do to the dose
    # The pre-test's weights on the predictions of the outcome, the doses and the instruments.
    pretest_weights: tuple[float, ...] = ()


@dataclass(frozen=True)
class _Block:
    """Some variables, and the regressions that predict them."""

    values: Floats
    swept: Floats
    jobs: dict[RegressionJob, slice]  # with the columns that each predicts


class Partialling:
    """Sets up the regressions, and makes residuals of their predictions."""

    def __init__(
        self, design: Design, basis: DoseBasis | None, models: Models, sample: Training
    ) -> None:
        self.design, self.basis, self.models = design, basis, models
        self.within = Within(design, models.is_floored)
        self.features, names = with_means(design, self.within)
        self.sample = replace(sample, covariates=design.dose[:, :0], covariate_names=names)
        splines = design.dose[:, :0] if basis is None else basis.curved[:, : basis.n_learnt]
        # A user's estimator may tie its targets together, and most have different units.
        apart = models.learner.exact
        main = np.column_stack([design.outcome, design.dose])
        title = "the outcome and the dose, given the covariates alone,"
        self.main = self._block(title, main, apart, has_outcome=True)
        check_variation(design, main, self.main.swept)
        self.splines = self._block("the dose's splines", splines, apart=False)
        self.instruments = self._block("the instruments", design.instruments, apart)
        self.regressions = [*self.main.jobs, *self.splines.jobs, *self.instruments.jobs]
        self.first_stage = self._first_stage() if design.instrument_names else None
        self.jobs: list[Job] = [*self.regressions, *filter(None, [self.first_stage])]

    def later_jobs(self, found: Predicted) -> dict[Job, RegressionJob]:
        """Return the regressions that need a split's predictions, by the job that each follows."""
        later: dict[Job, RegressionJob] = {}
        for job in self.regressions if self.design.effects else ():
            if again := second_round(job, found.whole[job], self.within):
                later[job] = again
                del found.whole[job]  # the second fit takes its place
        if self.first_stage and self.sample.covariate_names:
            about = "the first stage's mean", self.sample, self.models.regressors(False), 1
            moved = self.within(found.whole[self.first_stage])
            later[self.first_stage] = RegressionJob(*about, self.features, moved)
        return later

    def residuals(self, found: Predicted, later: dict[Job, RegressionJob]) -> Residuals:
        """Subtract one split's predictions."""
        counted: list[float] = []

        def subtract(block: _Block, left: Floats) -> Floats:
            for job, columns in block.jobs.items():
                predicted = found.whole[later.get(job, job)]
                weights, factors = pretest(predicted, block.swept[:, columns], self.within)
                if block is not self.splines and self.within.sweeps:
                    counted.extend(weights.tolist())
                fitted = np.multiply(weights * factors, predicted, out=left[:, columns])
                np.subtract(block.values[:, columns], fitted, out=fitted)
            return left

        main, instruments = (
            subtract(block, self._centred(block.values)) for block in (self.main, self.instruments)
        )
        dose = main[:, 1:]
        basis = moved = dose[:, :0]
        if self.basis is not None:  # the roughest functions stay as they are, centred
            basis = self._centred(self.basis.values)
            basis[:, : dose.shape[1]] = dose / self.basis.spread
            subtract(self.splines, basis[:, dose.shape[1] :][:, : self.basis.n_learnt])
        if self.first_stage:
            moved = found.whole[self.first_stage]
            if job := later.get(self.first_stage):
                moved = (
                    moved - multiples(found.whole[job], job.targets, self.within) * found.whole[job]
                )
        return Residuals(self.within, main[:, :1], dose, basis, instruments, moved, tuple(counted))

    def _block(self, title: str, values: Floats, apart: bool, has_outcome: bool = False) -> _Block:
        swept, count, effects = self.within(values), values.shape[1], self.design.effects
        jobs: dict[RegressionJob, slice] = {}
        if not (count and self.features.shape[1]):
            return _Block(values, swept, jobs)
        for j, columns in enumerate(
            [slice(j, j + 1) for j in range(count)] if apart else [slice(count)]
        ):
            # A learner would have to rebuild a swept line from its terms, so only effects go first.
            targets = (swept if effects else values)[:, columns]
            learners = self.models.regressors(has_outcome and apart and j == 0 and not effects)
            about = title, self.sample, learners, targets.shape[1], self.features, targets
            most_rows = FIRST_ROUND_ROWS if effects else None
            jobs[RegressionJob(*about, optional=self.basis is None, most_rows=most_rows)] = columns
        return _Block(values, swept, jobs)

    def _first_stage(self) -> FirstStageJob:
        design, count = self.design, self.design.instruments.shape[1]
        names = (*self.sample.covariate_names, *(f"instrument {j + 1}" for j in range(count)))
        sample = replace(self.sample, covariate_names=names)
        features: Rows = np.hstack([self.features[:], design.instruments])
        dose = self.main.swept[:, 1:] if design.effects else design.dose
        about = "the first stage", sample, self.models.regressors(False), 1
        return FirstStageJob(*about, features, dose, count)

    def _centred(self, values: Floats) -> Floats:
        """Return the residuals of a variable that no learner is given: less its group's mean."""
        weights, groups = self.design.weights, self.design.groups
        if groups is None or self.within.sweeps:
            return values - weights @ values / weights.sum()
        members = (groups.codes == np.arange(len(groups.levels))[:, None]) * weights
        return values - (members @ values / members.sum(axis=1, keepdims=True))[groups.codes]
