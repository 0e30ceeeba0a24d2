"""Residuals on the covariates and the fixed effects, which the partially linear estimators use."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dmlcont.arrays import Bools, Floats, Rows
from dmlcont.crossfit import After, Job, Models, Predicted, RegressionJob
from dmlcont.crossfit.jobs import Model, of_covariates
from dmlcont.data import Design
from dmlcont.estimands.average_effect.pretest import (
    FIRST_ROUND_ROWS,
    check_variation,
    pretest,
    pretest_multiples,
    second_round,
    with_means,
)
from dmlcont.estimands.average_effect.within import Within
from dmlcont.learners import Learner, Training
from dmlcont.learners.shared.scaling import some_rows
from dmlcont.plan.basis import DoseBasis

FIRST_STAGE, FIRST_STAGE_MEAN = "the first stage", "the first stage's mean"
AGAIN = ", again"  # ends the name of a regression's second round
OTHER_ROWS = 8  # whose instruments are swapped in; each costs one more prediction
CENTRING_ROWS = 5_000  # enough for a mean


@dataclass(frozen=True, eq=False)
class FirstStageJob(RegressionJob):
    """Predicts the dose less what it would be with other rows' instruments, the last columns.

    What the learner gets wrong in the covariates alone then cancels. Left in, it would pass for a
    strong instrument.
    """

    n_instruments: int

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        training, features = self.training(rows, seed), self.source[rows]
        model = learner._fit_rows(features, self.targets[rows], training)
        first = -self.n_instruments
        others = np.random.default_rng(seed).choice(features[:, first:], OTHER_ROWS)

        def moved(new: Floats) -> Floats:
            swapped = (np.hstack([new[:, :first], np.tile(z, (len(new), 1))]) for z in others)
            return model(new) - np.mean([model(each) for each in swapped], axis=0)

        # Which other rows were drawn shifts the whole fold.
        shift = moved(features[some_rows(training, CENTRING_ROWS)]).mean(axis=0)
        return of_covariates(lambda new: moved(new) - shift, 1)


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
    columns: dict[str, slice]  # by the name of the job that predicts them


class Partialling:
    """Partialling out: sets up the regressions on X, and makes residuals of their predictions.

    In Chernozhukov et al. (2018), the residual of a variable v is v − Ê[v | X], cross-fitted. Where
    least squares goes first, ours is M(v − ω·c·Ê[v | X]). M is the `Within` that the caller
    applies, and the weight ω and the factor c come from `pretest`. With ω = 0, it is that of least
    squares.
    """

    def __init__(
        self, design: Design, basis: DoseBasis | None, models: Models, sample: Training
    ) -> None:
        self.design, self.basis, self.models = design, basis, models
        self.jobs: dict[str, Job | After] = {}
        self.within = Within(design, models.starts_from_ols)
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
        if design.instrument_names:
            self.jobs[FIRST_STAGE] = self._first_stage()
            if names:
                self.jobs[FIRST_STAGE_MEAN] = After((FIRST_STAGE,), self._first_stage_mean)

    def residuals(self, found: Predicted) -> Residuals:
        """Subtract one split's predictions, which `found` then holds no longer."""
        pretest_weights: list[float] = []

        def subtract(block: _Block, left: Floats) -> Floats:
            for name, columns in block.columns.items():
                predicted = found.pop(name + AGAIN if name + AGAIN in found.jobs else name)
                weights, factors = pretest(predicted, block.swept[:, columns], self.within)
                if block is not self.splines and self.within.sweeps:
                    pretest_weights.extend(weights.tolist())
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
        if FIRST_STAGE in found.jobs:
            moved = found.pop(FIRST_STAGE)
        if FIRST_STAGE_MEAN in found.jobs:
            mean = found.pop(FIRST_STAGE_MEAN)
            moved = moved - pretest_multiples(mean, self.within(moved), self.within) * mean
        return Residuals(
            self.within,
            outcome=main[:, :1],
            dose=dose,
            basis=basis,
            instruments=instruments,
            first_stage=moved,
            pretest_weights=tuple(pretest_weights),
        )

    def _block(self, title: str, values: Floats, apart: bool, has_outcome: bool = False) -> _Block:
        swept, count, effects = self.within(values), values.shape[1], self.design.effects
        block = _Block(values, swept, {})
        if not (count and self.features.shape[1]):
            return block
        for j, columns in enumerate(
            [slice(j, j + 1) for j in range(count)] if apart else [slice(count)]
        ):
            # A learner would have to rebuild the swept linear terms, so only effects go first.
            targets = (swept if effects else values)[:, columns]
            learners = self.models.regressors(has_outcome and apart and j == 0 and not effects)
            name = f"{title} {j}"
            block.columns[name] = columns
            self.jobs[name] = job = RegressionJob(
                title=title,
                sample=self.sample,
                learners=learners,
                n_columns=targets.shape[1],
                source=self.features,
                targets=targets,
                optional=self.basis is None,
                most_rows=FIRST_ROUND_ROWS if effects else None,
            )
            if effects:
                self.jobs[name + AGAIN] = After((name,), partial(self._second_round, name, job))
        return block

    def _second_round(self, name: str, job: RegressionJob, found: Predicted) -> Job | None:
        if again := second_round(job, found[name], self.within):
            found.pop(name)  # the second fit takes its place
        return again

    def _first_stage_mean(self, found: Predicted) -> Job:
        learners, moved = self.models.regressors(False), self.within(found[FIRST_STAGE])
        return RegressionJob(
            title=FIRST_STAGE_MEAN,
            sample=self.sample,
            learners=learners,
            n_columns=1,
            source=self.features,
            targets=moved,
        )

    def _first_stage(self) -> FirstStageJob:
        design, count = self.design, self.design.instruments.shape[1]
        names = (*self.sample.covariate_names, *(f"instrument {j + 1}" for j in range(count)))
        sample = replace(self.sample, covariate_names=names)
        features: Rows = np.hstack([self.features[:], design.instruments])
        dose = self.main.swept[:, 1:] if design.effects else design.dose
        learners = self.models.regressors(False)
        return FirstStageJob(
            title=FIRST_STAGE,
            sample=sample,
            learners=learners,
            n_columns=1,
            source=features,
            targets=dose,
            n_instruments=count,
        )

    def _centred(self, values: Floats) -> Floats:
        """Return the residuals of a variable that no learner is given: less its group's mean."""
        weights, groups = self.design.weights, self.design.groups
        if groups is None or self.within.sweeps:
            return values - weights @ values / weights.sum()
        members = (groups.codes == np.arange(len(groups.levels))[:, None]) * weights
        return values - (members @ values / members.sum(axis=1, keepdims=True))[groups.codes]
