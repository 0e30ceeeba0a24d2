"""What kernels, trees and networks share: the linear fit that they start from, and refine.

On their own they shrink a steep linear trend towards the mean, and what they leave of it is
confounding. Least squares takes that trend out whole, and leaves them the curvature.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dmlcont.arguments import check_flag
from dmlcont.arrays import Floats, moments
from dmlcont.learners.default.auto import Candidates
from dmlcont.learners.default.basis import Basis
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.shared.dose_nodes import at_each_node, between_nodes, outcome_nodes
from dmlcont.learners.shared.scaling import Scaler, in_blocks, rounded, with_unit_weights

LEAST_INPUTS = 20  # so that a small sample's flexible learner still has a choice
ROWS_PER_INPUT = 80  # a flexible learner overfits inputs that it has few rows for
MOST_CALIBRATION = 3.0  # a larger factor would mostly magnify noise


class LinearStart:
    """The default learner's fit of straight lines and a cubic in each dose, and what it leaves.

    `dose` may have no columns, and without `linear` the fit is the mean.
    """

    def __init__(
        self, dose: Floats, features: Floats, targets: Floats, training: Training, *, linear: bool
    ) -> None:
        self.training, self.n_doses = with_unit_weights(training), dose.shape[1]
        weights = self.training.weights
        basis_of = partial(_lines, linear)
        candidates = Candidates(dose, features, targets, training, basis_of, sparse=linear)
        self.trend, ranked = candidates.fit(targets), candidates.screen.ranked
        left = targets - self.trend.predict(features, dose)
        self.leftover = Scaler.for_targets(left, weights)
        self.residuals = self.leftover.forward(left)
        # Among very many features, a local method finds only noise.
        self.screened = sorted(ranked[: max(LEAST_INPUTS, len(left) // ROWS_PER_INPUT)])
        indices = self._indices(features)
        sizes = rounded(moments(indices, weights)[1])
        self.leading = np.argsort(-sizes, kind="stable")[: training.dose.shape[1]]
        self.of_indices = Scaler.for_features(indices, weights)

    def inputs(self, features: Floats) -> Floats:
        """Return the likeliest features and the best linear indices, all standardised.

        One bend in an index would take many in the features.
        """
        indices = self.of_indices.forward(self._indices(features))[:, self.leading]
        return np.column_stack([self.trend.x.forward(features)[:, self.screened], indices])

    def _indices(self, features: Floats) -> Floats:
        mean_dose = np.zeros((len(features), self.n_doses))
        return self.trend.y.forward(self.trend.predict(features, mean_dose))


def _lines(linear: bool, dose: Floats, covariates: Floats, *_: object) -> Basis:
    def cubic(doses: Floats) -> Floats:
        tame = np.clip(doses, -3, 3)
        return np.concatenate([np.ones((*doses.shape[:-1], 1)), doses, tame**2, tame**3], axis=-1)

    pairs = [(0, 1 + j) for j in range(covariates.shape[1])]
    pairs += [(1 + k, 0) for k in range(3 * dose.shape[1])]
    return Basis.of(cubic, lambda x: np.vstack([np.ones(len(x)), x.T]), [(0, 0), *pairs * linear])


class Refinement(NamedTuple):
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
        start = LinearStart(dose, covariates, outcome, training, linear=self.linear_start)
        # Trees jump and networks kink in the dose, which would go straight into the slope.
        nodes, trend = outcome_nodes(dose), start.trend.outcome_model()
        inputs = start.inputs(covariates)
        refine = self._refine_at_nodes(dose, inputs, start.residuals, start.training, nodes)

        def at_nodes(new: Floats) -> Floats:
            return trend(nodes[None], new) + start.leftover.inverse(refine(start.inputs(new)))

        return between_nodes(in_blocks(at_nodes), nodes)

    def _fit(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Callable[[], Floats]]:
        start = LinearStart(features[:, :0], features, targets, training, linear=self.linear_start)
        refine, held_out = self._refine(start.inputs(features), start.residuals, start.training)

        def predict(new: Floats) -> Floats:
            return start.trend.predict(new) + start.leftover.inverse(refine(start.inputs(new)))

        spread = start.leftover.spread
        return in_blocks(predict, 50), lambda: (start.residuals - held_out()) * spread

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
    return np.clip(factor, 0, MOST_CALIBRATION)
