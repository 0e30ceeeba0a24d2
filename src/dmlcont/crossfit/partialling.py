"""Regressions on the covariates alone, whose residuals the partially linear estimators use."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import cast

import numpy as np

from dmlcont.arrays import Bools, Floats, moments
from dmlcont.crossfit.evidence import trust
from dmlcont.crossfit.jobs import Job, Model, of_covariates
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.within import NOTHING, Within, WithMeans
from dmlcont.data import Design
from dmlcont.errors import DataError
from dmlcont.learners import Auto, Learner, Training
from dmlcont.learners.shared.unit_free import some_rows
from dmlcont.plan.basis import DoseBasis

MOST_STRETCH = 2.5  # sweeping halves what a learner can see in a panel of two periods
FIRST_ROUND_ROWS = 100_000  # enough for a fit that only clears the way for another
OTHER_ROWS = 8
CENTRING_ROWS = 5_000


@dataclass(frozen=True)
class Residuals:
    """Variables less their cross-fitted predictions. `within` must still be applied to them."""

    within: Within
    outcome: Floats  # (n, 1)
    dose: Floats  # (n, d), in its own units
    basis: Floats  # (n, q) of the additive curve; q may be 0
    instruments: Floats  # (n, k)
    first_stage: Floats  # (n, 1 or 0) what a learner sees the instruments do to the dose


@dataclass(frozen=True)
class RegressionJob(Job):
    """Predicts some targets from the sample's covariates."""

    targets: Floats
    most_rows: int | None = field(default=None, kw_only=True)

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        if self.most_rows and (share := self.most_rows / rows.sum()) < 1:
            rows = rows & (np.random.default_rng(seed).random(len(rows)) < share)
        training, targets = self._training(learner, rows, seed), self.targets[rows]
        centre, spread = np.zeros(self.n_columns), np.ones(self.n_columns)
        if not learner.exact:  # targets that share a model must count alike
            centre, spread = moments(targets, training.weights)
            spread = np.where(np.ptp(targets, axis=0) > 0, spread, 1)
        targets -= centre
        targets /= spread
        model = learner.fit(training.covariates, targets, training)
        standard = of_covariates(model, self.n_columns)
        return lambda *new: centre + spread * standard(*new)

    def _training(self, learner: Learner, rows: Bools, seed: int) -> Training:
        covariates = self.sample.covariates
        if not (isinstance(covariates, WithMeans) and type(learner) is Auto):
            return self.training(rows, seed)
        # The default learner reads a block of rows at a time, so it needs no copy of them all.
        rest = replace(self.sample, covariates=np.empty((len(rows), 0)), seed=seed).subset(rows)
        return replace(rest, covariates=replace(covariates, rows=np.flatnonzero(rows)))


@dataclass(frozen=True)
class FirstStageJob(RegressionJob):
    """Predicts the dose less what it would be with other rows' instruments, the last columns.

    What the learner gets wrong in the covariates alone then cancels. Left in, it would pass for a
    strong instrument.
    """

    n_instruments: int

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        training = self.training(rows, seed)
        model = learner.fit(training.covariates, self.targets[rows], training)
        first = -self.n_instruments
        others = np.random.default_rng(seed).choice(training.covariates[:, first:], OTHER_ROWS)

        def moved(new: Floats) -> Floats:
            swapped = (np.hstack([new[:, :first], np.tile(z, (len(new), 1))]) for z in others)
            return model(new) - np.mean([model(each) for each in swapped], axis=0)

        # Which other rows were drawn shifts the whole fold.
        shift = moved(training.covariates[some_rows(training, CENTRING_ROWS)]).mean(axis=0)
        return of_covariates(lambda new: moved(new) - shift, 1)


