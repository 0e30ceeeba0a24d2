"""The outcome's regression on the dose and the covariates."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit.tasks import Job
from dmlcont.learners import Learner
from dmlcont.learners.shared.dose_nodes import curves_of


@dataclass(frozen=True)
class OutcomeJob(Job):
    """Predicts at each point, and in a last column at the row's own dose."""

    points: Floats
    jitter: Floats | None  # SDML's h₀
    own_rows: Bools  # the points that are mass points, which SDML leaves where they are

    def predict(self, learner: Learner, rows: Bools, held: Bools, seed: int) -> Floats:
        training = self.training(rows, seed)
        model = learner.fit_outcome(training)
        dose, covariates = self.sample.dose[held], self.sample.covariates[held]
        shifts = None
        if self.jitter is not None:
            drawn = np.random.default_rng(seed).choice(dose, len(dose))
            shifts = self.jitter * (drawn - dose.mean(axis=0))
        low, high = self.sample.dose.min(axis=0), self.sample.dose.max(axis=0)

        def predict(block: slice) -> Floats:
            doses = self.points[None]
            if shifts is not None:
                doses = np.clip(doses + shifts[block, None] * ~self.own_rows[:, None], low, high)
            curves = curves_of(model, covariates[block])
            return np.hstack([curves(doses), curves(dose[block, None])])

        predictions = self.in_blocks(predict, len(dose))
        if not learner.exact and np.isfinite(predictions).all():
            # A mean cannot lie outside the outcome's range; this keeps a probability in [0, 1].
            np.clip(predictions, training.outcome.min(), training.outcome.max(), out=predictions)
        return predictions
