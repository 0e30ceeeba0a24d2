"""Learning a rule from an outcome model, outside each fold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, Rows, moments
from dmlcont.crossfit import Job
from dmlcont.crossfit.jobs import Model, in_blocks
from dmlcont.data import Design
from dmlcont.estimands.rule.budget import best_tree
from dmlcont.estimands.rule.columns import Binned
from dmlcont.estimands.rule.positivity import Positivity
from dmlcont.estimands.rule.tree import Grower, Tree
from dmlcont.learners import Learner
from dmlcont.learners.shared.dose_nodes import curves_of


@dataclass(frozen=True)
class Goal:
    """What a rule is to maximise, and within which limits."""

    depth: int
    cost: float
    minimize: bool
    budget: float  # infinite if there is none

    @property
    def sign(self) -> int:
        return -1 if self.minimize else 1


@dataclass(frozen=True, eq=False)
class Chooser:
    """Turns predictions of the outcome into a rule."""

    design: Design
    goal: Goal
    grid: Floats  # (m,) ascending
    heaps: Floats
    columns: list[Binned]
    positivity: Positivity

    @cached_property
    def codes(self) -> Ints:
        return np.column_stack([column.codes for column in self.columns])

    def grower(self, predicted: Floats, rows: Ints) -> Grower:
        """Prepare some rows, given their γ̂ at each dose of the grid and, last, at their own.

        A dose's worth is ±(γ̂(d, X) − cost·d). A learner may smooth over the jump at a heap or an
        arm, so the mean residual of the rows there is added.
        """
        design, goal, found = self.design, self.goal, self.positivity
        outcome, weights = design.outcome[rows], design.weights[rows]
        worth, residuals = predicted[:, :-1] - goal.cost * self.grid, outcome - predicted[:, -1]
        for k in np.flatnonzero(np.isin(self.grid, self.heaps)):
            if (there := design.dose[rows, 0] == self.grid[k]).any():
                worth[:, k] += np.average(residuals[there], weights=weights[there])
        worth *= goal.sign / (moments(outcome[:, None], weights)[1].item() or 1)
        near, lacking = found.near[rows], found.lacking[rows]
        return Grower(worth, weights, near, lacking, self.codes[rows], self.columns)

    def choose(self, grower: Grower) -> tuple[Tree, int]:
        """Return the rule, and the place of the best single dose. Both keep to the budget."""
        rule, single = (
            best_tree(grower, depth, self.grid, self.goal.budget) for depth in (self.goal.depth, 0)
        )
        return rule, single.dose


@dataclass(frozen=True)
class HeldOut:
    """What the other folds make of each row."""

    predicted: Floats  # (n, m + 1) γ̂ at each dose of the grid, and then at the row's own
    rule: Ints  # the place in the grid of the dose that their rule gives it
    single: Ints  # and that of their best single dose
    first_questions: Ints  # (folds,) the column that each rule asks about first, or −1

    @classmethod
    def of(cls, found: Floats) -> "HeldOut":
        """Read the predictions of a `RuleJob`."""
        rule, single, column, fold = found[:, -4:].T.astype(int)
        return cls(found[:, :-4], rule, single, column[np.unique(fold, return_index=True)[1]])


@dataclass(frozen=True, eq=False)
class RuleJob(Job):
    """Fits the outcome, and grows a rule on its predictions for the same training rows."""

    chooser: Chooser

    @cached_property
    def features(self) -> Rows:
        return np.hstack([self.sample.covariates, self.chooser.codes])

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        model = learner.fit_outcome(self.training(rows, seed, lazy=self.travels))
        sample, own = self.sample, np.flatnonzero(rows)
        grid, p = sample.scale.forward(self.chooser.grid[:, None]), sample.covariates.shape[1]

        def predict(dose: Floats, covariates: Floats) -> Floats:
            curves = curves_of(model, covariates)
            return np.hstack([curves(grid[None]), curves(dose[:, :, None])])

        width = len(grid) + 1
        fitted = in_blocks(
            lambda block: predict(sample.dose[own[block]], sample.covariates[own[block]]),
            len(own),
            width,
        )
        if not np.isfinite(fitted).all():
            raise ValueError("it predicted NaN or infinity")
        rule, single = self.chooser.choose(self.chooser.grower(fitted, own))

        def held_out(dose: Floats, features: Floats) -> Floats:
            found = in_blocks(lambda b: predict(dose[b], features[b, :p]), len(dose), width)
            # The seed tells the folds apart.
            of_fold = np.tile([single, rule.column, seed], (len(dose), 1))
            return np.column_stack([found, rule.assign(features[:, p:].astype(int)), of_fold])

        return held_out
