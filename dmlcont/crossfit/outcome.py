"""The outcome's regression on the dose and the covariates."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit.jobs import Job, Model, in_blocks
from dmlcont.learners import Learner
from dmlcont.learners.shared.dose_nodes import curves_of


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
