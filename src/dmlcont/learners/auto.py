"""The default learner."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Floats, Rows
from dmlcont.learners.flexible.trees import Bins, boost
from dmlcont.learners.linear.basis import no_dose
from dmlcont.learners.linear.rich_lasso import INNER_FOLDS, RichFit, RichLasso
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, Traits
from dmlcont.learners.shared.dose_nodes import in_units, smoothed
from dmlcont.learners.shared.unchecked import unchecked
from dmlcont.learners.shared.unit_free import some_rows

TREE_ROWS = 50_000  # enough to grow small trees
TREES: dict[str, Any] = {"learning_rate": 0.15, "max_iter": 150, "max_leaf_nodes": 8}


@dataclass(frozen=True)
class Auto(Learner, traits=Traits(floored=True, quick=True, light=True)):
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

    def fit(self, features: Rows, targets: Floats, training: Training) -> Predictor:
        return RichLasso(no_dose(features), features, targets, training).fit(targets).predict

    def _fit_rows(self, rows: Rows, targets: Floats, training: Training) -> Predictor:
        return (self.fit if self._traits.light else super()._fit_rows)(rows, targets, training)

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        # The lasso is validated and small, so its own residuals are nearly the right size.
        predict = self.fit(features, targets, training)
        return predict, targets - predict(features)

    def fit_outcome(self, training: Training) -> OutcomeModel:
        outcome = training.outcome[:, None]
        fit = RichLasso(training.dose, training.covariates, outcome, training).fit(outcome)
        stages = [fit.linear.outcome_model()]
        if len(outcome) > TREE_ROWS:
            training = training.subset(some_rows(training, TREE_ROWS))
        if trees := _boost(fit, stages[0], training):
            stages.append(smoothed(trees, training.dose))
        return in_units(stages, fit.x.forward, fit.y, fit.rare_part)


class OnOneBasis(Auto):
    """The default learner for a density's regressions, which share one basis and its products.

    It serves only the rows that it was made with.
    """

    def __init__(self, training: Training) -> None:
        covariates = training.covariates
        self.lasso = RichLasso(
            no_dose(covariates), covariates, training.dose, training, of_density=True
        )

    def fit(self, features: Rows, targets: Floats, training: Training) -> Predictor:
        return self.lasso.fit(targets).predict


@unchecked()
def _boost(fit: RichFit, linear: OutcomeModel, training: Training) -> OutcomeModel | None:
    """Grow trees on the doses, the strong covariates and the lasso's prediction, if they help."""
    held = training.folds(INNER_FOLDS) == 0
    if min(held.sum(), (~held).sum()) < 50 or not len(fit.strong):
        return None
    covariates = fit.x.forward(training.covariates)
    first = fit.linear.predict(training.dose, covariates)
    outcome = fit.y.forward(training.outcome[:, None]) - fit.rare_part(training.covariates)
    residual = (outcome - first)[:, 0]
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
