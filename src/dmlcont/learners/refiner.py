"""What kernels, trees and networks share: they refine a linear fit.

On their own they shrink a steep linear trend towards the mean, and what they leave of it is
confounding. Least squares takes that trend out whole, and leaves them the curvature.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.base import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.nodes import between_nodes, dose_nodes
from dmlcont.learners.options import check_flag
from dmlcont.learners.scaling import Scaler
from dmlcont.learners.splines import strongest
from dmlcont.learners.standard import Standard, in_blocks, linear_terms_kept, rounded
from dmlcont.learners.stepwise import least_squares, search

LEAST_INPUTS = 20
ROWS_PER_INPUT = 80


@dataclass(frozen=True)
class Refinement:
    """A fitted model, and a way to get each training row's prediction made without that row."""

    predict: Predictor
    held_out: Callable[[], Floats]


@dataclass(frozen=True)
class Start:
    """A linear fit, and the inputs on which to refine it."""

    standard: Standard
    slopes: Floats  # (p, k)
    dose_slopes: Floats  # on `_dose_terms`
    screened: Ints
    index: Floats  # (p, 1 or 0): the leading target's slopes, scaled to give variance 1

    def trend(self, features: Floats) -> Floats:
        return self.standard.apply(features) @ self.slopes

    def inputs(self, features: Floats) -> Floats:
        # The linear index is an input too: one bend in it would take many in the features.
        values = self.standard.apply(features)
        return np.column_stack([values[:, self.screened], rounded(values @ self.index)])


@dataclass(frozen=True, kw_only=True)
class Refiner(Learner):
    """A learner that is fitted to the residuals of least squares. Subclasses write `_refine`."""

    linear_start: bool = True

    def __post_init__(self) -> None:
        check_flag(self, "linear_start")

    @abstractmethod
    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        """Regress standardised targets on standardised inputs."""

    def _refine_at_nodes(
        self, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        """Regress one target on the doses and `inputs`; predict it at each node from inputs."""
        features = np.column_stack([rounded(training.dose), inputs])
        predict = self._refine(features, targets, training).predict

        def at_nodes(new: Floats) -> Floats:
            crossed = [np.tile(nodes, (len(new), 1)), np.repeat(new, len(nodes), axis=0)]
            return predict(np.column_stack(crossed)).reshape(len(new), len(nodes))

        return in_blocks(at_nodes, len(nodes) * features.shape[1])

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        return self._fit(features, targets, training)[0]

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        predict, residuals = self._fit(features, targets, training)
        return predict, residuals()

    def fit_outcome(self, training: Training) -> OutcomeModel:
        covariates, dose = training.covariates, rounded(training.dose)
        start, left, training = self._start(dose, covariates, training.outcome[:, None], training)
        rest = Scaler.for_targets(left, training.weights)
        # Trees jump and networks kink in the dose, which would go straight into the slope.
        nodes = dose_nodes(dose, 16 if dose.shape[1] == 1 else 36)
        refine = self._refine_at_nodes(start.inputs(covariates), rest.forward(left), training, nodes)
        along_dose = (_dose_terms(nodes) @ start.dose_slopes).T

        def at_nodes(new: Floats) -> Floats:
            refinement = rest.inverse(refine(start.inputs(new)))
            return start.standard.restore(along_dose + start.trend(new) + refinement)

        return between_nodes(in_blocks(at_nodes), nodes)

    def _fit(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Callable[[], Floats]]:
        start, left, training = self._start(features[:, :0], features, targets, training)
        rest = Scaler.for_targets(left, training.weights)
        refinement = self._refine(start.inputs(features), rest.forward(left), training)

        def predict(new: Floats) -> Floats:
            refined = rest.inverse(refinement.predict(start.inputs(new)))
            return start.standard.restore(start.dose_slopes + start.trend(new) + refined)

        def residuals() -> Floats:
            return (left - rest.inverse(refinement.held_out())) * start.standard.targets.spread

        return in_blocks(predict, 50), residuals

    def _start(
        self, dose: Floats, features: Floats, targets: Floats, training: Training
    ) -> tuple[Start, Floats, Training]:
        """Fit the linear start; also return its residuals, and `training` with weights scaled."""
        standard, features, targets, training = Standard.of(features, targets, training)
        n_rows, n_features = features.shape
        design = np.column_stack([_dose_terms(dose), features])
        first = design.shape[1] - n_features
        coefficients = np.zeros((design.shape[1], targets.shape[1]))
        if self.linear_start:
            kept = first + linear_terms_kept(features) if dose.shape[1] else first
            path = search(_columns, design.shape[1], design, targets, training, kept)
            terms, values = least_squares(_columns, path, design, targets, training.weights)
            coefficients[terms] = values
        left = targets - design @ coefficients
        slopes = coefficients[first:]

        # Among very many features a local method finds only noise, so it gets the likeliest.
        limit = max(LEAST_INPUTS, n_rows // ROWS_PER_INPUT)
        screened = np.arange(n_features)
        if n_features > limit:
            linear = np.argsort(-np.sum(slopes**2, axis=1), kind="stable")
            linear = linear[: min(np.count_nonzero(slopes.any(axis=1)), limit // 2)]
            others = strongest(features, left, training)
            screened = np.sort([*linear, *others[~np.isin(others, linear)]][:limit])

        fitted = Scaler.for_features(features @ slopes, training.weights).spread
        leading = np.argmax(np.where(np.isfinite(fitted), fitted, 0))
        index = slopes[:, [leading]] / fitted[leading]
        if n_features and not index.any():
            index = index[:, :0]
        return Start(standard, slopes, coefficients[:first], screened, index), left, training


def trust(held_out: Floats, targets: Floats, weights: Floats) -> Floats:
    """Return the share of each target's prediction that holds up on held-out rows.

    One model serves all of a density's targets, and most of them are noise.
    """
    return np.clip(weights @ (held_out * targets) / (weights @ held_out**2 + 1e-12), 0, 1)


def _dose_terms(dose: Floats) -> Floats:
    tame = np.clip(dose, -3, 3)
    return np.column_stack([np.ones(len(dose)), dose, tame**2, tame**3])


def _columns(design: Floats, terms: Ints) -> Floats:
    return design[:, terms]
