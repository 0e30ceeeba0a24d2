"""The default learner."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.flexible.trees import Bins, boost
from dmlcont.learners.linear.basis import LinearFit, fit_basis, no_dose
from dmlcont.learners.linear.rich_basis import rich_basis
from dmlcont.learners.linear.screening import strong_covariates
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.shared.dose_nodes import in_units, smoothed
from dmlcont.learners.shared.scaling import Scaler
from dmlcont.learners.shared.unit_free import some_rows

INNER_FOLDS = 4
SEARCH_ROWS = 50_000  # enough to screen covariates and to grow small trees
TREES: dict[str, Any] = {"learning_rate": 0.15, "max_iter": 150, "max_leaf_nodes": 8}


@dataclass(frozen=True)
class Auto(Learner):
    """A relaxed lasso on a rich basis, then small boosted trees on what it leaves.

    The basis has every covariate; curves, steps and pairwise products of the strongest; a smooth
    function of the dose; and products of the dose with the strong covariates. Where many
    covariates have a weak effect, a ridge keeps them all. For the outcome, trees then pick up
    deeper interactions, and are kept only if they help on rows held out.
    """

    overfits: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "auto"

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        fit = _fit(no_dose(features), features, targets, training)
        return lambda new: fit.y.inverse(fit.linear.predict(no_dose(new), fit.x.forward(new)))

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        # The lasso is validated and small, so its own residuals are nearly the right size.
        predict = self.fit(features, targets, training)
        return predict, targets - predict(features)

    def fit_outcome(self, training: Training) -> OutcomeModel:
        fit = _fit(training.dose, training.covariates, training.outcome[:, None], training)
        stages = [fit.linear.outcome_model()]
        if trees := _boost(fit, stages[0], training.subset(some_rows(training, SEARCH_ROWS))):
            stages.append(smoothed(trees, training.dose))
        return in_units(stages, fit.x, fit.y)


@dataclass(frozen=True)
class _Fit:
    x: Scaler
    y: Scaler
    strong: Ints
    linear: LinearFit


def _fit(dose: Floats, covariates: Floats, targets: Floats, training: Training) -> _Fit:
    weights, labels = training.weights, training.folds(INNER_FOLDS)
    x, y = Scaler.for_features(covariates, weights), Scaler.for_targets(targets, weights)
    covariates, targets = x.forward(covariates), y.forward(targets)
    some = some_rows(training, SEARCH_ROWS)
    strong = strong_covariates(dose[some], covariates[some], targets[some], weights[some])
    basis = rich_basis(dose[some], covariates[some], targets[some, 0], strong, training.scale.axes)
    linear = fit_basis(basis, dose, covariates, targets, weights, labels, relax=True)
    return _Fit(x, y, strong, linear)


def _boost(fit: _Fit, linear: OutcomeModel, training: Training) -> OutcomeModel | None:
    """Grow trees on the doses, the strong covariates and the lasso's prediction, if they help."""
    held = training.folds(INNER_FOLDS) == 0
    if min(held.sum(), (~held).sum()) < 50 or not len(fit.strong):
        return None
    covariates = fit.x.forward(training.covariates)
    first = fit.linear.predict(training.dose, covariates)
    residual = (fit.y.forward(training.outcome[:, None]) - first)[:, 0]
    features = np.column_stack([training.dose, covariates[:, fit.strong], first])
    bins, rows = Bins.of(features), (np.flatnonzero(~held), np.flatnonzero(held))
    trees = boost(bins(features), residual, training, *rows, least_gain=0.005, **TREES)
    if trees is None:
        return None

    def at_nodes(nodes: Floats, new: Floats) -> Floats:
        strong, starts = new[:, fit.strong], linear(nodes, new)
        columns = [
            trees.predict(bins(np.column_stack([np.tile(node, (len(new), 1)), strong, start])))
            for node, start in zip(nodes[0], starts.T, strict=True)
        ]
        return np.column_stack(columns)

    return at_nodes
