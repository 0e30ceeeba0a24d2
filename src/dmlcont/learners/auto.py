"""The default learner."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.learners.base import Learner, OutcomeModel, Predictor, Training
from dmlcont.learners.linear import LinearFit, fit_basis, no_dose
from dmlcont.learners.nodes import smoothed
from dmlcont.learners.rich_basis import rich_basis, strong_covariates
from dmlcont.learners.scaling import Scaler

INNER_FOLDS = 4
SEARCH_ROWS = 50_000  # enough to screen covariates and to grow small trees
TRIAL_TREES = 6
MAX_TREES = 150


@dataclass(frozen=True)
class Auto(Learner):
    """A relaxed lasso on a rich basis, then small boosted trees on what it leaves.

    The basis has every covariate; curved terms and pairwise products of the strongest twelve; a
    smooth function of the dose; and products of the dose with the strong covariates. The trees
    pick up steps and deeper interactions, and are kept only if they help on rows held out.
    """

    overfits: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "auto"

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        fit = _fit(no_dose(features), features, targets, training)

        def predict(new: Floats) -> Floats:
            covariates = fit.x.forward(new)
            values = fit.linear.predict(no_dose(new), covariates)
            if fit.trees:
                values += fit.trees(np.column_stack([covariates[:, fit.strong], values]))
            return fit.y.inverse(values)

        return predict

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        # Both stages are validated and small, so their own residuals are nearly the right size.
        predict = self.fit(features, targets, training)
        return predict, targets - predict(features)

    def fit_outcome(self, training: Training) -> OutcomeModel:
        fit = _fit(training.dose, training.covariates, training.outcome[:, None], training)
        linear = fit.linear.outcome_model()

        def boost(doses: Floats, covariates: Floats) -> Floats:
            assert fit.trees
            strong, first = covariates[:, fit.strong], linear(doses, covariates)
            features = np.column_stack(
                [
                    np.repeat(doses[0], len(strong), axis=0),
                    np.tile(strong, (doses.shape[1], 1)),
                    first.T.ravel(),
                ]
            )
            return fit.trees(features).reshape(-1, len(strong)).T

        stages = [linear, smoothed(boost, training.dose)] if fit.trees else [linear]

        def model(doses: Floats, covariates: Floats) -> Floats:
            covariates = fit.x.forward(covariates)
            return fit.y.inverse(np.sum([stage(doses, covariates) for stage in stages], axis=0))

        return model


@dataclass(frozen=True)
class _Fit:
    x: Scaler
    y: Scaler
    strong: Ints
    linear: LinearFit
    trees: Predictor | None  # of the doses, the strong covariates and the lasso's prediction


def _fit(dose: Floats, covariates: Floats, targets: Floats, training: Training) -> _Fit:
    weights, labels = training.weights, training.folds(INNER_FOLDS)
    x, y = Scaler.for_features(covariates, weights), Scaler.for_targets(targets, weights)
    covariates, targets = x.forward(covariates), y.forward(targets)
    some = np.random.default_rng(training.seed).permutation(len(weights))[:SEARCH_ROWS]
    some_dose, some_covariates = dose[some], covariates[some]

    strong = strong_covariates(some_dose, some_covariates, targets[some], weights[some])
    basis = rich_basis(some_dose, some_covariates, strong)
    linear = fit_basis(basis, dose, covariates, targets, weights, labels, relax=True)
    trees = None
    if targets.shape[1] == 1 and len(strong):
        first = linear.predict(some_dose, some_covariates)
        features = np.column_stack([some_dose, some_covariates[:, strong], first])
        residual = (targets[some] - first)[:, 0]
        trees = _boost(features, residual, weights[some], labels[some] == 0, training.seed)
    return _Fit(x, y, strong, linear, trees)


def _boost(
    features: Floats, residual: Floats, weights: Floats, held: Bools, seed: int
) -> Predictor | None:
    from sklearn.ensemble import HistGradientBoostingRegressor

    if min(held.sum(), (~held).sum()) < 50:
        return None
    features = np.round(features, 4)
    w = weights if np.ptp(weights) else None
    trees = HistGradientBoostingRegressor(
        learning_rate=0.15,
        max_iter=MAX_TREES,
        max_leaf_nodes=8,
        min_samples_leaf=20,
        max_bins=63,
        early_stopping=True,
        n_iter_no_change=TRIAL_TREES,
        tol=2e-4 * residual.var(),
        random_state=seed,
    )
    trees.fit(
        features[~held],
        residual[~held],
        sample_weight=None if w is None else w[~held],
        X_val=features[held],
        y_val=residual[held],
        sample_weight_val=None if w is None else w[held],
    )
    score = trees.validation_score_
    if score[-1] < score[0] * 0.995:
        return None
    return lambda new: trees.predict(np.round(new, 4))[:, None]
