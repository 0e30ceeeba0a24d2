"""What kernels, trees and networks share: they refine a linear fit.

On their own they shrink a steep linear trend towards the mean, and what they leave of it is
confounding. Least squares takes that trend out whole, and leaves them the curvature.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_flag
from dmlcont.arrays import Floats
from dmlcont.learners.flexible.linear_start import Start
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.shared.dose_nodes import at_each_node, between_nodes, outcome_nodes
from dmlcont.learners.shared.unit_free import in_blocks, rounded

MOST_STRETCH = 3.0  # a larger factor would mostly magnify noise


@dataclass(frozen=True)
class Refinement:
    """A fitted model, and a way to get each training row's prediction made without that row."""

    predict: Predictor
    held_out: Callable[[], Floats]


@dataclass(frozen=True, kw_only=True)
class Refiner(Learner):
    """A learner that is fitted to the residuals of least squares. Subclasses write `_refine`."""

    linear_start: bool = True

    def __post_init__(self) -> None:
        check_flag(self, "linear_start")

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        return self._fit(features, targets, training)[0]

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        predict, residuals = self._fit(features, targets, training)
        return predict, residuals()

    def fit_outcome(self, training: Training) -> OutcomeModel:
        dose, covariates = rounded(training.dose), training.covariates
        outcome = training.outcome[:, None]
        start = Start.of(dose, covariates, outcome, training, linear=self.linear_start)
        # Trees jump and networks kink in the dose, which would go straight into the slope.
        nodes = outcome_nodes(dose)
        refine = self._refine_at_nodes(
            dose, start.inputs(covariates), start.residuals, start.training, nodes
        )
        at_nodes = in_blocks(lambda new: start.predict(nodes, new, refine(start.inputs(new))))
        return between_nodes(at_nodes, nodes)

    def _fit(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Callable[[], Floats]]:
        no_dose = features[:, :0]
        start = Start.of(no_dose, features, targets, training, linear=self.linear_start)
        refinement = self._refine(start.inputs(features), start.residuals, start.training)

        def predict(new: Floats) -> Floats:
            return start.predict(no_dose[:1], new, refinement.predict(start.inputs(new)))

        return in_blocks(predict, 50), lambda: start.errors(refinement.held_out())

    @abstractmethod
    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        """Regress standardised targets on standardised inputs."""

    def _refine_at_nodes(
        self, dose: Floats, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        """Regress one target on the doses and `inputs`; predict it at each node from inputs."""
        features = np.column_stack([dose, inputs])
        predict = self._refine(features, targets, training).predict
        return lambda new: at_each_node(predict, nodes, new)


def calibration(held_out: Floats, targets: Floats, weights: Floats) -> Floats:
    """Return the factor on each target's predictions that does best on held-out rows.

    Averaging flattens a real signal, which calls for more than 1. Most of a density's targets
    are noise, which calls for 0.
    """
    factor = weights @ (held_out * targets) / (weights @ held_out**2 + 1e-12)
    return np.clip(factor, 0, MOST_STRETCH)
