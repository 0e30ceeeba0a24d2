"""The linear fit that kernels, trees and networks start from, and the inputs that they get."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, moments
from dmlcont.learners.linear.linear_terms import linear_terms_kept
from dmlcont.learners.linear.splines import strongest
from dmlcont.learners.linear.stepwise import fit_stepwise
from dmlcont.learners.protocol import Training
from dmlcont.learners.shared.scaling import Scaler
from dmlcont.learners.shared.unit_free import Standard, rounded

LEAST_INPUTS = 20  # so that a small sample's flexible learner still has a choice
ROWS_PER_INPUT = 80  # a flexible learner overfits inputs that it has few rows for


@dataclass(frozen=True)
class Start:
    """Least squares on a cubic in each dose and on selected features, and what it leaves."""

    standard: Standard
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
    ) -> "Start":
        """Fit it. `dose` may have no columns, and without `linear` the fit is the mean."""
        standard, features, targets, training = Standard.of(features, targets, training)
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
