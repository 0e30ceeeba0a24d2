"""What kernels, trees and networks share: the linear fit that they start from, and refine.

On their own they shrink a steep linear trend towards the mean, and what they leave of it is
confounding. Least squares takes that trend out whole, and leaves them the curvature.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_flag
from dmlcont.arrays import Floats, Ints, moments
from dmlcont.learners.default.linear_terms import linear_terms_kept
from dmlcont.learners.default.stepwise import fit_stepwise
from dmlcont.learners.flexible.splines import strongest
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.shared.dose_nodes import at_each_node, between_nodes, outcome_nodes
from dmlcont.learners.shared.scaling import Scaler, Standardiser, in_blocks, rounded

LEAST_INPUTS = 20  # so that a small sample's flexible learner still has a choice
ROWS_PER_INPUT = 80  # a flexible learner overfits inputs that it has few rows for

MOST_CALIBRATION = 3.0  # a larger factor would mostly magnify noise


@dataclass(frozen=True)
class LinearStart:
    """Least squares on a cubic in each dose and on selected features, and what it leaves."""

    standard: Standardiser
    dose_slopes: Floats  # (1 + 3d, k)
    slopes: Floats  # (p, k)
    screened: Ints
    indices: Floats  # (p, j): the slopes of the best-fitted targets, scaled to give variance 1
    leftover: Scaler
    residuals: Floats  # (n, k), standardised by `leftover`
    training: Training  # with weights of mean 1

    @classmethod
    def of(
        cls, dose: Floats, features: Floats, targets: Floats, training: Training, *, linear: bool
    ) -> "LinearStart":
        """Fit it. `dose` may have no columns, and without `linear` the fit is the mean."""
        standard, features, targets, training = Standardiser.of(features, targets, training)
        weights = training.weights
        design = np.column_stack([_cubic(dose), features])
        first = design.shape[1] - features.shape[1]
        coefficients = np.zeros((design.shape[1], targets.shape[1]))
        if linear:
            kept = first
            if dose.shape[1]:
                kept += linear_terms_kept(features, weights, training.cluster)
            terms, values, _ = fit_stepwise(
                _columns, len(design.T), design, targets, training, kept
            )
            coefficients[terms] = values
        dose_slopes, slopes = coefficients[:first], coefficients[first:]
        residuals = rounded(targets - design @ coefficients)
        leftover = Scaler.for_targets(residuals, weights)
        residuals = leftover.forward(residuals)

        sizes = rounded(moments(features @ slopes, weights)[1])
        leading = np.argsort(-sizes, kind="stable")[: training.dose.shape[1]]
        leading = leading[sizes[leading] > 0]
        indices = slopes[:, leading] / sizes[leading]
        screened = _screen(features, slopes, residuals, training)
        return cls(standard, dose_slopes, slopes, screened, indices, leftover, residuals, training)

    def inputs(self, features: Floats) -> Floats:
        """Return the likeliest features, standardised, and the linear indices.

        One bend in an index would take many in the features.
        """
        values = self.standard.apply(features)
        return np.column_stack([values[:, self.screened], rounded(values @ self.indices)])

    def predict(self, doses: Floats, features: Floats, refinement: Floats) -> Floats:
        """Add the linear fit to predictions of its `residuals`, in the targets' units.

        The result is (r, m) for one target at m doses, or (r, k) for k targets and no dose.
        """
        along_dose = (_cubic(doses) @ self.dose_slopes).ravel()
        trend = along_dose + self.standard.apply(features) @ self.slopes
        return self.standard.restore(trend + self.leftover.inverse(refinement))

    def errors(self, refinement: Floats) -> Floats:
        """Return what predictions of the `residuals` leave of the targets, in their units."""
        return (self.residuals - refinement) * self.leftover.spread * self.standard.targets.spread


def _screen(features: Floats, slopes: Floats, residuals: Floats, training: Training) -> Ints:
    """Keep the likeliest features: among very many, a local method finds only noise."""
    n_rows, n_features = features.shape
    limit = max(LEAST_INPUTS, n_rows // ROWS_PER_INPUT)
    if n_features <= limit:
        return np.arange(n_features)
    linear = np.argsort(-np.sum(slopes**2, axis=1), kind="stable")
    linear = linear[: min(np.count_nonzero(slopes.any(axis=1)), limit // 2)]
    others = strongest(features, residuals, training)
    return np.sort([*linear, *others[~np.isin(others, linear)]][:limit])


def _cubic(dose: Floats) -> Floats:
    tame = np.clip(dose, -3, 3)
    return np.column_stack([np.ones(len(dose)), dose, tame**2, tame**3])


def _columns(design: Floats, terms: Ints) -> Floats:
    return design[:, terms]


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
        start = LinearStart.of(dose, covariates, outcome, training, linear=self.linear_start)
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
        start = LinearStart.of(no_dose, features, targets, training, linear=self.linear_start)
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
    return np.clip(factor, 0, MOST_CALIBRATION)
