"""A rule as an estimand: the tree that is shown, and the gains of trees learnt in that way."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Floats, effective_number
from dmlcont.crossfit import CrossFit, Jobs, Run, check_learner, training_sample
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.population import Population, everyone
from dmlcont.estimands.protocol import Estimand
from dmlcont.estimands.rule import checks
from dmlcont.estimands.rule.budget import lottery_share
from dmlcont.estimands.rule.columns import Binned
from dmlcont.estimands.rule.findings import GAINS, LABELS, RuleFindings, RuleInfo
from dmlcont.estimands.rule.learning import Chooser, Goal, HeldOut, RuleJob
from dmlcont.estimands.rule.nodes import Node
from dmlcont.estimands.rule.positivity import Positivity
from dmlcont.estimands.rule.results import RuleResults
from dmlcont.estimands.rule.terms import RuleTerms, bumps, jumps_by_dose, with_bumps_if_needed
from dmlcont.estimands.shift.breaks import Breaks, Jump
from dmlcont.estimands.shift.estimator import NewDoses, ShiftEstimator
from dmlcont.estimands.shift.findings import MIN_ESS, MOST_OUTSIDE
from dmlcont.estimands.shift.nuisances import OUTCOME, DoseModel
from dmlcont.estimands.shift.overlap import Overlap
from dmlcont.estimands.shift.support import Support
from dmlcont.inference import Linearised, with_reliability
from dmlcont.plan.plan import GridSpec, choose_smoothing, make_plan
from dmlcont.plan.smoothing import SmoothingOptions
from dmlcont.results import BaseResults, FitInfo, Quantity

MOST_LACKING = 0.01  # of the rows, that a fold's rule may give a dose which their cell lacks
# From the effects of the rule and of the single dose to the two gains.
TO_GAINS = np.array([[1.0, 1.0], [0.0, -1.0]])


class RuleGains(Estimand):
    """The gain ±E[Y(d(X)) − Y − cost·(d(X) − T)] of a learnt rule d, and its excess over one dose.

    Each fold's rule and single dose come from the other folds, and are valued as shifts.
    """

    results: ClassVar[type[BaseResults]] = RuleResults
    takes_effects = False

    def __init__(
        self,
        design: Design,
        columns: tuple[list[Binned], list[Binned]],
        goal: Goal,
        grid: Any,
        learner: Any,
        dose_scale: Any,
    ) -> None:
        """`columns` are those that the rule may ask about, and all those of the covariates."""
        super().__init__(design, check_learner(design, learner))
        smoothing = choose_smoothing(design, SmoothingOptions(dose_scale=dose_scale), None, False)
        self.plan = plan = make_plan(design, GridSpec.of(design, grid), smoothing)
        dose = design.dose[:, 0]
        self.support = support = Support.of(dose, plan.mass_points, dose)
        self.goal, self.grid = goal, self._doses(goal.budget)
        # A well-filled dose may stand out from the curve, so it is valued from its own rows.
        self.filled = np.setdiff1d(np.intersect1d(support.filled, self.grid), support.heaps)
        positivity = Positivity.of(design, support, plan.scale, self.grid, columns[1])
        self.chooser = Chooser(design, goal, self.grid, support.heaps, columns[0], positivity)
        self.population = Population(design, everyone(design))

    def _doses(self, budget: float) -> Floats:
        doses, support = np.unique(self.plan.grid), self.support
        # Or else a rule would beat one dose just by mixing two, to spend all of the budget.
        is_inside = support.low <= budget <= min(support.high, doses[-1])
        if self.plan.default_grid and is_inside and not support.is_fraction(np.array([budget]))[0]:
            doses = np.union1d(doses[~np.isclose(doses, budget, rtol=1e-9, atol=0)], budget)
        if budget < doses[0]:
            raise ValueError(
                f"budget is {budget:.6g}, which is under the least dose that the rule may give, "
                f"{self.design.treatments[0]}={doses[0]:.6g}. It is the largest mean dose, in "
                "those units. Raise it, or give a grid with smaller doses."
            )
        return doses

    def prepare(self, run: Run) -> None:
        plan, self.smooth = self.plan, self.plan.smooth
        self.sample = training_sample(self.design, self.models, run, plan.scale, plan.density_width)

    def jobs(self, run: Run) -> Jobs:
        learners, width = (self.models.learner,), len(self.grid) + 5
        rule = RuleJob(OUTCOME, self.sample, learners, width, self.chooser)
        return {OUTCOME: rule, **DoseModel.jobs(self, self.support)}

    def findings(self, fitted: CrossFit, run: Run) -> RuleFindings:
        design, chooser, shares = self.design, self.chooser, self.population.shares
        run.progress.begin("Estimating", run.repeats, 1)
        self.splits = splits = [HeldOut.of(found[OUTCOME]) for found in fitted.splits]
        predicted = np.mean([split.predicted for split in splits], axis=0)
        grower = chooser.grower(predicted, np.arange(len(shares)))
        tree, single = chooser.choose(grower)
        if (unsupported := grower.unsupported(tree)).any():
            raise checks.no_rule(chooser, unsupported)

        given = tree.assign(chooser.codes)
        self.jumps = jumps_by_dose(design, self.support, self.plan.dose[:, 0], given)
        each, reach = [], []
        for split, found in zip(splits, fitted.splits, strict=True):
            model = DoseModel.of(found, self.support, design.weights)
            known = self.support, self.plan.scale, model, split.predicted[:, -1]
            valued = partial(self._gains, ShiftEstimator(self.population, *known), split)
            each.append(with_bumps_if_needed(design.sampling, valued))
            reach.append(self._reach(split, model))
            run.progress.step()
        estimate, (moved, lacking, outside) = Linearised.average(each), np.mean(reach, axis=0)
        ess, ones = np.where(moved > 0, self._ess(estimate), np.nan), np.ones(len(LABELS))
        moments, enough = with_reliability(design.sampling, ones, estimate)
        self.leaves = (lacking > MOST_LACKING) | (outside > MOST_OUTSIDE)
        self.at_jump = self._jumps_under()
        reliable = enough & ~self.leaves & (ess >= MIN_ESS) & self.is_sound()
        reliable &= [jump is None for jump in self.at_jump]
        net = ", net of the dose's cost" * bool(self.goal.cost)
        change = f"{'fall' if self.goal.minimize else 'rise'} in the mean of {design.outcome_name}"
        gains = Quantity.of(
            "other",
            moments,
            reliable | (moved == 0),
            spread=estimate.spread(ones),
            method="Policy tree",
            note=f"Each row is a gain: the {change}{net}",
            title=f"The rule's {change}{net}",
            labels=LABELS,
        )
        firsts = np.concatenate([split.first_questions for split in splits])
        return RuleFindings(
            quantities={GAINS: gains},
            rule=Node.of(tree, chooser.columns, self.grid),
            single_dose=float(self.grid[single]),
            folds_singles=tuple(self.grid[np.unique([s.single for s in splits])].tolist()),
            lottery=lottery_share(tree, single),
            mean_today=float(shares @ self.support.dose),
            n_rules=len(firsts),
            n_agreeing=int(np.sum(firsts == tree.column)),
            barred=float(shares @ chooser.positivity.lacking.any(axis=1)),
            moved=moved,
            outside=outside,
            ess=ess,
        )

    def _gains(self, estimator: ShiftEstimator, split: HeldOut, n_bumps: int) -> Linearised:
        """Value one split's doses by `ShiftEstimator`, and take off the mean cost of the moves.

        The modifiers a(X) are the dose given and its square, and the fold's single dose. Both
        policies share them, so their difference rests only on the rows where they differ.
        """
        population, support, rows = self.population, self.support, np.arange(len(split.rule))
        scaled = self.plan.scale.axes[0].forward(self.grid)
        given, single = (a - a.mean() for a in (scaled[split.rule], scaled[split.single]))
        counts = len(np.unique(split.rule)), len(np.unique(split.single))
        varies = [counts[0] > 1, counts[0] > 2, counts[1] > 1]
        modifiers = np.column_stack([given, given**2, single])[:, varies]
        steps = np.array([jump.at for jump in self.jumps])
        breaks = Breaks(support.distinct, self.filled, np.empty(0), steps)
        doses = self.grid[np.column_stack([split.rule, split.single])]
        peaks = bumps(self.design, support, self.plan.scale, doses, n_bumps)
        terms = RuleTerms(breaks, modifiers, peaks)
        policies = [
            NewDoses(self.grid[places], split.predicted[rows, places], modifiers, terms)
            for places in (split.rule, split.single)
        ]
        effects = estimator.effects(policies)
        for k, policy in enumerate(policies):
            cost, influence = population.mean(self.goal.cost * (policy.dose - support.dose))
            effects.values[k] -= cost
            effects.influence[:, k] -= influence * population.cr2_factor
        assert effects.riesz is not None
        signed = self.goal.sign * TO_GAINS * [1, np.any(split.rule != split.single)]
        values, influence = effects.values @ signed + 0.0, effects.influence @ signed
        return Linearised(values, influence, riesz=effects.riesz @ signed)

    def _reach(self, split: HeldOut, model: DoseModel | None) -> Floats:
        """Return, for each gain, the shares moved, in a cell that lacks their dose, and outside."""
        overlap = Overlap(self.population, self.support, self.plan.scale, model)
        rows, both = np.arange(len(split.rule)), (split.rule, split.single)
        moved = np.array([self.grid[split.rule] != self.support.dose, split.rule != split.single])
        lacking = np.array([self.chooser.positivity.lacking[rows, places] for places in both])
        untargeted = np.empty((len(rows), 0))  # `Positivity` has judged the leaves
        outside = lacking | [overlap.outside(self.grid[places], untargeted) for places in both]
        # The second gain rests on both doses, in the rows where they differ.
        marks = (np.logical_or.accumulate(each) & moved for each in (lacking, outside))
        return np.array([moved, *marks]) @ self.population.shares

    def _ess(self, estimate: Linearised) -> Floats:
        """Return Kish's (Σ|wα|)² / Σ(wα)², for each gain's Riesz representer α."""
        assert estimate.riesz is not None
        sizes = np.abs(estimate.riesz.T) * self.design.weights
        return np.array([effective_number(w / w.max()) if w.any() else 0 for w in sizes])

    def _jumps_under(self) -> list[Jump | None]:
        """Find, for each gain, a jump such that the data cannot say on which side its doses lie."""
        found: list[Jump | None] = [None, None]
        weights = self.design.weights
        for jump, split in product(self.jumps, self.splits):
            rule, single = self.grid[split.rule], self.grid[split.single]
            if jump.unsettles(self.support, rule, weights):
                found[0] = jump
            differing = weights * (rule != single)
            if any(jump.unsettles(self.support, new, differing) for new in (rule, single)):
                found[1] = jump
        return found

    def own_cautions(self, findings: RuleFindings) -> Iterator[Caution]:
        causes = self.leaves, self.at_jump, self.is_sound()
        return checks.gain_cautions(self.design, findings, *causes)

    def info(self, info: FitInfo) -> RuleInfo:
        outcome, weights, goal = self.design.outcome, self.design.weights, self.goal
        total = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
        left = np.mean([weights @ (outcome - s.predicted[:, -1]) ** 2 for s in self.splits])
        return RuleInfo(
            **vars(replace(info, outcome_r2=float(1 - left / total))),
            on=tuple(column.name for column in self.chooser.columns),
            depth=goal.depth,
            grid=tuple(self.grid.tolist()),
            cost=goal.cost,
            minimize=goal.minimize,
            budget=goal.budget,
            dose_scale=str(self.plan.scale.axes[0]),
        )
