"""Regressions that do not see the dose."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Bools, Floats, Rows, moments
from dmlcont.crossfit.features import Subset
from dmlcont.crossfit.jobs import Job, Model, of_covariates
from dmlcont.learners import Learner
from dmlcont.learners.shared.unit_free import some_rows

OTHER_ROWS = 8  # whose instruments are swapped in; each costs one more prediction
CENTRING_ROWS = 5_000  # enough for a mean


@dataclass(frozen=True, eq=False)
class RegressionJob(Job):
    """Predicts some targets from `source`. Its sample names those features, and lacks them."""

    source: Rows
    targets: Floats
    most_rows: int | None = field(default=None, kw_only=True)

    @property
    def features(self) -> Rows:
        return self.source

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        if self.most_rows and (share := self.most_rows / rows.sum()) < 1:
            rows = rows & (np.random.default_rng(seed).random(len(rows)) < share)
        training, targets = self.training(rows, seed), self.targets[rows]
        centre, spread = np.zeros(self.n_columns), np.ones(self.n_columns)
        if not learner.exact:  # targets that share a model must count alike
            centre, spread = moments(targets, training.weights)
            spread = np.where([np.ptp(target) > 0 for target in targets.T], spread, 1)
        targets -= centre
        targets /= spread
        model = learner._fit_rows(Subset(self.source, np.flatnonzero(rows)), targets, training)
        standard = of_covariates(model, self.n_columns)
        return lambda *new: centre + spread * standard(*new)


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
