"""Regressions: on the covariates alone, and of the outcome on them and the dose."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Bools, Floats, Rows, moments
from dmlcont.crossfit.jobs import Job, Model, Subset, in_blocks, of_covariates
from dmlcont.learners import Learner
from dmlcont.learners.shared.dose_nodes import curves_of


@dataclass(frozen=True, eq=False)
class RegressionJob(Job):
    """Predicts some targets from `source`. Its sample names those features, and lacks them."""

    source: Rows
    targets: Floats
    most_rows: int | None = field(default=None, kw_only=True)

    @property
    def features(self) -> Rows:
        return self.source

    @property
    def hint(self) -> str:
        if self.optional or self.targets.min() >= 0:
            return ""
        return (
            "\nThese targets are not the outcome as it stands, and may be negative. If its loss "
            "needs positive ones, as a Poisson loss does, use one with squared error."
        )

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
class OutcomeJob(Job):
    """Predicts at each point, and in a last column at the row's own dose."""

    points: Floats
    jitter: Floats | None  # SDML's h₀
    own_rows: Bools  # the points that are mass points, which SDML leaves where they are

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        training = self.training(rows, seed, lazy=self.travels)
        model = learner.fit_outcome(training)
        points, jitter, moves = self.points, self.jitter, ~self.own_rows[:, None]
        low, high = self.sample.dose.min(axis=0), self.sample.dose.max(axis=0)
        # A mean cannot lie outside the outcome's range; this keeps a probability in [0, 1].
        limits = None if learner.exact else (training.outcome.min(), training.outcome.max())

        def predict(dose: Floats, covariates: Floats) -> Floats:
            shifts = None
            if jitter is not None:
                drawn = np.random.default_rng(seed).choice(dose, len(dose))
                shifts = jitter * (drawn - dose.mean(axis=0))

            def of_block(block: slice) -> Floats:
                doses = points[None]
                if shifts is not None:
                    doses = np.clip(doses + shifts[block, None] * moves, low, high)
                curves = curves_of(model, covariates[block])
                return np.hstack([curves(doses), curves(dose[block, None])])

            predictions = in_blocks(of_block, len(dose), len(points) + 1)
            if limits is not None and np.isfinite(predictions).all():
                np.clip(predictions, *limits, out=predictions)
            return predictions

        return predict