class Partialling:
    """Sets up the regressions, and makes residuals of their predictions."""

    def __init__(
        self, design: Design, basis: DoseBasis | None, models: Models, sample: Training
    ) -> None:
        self.design, self.basis, self.within = design, basis, Within(design, models.is_linear)
        self.variables = {
            "main": np.column_stack([design.outcome, design.dose]),
            "basis": design.dose[:, :0] if basis is None else basis.curved[:, : basis.n_learnt],
            "instruments": design.instruments,
        }
        self.targets = {name: self.within(values) for name, values in self.variables.items()}
        self._check_variation()
        self.jobs: dict[str, Job] = {}
        self.places: dict[str, tuple[str, slice]] = {}
        self.sample, self.models = self._with_means(sample), models
        for name in self.variables:
            self._add_jobs(name, self.sample, models)
        if count := design.instruments.shape[1]:
            about = "the first stage", self._with_instruments(self.sample), models.regressors(False)
            dose = self.targets["main"][:, 1:] if design.effects else design.dose
            self.jobs["moved"] = FirstStageJob(*about, 1, False, dose, count)

    def later_jobs(self, found: dict[str, Floats | str]) -> dict[str, Job]:
        """Return the regressions that need one split's first predictions.

        A swept target holds the covariates' part of the unit's other rows too, as noise. Once the
        effects are estimated net of a first prediction, a second fit sees a much clearer target.
        """
        jobs: dict[str, Job] = {}
        for key in self.places if self.design.effects else ():
            job, first = cast(RegressionJob, self.jobs[key]), cast(Floats, found[key])
            if (factors := self._factors(job.targets, first)).any():
                del found[key]  # the second fit takes its place
                first = first * factors
                first -= self.within(first)
                first += job.targets
                jobs[key] = replace(job, targets=first, most_rows=None)
        if isinstance(moved := found.get("moved"), np.ndarray) and self.sample.covariate_names:
            about = "the first stage's mean", self.sample, self.models.regressors(False)
            jobs["usually moved"] = RegressionJob(*about, 1, False, self.within(moved))
        return jobs

    def residuals(self, found: Mapping[str, Floats | str]) -> Residuals | str:
        """Subtract one split's predictions; or return the reason why a learner gave none."""
        if failed := [found[key] for key in self.places if isinstance(found[key], str)]:
            return cast(str, failed[0])
        left = {name: self._centred(self.variables[name]) for name in ("main", "instruments")}
        basis, n_treatments = self.design.dose[:, :0], len(self.design.treatments)
        if self.basis is not None:  # the roughest functions are not learnt, only centred
            basis = self._centred(self.basis.values)
            left["basis"] = basis[:, n_treatments : n_treatments + self.basis.n_learnt]
        for key, (name, columns) in self.places.items():
            predicted = cast(Floats, found[key])
            factors = self._factors(self.targets[name][:, columns], predicted)
            fitted = np.multiply(factors, predicted, out=left[name][:, columns])
            np.subtract(self.variables[name][:, columns], fitted, out=fitted)
        outcome, dose = left["main"][:, :1], left["main"][:, 1:]
        if self.basis is not None:
            basis[:, :n_treatments] = dose / self.basis.spread
        moved = cast(Floats, found.get("moved", dose[:, :0]))
        if isinstance(usual := found.get("usually moved"), np.ndarray):
            moved = moved - self._factors(self.within(moved), usual) * usual
        return Residuals(self.within, outcome, dose, basis, left["instruments"], moved)

    def _add_jobs(self, name: str, sample: Training, models: Models) -> None:
        # A learner would have to rebuild a swept line from its terms, so only the effects go first.
        targets = (self.targets if self.design.effects else self.variables)[name]
        if not (targets.shape[1] and sample.covariates.shape[1]):
            return
        titles = {
            "main": "the outcome and the dose, given the covariates alone,",
            "basis": "the dose's splines",
            "instruments": "the instruments",
        }
        # A user's estimator may tie its targets together, and these have different units.
        apart = models.learner.exact and name != "basis"
        blocks = [slice(j, j + 1) for j in range(targets.shape[1])] if apart else [slice(None)]
        for j, columns in enumerate(blocks):
            is_outcome = apart and (name, j) == ("main", 0) and self.design.effects is None
            some, optional = targets[:, columns], models.method != "additive"
            learners = models.regressors(is_outcome)
            job = RegressionJob(titles[name], sample, learners, some.shape[1], optional, some)
            job = replace(job, most_rows=FIRST_ROUND_ROWS if self.design.effects else None)
            self.jobs[f"{name} {j}"], self.places[f"{name} {j}"] = job, (name, columns)

    def _with_means(self, sample: Training) -> Training:
        """Add what the effects explain of each covariate."""
        design = self.design
        if design.effects is None:
            return sample
        swept, every = self.within.covariates, np.arange(len(design.outcome))
        varies = _share(swept, design.covariates, design.weights) > NOTHING
        names = np.array(design.covariate_names, dtype=object)
        if not varies.any():
            return replace(sample, covariates=design.covariates[:, :0], covariate_names=())
        return replace(
            sample,
            covariates=cast(Floats, WithMeans(design.covariates, swept, varies, every)),
            covariate_names=(*names, *(f"mean of {name}" for name in names[varies])),
        )

    def _with_instruments(self, sample: Training) -> Training:
        instruments = self.design.instruments
        names = (f"instrument {j + 1}" for j in range(instruments.shape[1]))
        return replace(
            sample,
            covariates=np.hstack([sample.covariates[:], instruments]),
            covariate_names=(*sample.covariate_names, *names),
        )

    def _centred(self, values: Floats) -> Floats:
        """Return the residuals of a variable that no learner is given: less its group's mean."""
        weights, groups = self.design.weights, self.design.groups
        if groups is None or self.within.sweeps:
            return values - weights @ values / weights.sum()
        members = (groups.codes == np.arange(len(groups.levels))[:, None]) * weights
        return values - (members @ values / members.sum(axis=1, keepdims=True))[groups.codes]

    def _factors(self, targets: Floats, predicted: Floats) -> Floats:
        """Return the multiple of each prediction to subtract: 0 without evidence for it."""
        factors, weights = np.ones(targets.shape[1]), self.design.weights
        for j, column in enumerate(self.within(predicted).T if self.within.sweeps else ()):
            factors[j] = trust(column, targets[:, j], self.design.sampling)
            # In a swept target a row's own part is cut by its mean's, which shrinks the fit.
            if factors[j] and self.design.effects:
                slope = (weights * column) @ targets[:, j] / (weights @ column**2)
                factors[j] *= min(slope, MOST_STRETCH)
        return factors

    def _check_variation(self) -> None:
        design = self.design
        if design.effects is None:
            return
        left = _share(self.targets["main"], self.variables["main"], design.weights)
        names = [f"outcome {design.outcome_name}", *(f"dose {t}" for t in design.treatments)]
        for name, share in zip(names, left, strict=True):
            if share < NOTHING:
                raise DataError(
                    f"The {name} never varies within the fixed effects "
                    f"({', '.join(design.effects.names)})"
                    f"{', apart from the covariates' * bool(design.covariate_names)}, so they "
                    "absorb all of it. Leave out the effect at whose level it is set, and pass "
                    "that column as cluster."
                )


def _share(left: Floats, whole: Floats, weights: Floats) -> Floats:
    """Return the share of each column's variance that is left."""
    return (moments(left, weights)[1] / moments(whole, weights)[1]) ** 2
