"""Shifts as an estimand: from the user's request to every number of a fit."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats, effective_number, quantiles
from dmlcont.crossfit import CrossFit, Jobs, Predicted, Run, check_learner, training_sample
from dmlcont.data import Design
from dmlcont.errors import Caution, DataError, check_choice
from dmlcont.estimands.average_effect.least_squares import LEAST_SQUARES, with_least_squares
from dmlcont.estimands.average_effect.partialling import Partialling
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.additive import fit_additive
from dmlcont.estimands.curve.checks import ADDITIVITY_LEVEL, not_additive
from dmlcont.estimands.curve.diagnostics import histogram
from dmlcont.estimands.curve.methods import METHODS
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.population import Population, each_group, everyone
from dmlcont.estimands.protocol import Estimand
from dmlcont.estimands.shift import checks
from dmlcont.estimands.shift.additive import (
    additive_basis,
    additive_effects,
    basis_changes,
    over_groups,
    targeting_scores,
)
from dmlcont.estimands.shift.breaks import Breaks, Jump, find_jumps
from dmlcont.estimands.shift.estimator import NewDoses, ShiftEstimator
from dmlcont.estimands.shift.findings import (
    MIN_ESS,
    SHIFTS,
    Distributions,
    ShiftDiagnostics,
    ShiftFindings,
    ShiftInfo,
    leaves_the_data,
)
from dmlcont.estimands.shift.nuisances import OUTCOME, DoseModel, NewDosesJob
from dmlcont.estimands.shift.overlap import Overlap
from dmlcont.estimands.shift.probing import Shift, evaluate_shift, find_modifiers
from dmlcont.estimands.shift.reading import Request
from dmlcont.estimands.shift.results import ShiftResults
from dmlcont.estimands.shift.support import Support
from dmlcont.inference import Linearised, wald, with_reliability
from dmlcont.language import say
from dmlcont.plan.plan import GridSpec, choose_smoothing, make_plan, mass_points_of
from dmlcont.plan.smoothing import SmoothingOptions
from dmlcont.results import BaseResults, FitInfo, Quantity, combine, mean_weights

NOTE = "Each row is the mean outcome under a shift, less the mean today"
LINEAR_NOTE = (
    "Each row is the dose's coefficient by least squares, times the mean move, which is taken as "
    "known"
)


@dataclass(frozen=True)
class SplitEffects:
    """One split's estimates for one population."""

    estimate: Linearised
    identified: Bools
    overlap: Overlap
    test: Linearised | None = None  # zero if the method's assumption holds
    targeting: Linearised | None = None  # the same, along what each shift targets


class ShiftEffects(Estimand):
    """θ = E[Y(d) − Y] for each of some shifts d. A subclass says how one split estimates it."""

    results: ClassVar[type[BaseResults]] = ShiftResults
    method: ClassVar[str]  # its name in a saved file
    title: ClassVar[str]  # in tables

    def __init__(self, design: Design, request: Request, learner: Any, dose_scale: Any) -> None:
        super().__init__(design, check_learner(design, learner))
        smoothing = choose_smoothing(design, SmoothingOptions(dose_scale=dose_scale), None, False)
        # A shift has no grid, and needs only the plan's scale and mass points.
        spec = GridSpec(design.dose[:1], mass_points_of(design), is_default=False)
        self.plan, self.request = make_plan(design, spec, smoothing), request
        self.support = Support.of(design.dose[:, 0], self.plan.mass_points, request.values)
        self.shifts = [evaluate_shift(p, request, design, self.support) for p in request.policies]
        self.labels = tuple(shift.name for shift in self.shifts)
        each = zip(request.policies, self.shifts, strict=True)
        self.modifiers = [find_modifiers(policy, shift, request, design) for policy, shift in each]
        self.jumps = find_jumps(design, self.support, self.plan.dose[:, 0])

    def breaks(self, shifts: Sequence[Shift]) -> Breaks:
        """Return the terms for jumps and kinks that some shifts need."""
        return Breaks.of(self.support, [shift.dose for shift in shifts], self.jumps)

    def _jump_under(self, new: Floats, members: Bools) -> Jump | None:
        """Find a jump such that the data cannot say on which side of it the new doses lie."""
        weights = self.design.weights * members
        return next(
            (jump for jump in self.jumps if jump.unsettles(self.support, new, weights)), None
        )

    def prepare(self, run: Run) -> None:
        plan, self.smooth = self.plan, self.plan.smooth
        self.sample = training_sample(self.design, self.models, run, plan.scale, plan.density_width)

    @abstractmethod
    def estimate(self, split: int, populations: Sequence[DosePopulation]) -> list[SplitEffects]:
        """Estimate for everyone, or for all the groups, which may share fixed effects."""

    @abstractmethod
    def gather(self, splits: Sequence[Predicted]) -> None:
        """Make nuisances of each split's predictions."""

    def findings(self, fitted: CrossFit, run: Run) -> ShiftFindings:
        design, groups = self.design, each_group(self.design)
        run.progress.begin("Estimating", run.repeats * (1 + bool(groups)), 1)
        self.gather(fitted.splits)
        ends = [quantiles(shift.column, [0.01, 0.99], design.weights) for shift in self.shifts]
        self.edges = histogram(self.request.values, np.array(ends), design.weights).edges
        whole = DosePopulation(design, everyone(design), self.plan, 1)
        parts = [DosePopulation(design, rows, self.plan, 1) for rows in groups]
        of_whole, of_parts = [], []
        for split in range(run.repeats):
            of_whole.append(self.estimate(split, [whole]))
            run.progress.step()
            if parts:
                of_parts.append(self.estimate(split, parts))
                of_whole[-1] = [self.headline(of_whole[-1][0], of_parts[-1], parts)]
                run.progress.step()
        self.overlaps = [each[0].overlap for each in of_whole]
        (findings,) = self._analyse([whole], of_whole)
        return replace(findings, groups=tuple(self._analyse(parts, of_parts)) if parts else ())

    def headline(
        self, pooled: SplitEffects, each: Sequence[SplitEffects], groups: Sequence[Population]
    ) -> SplitEffects:
        """Return one split's estimates for everyone, where there are groups too."""
        return pooled

    def _analyse(
        self, populations: list[DosePopulation], splits: Sequence[Sequence[SplitEffects]]
    ) -> list[ShiftFindings]:
        found = [self._of(p, [each[k] for each in splits]) for k, p in enumerate(populations)]
        linear = zip(with_least_squares(found, populations, None), populations, strict=True)
        return [self._times_the_moves(*pair) for pair in linear]

    def _of(self, population: Population, splits: Sequence[SplitEffects]) -> ShiftFindings:
        sampling, ones = self.design.sampling, np.ones(len(self.shifts))
        estimate = Linearised.average(each.estimate for each in splits)
        found = self._diagnostics(population, estimate, [each.overlap for each in splits])
        identified = np.all([each.identified for each in splits], axis=0)
        identified &= not self._is_confined(population)
        targeting = self._targeting([each.targeting for each in splits if each.targeting])
        moments, enough = with_reliability(sampling, ones, estimate)
        reliable = enough & identified & ~found.leaves & (found.ess >= MIN_ESS)
        reliable &= [not self._jump_under(s.dose, population.members) for s in self.shifts]
        if targeting:
            reliable &= np.array(targeting) >= ADDITIVITY_LEVEL
        quantity = Quantity.of(
            "other",
            moments,
            (reliable & self.is_sound(population.members)) | (found.moved == 0),
            spread=estimate.spread(ones),
            method=self.title,
            note=NOTE,
            title=f"Effect on the mean of {self.design.outcome_name}",
            labels=self.labels,
        )
        tests = [each.test for each in splits if each.test]
        before, *after = (
            self._binned(column, population.shares)
            for column in (self.request.values, *(shift.column for shift in self.shifts))
        )
        return ShiftFindings(
            quantities={SHIFTS: quantity},
            diagnostics=found,
            distributions=Distributions(self.edges, before, np.array(after)),
            identified=identified,
            additivity=wald(sampling, Linearised.average(tests))[2] if tests else np.nan,
            targeting=targeting,
        )

    def _binned(self, column: Floats, shares: Floats) -> Floats:
        """Bin some doses. One on an edge goes above it, but a cap's pile stays under the cap."""
        at_top = column == column.max()
        is_cap = column.min() < column.max() and np.ptp(self.request.values[at_top]) > 0
        nudge = 1e-9 * np.ptp(self.edges) * np.where(at_top & is_cap, -1, 1)
        return np.histogram(column + nudge, self.edges, weights=shares)[0]

    def _is_confined(self, population: Population) -> bool:
        """Say whether a term is cut from the dose, and would stay as it is while the dose moves."""
        name, groups = self.design.confining, self.design.groups
        return bool(name and (population.members.all() or not groups or name != groups.name))

    def _targeting(self, tests: Sequence[Linearised]) -> tuple[float, ...]:
        """Return each shift's p-value, which is 1 if it has no score."""
        if not tests:
            return ()
        scores, sampling = Linearised.average(tests), self.design.sampling
        each = (scores.part(slice(k, k + 1)) for k in range(len(self.shifts)))
        found = (wald(sampling, one)[2] if one.influence.any() else 1 for one in each)
        return tuple(float(p) if p >= 0 else 1.0 for p in found)

    def _diagnostics(
        self, population: Population, estimate: Linearised, overlaps: Sequence[Overlap]
    ) -> ShiftDiagnostics:
        """Describe each shift.

        The estimate is about Σ wαY. Its effective sample is Kish's (Σ|wα|)² / Σ(wα)², or that of
        the rows that move if it is less.
        """
        assert estimate.riesz is not None
        shares, rows = population.shares, []
        for k, (shift, alpha) in enumerate(zip(self.shifts, estimate.riesz.T, strict=True)):
            moved, outside, beyond = self._reach(k, shift.dose, overlaps)
            each = np.abs(alpha) * self.design.weights, shares * (shift.dose != self.support.dose)
            ess = min(effective_number(w / w.max()) if w.any() else 0 for w in each)
            mean_move = shares @ (shift.column - self.request.values)
            rows.append((moved, mean_move, outside, beyond, ess if moved else np.nan))
        moved, mean_move, outside, beyond, ess = np.array(rows, dtype=float).T
        return ShiftDiagnostics(
            moved=moved, mean_move=mean_move, outside=outside, beyond=beyond, ess=ess
        )

    def _reach(self, k: int, new: Floats, overlaps: Sequence[Overlap]) -> tuple[Any, Any, Any]:
        """Return the shares moved, moved outside, and beyond all doses, for a form of shift k."""
        weights = self.design.weights * overlaps[0].population.members
        outside = np.mean(
            [np.average(each.outside(new, self.modifiers[k]), weights=weights) for each in overlaps]
        )
        moved = np.average(new != self.support.dose, weights=weights)
        return moved, outside, overlaps[0].beyond(new)

    def _times_the_moves(self, findings: ShiftFindings, population: Population) -> ShiftFindings:
        """Turn the dose's coefficient by least squares into each shift's effect."""
        if (slope := findings.quantities.get(LEAST_SQUARES)) is None:
            return findings
        moves = np.array([[population.shares @ (s.dose - self.support.dose)] for s in self.shifts])
        linear = replace(
            combine(replace(slope, bias_scale=None), moves, subtracts=False),
            index="other",
            note=LINEAR_NOTE,
            title=findings.effects.title,
            labels=self.labels,
        )
        return replace(findings, quantities=findings.quantities | {LEAST_SQUARES: linear})

    def own_cautions(self, findings: ShiftFindings) -> Iterator[Caution]:
        design, request, support = self.design, self.request, self.support

        def stays(k: int, column: Floats) -> bool:
            with suppress(DataError):
                new = support.rounded(request.doses(column, support.dose, design.treatments[0]))
                leaves = leaves_the_data(*self._reach(k, new, self.overlaps))
                return not (leaves or self._jump_under(new, everyone(design)))
            return False

        like = self.overlaps[0].model is not None
        yield from checks.unadjusted_cautions(self.shifts, request.column)
        explained = findings.diagnostics.leaves.copy()
        if design.confining:  # which no version mends
            explained[:] = False
        for k, shift in enumerate(self.shifts):
            if explained[k]:
                version = checks.version_within(shift, request, support, partial(stays, k))
                yield checks.outside_caution(shift, k, findings, version, like)
            if design.confining:
                continue
            if jump := self._jump_under(shift.dose, everyone(design)):
                explained[k] = True
                yield checks.jump_caution(shift, jump, design.treatments[0])
            if findings.targeting and findings.targeting[k] < ADDITIVITY_LEVEL:
                explained[k] = True
                yield checks.targeting_caution(shift, findings.targeting[k])
        yield from checks.information_cautions(design, findings, self.is_sound(), explained)
        yield from checks.group_cautions(design, findings)

    def info(self, info: FitInfo) -> ShiftInfo:
        return ShiftInfo(
            **vars(info),
            method=self.method,
            column=self.request.column,
            expressions=tuple(shift.text for shift in self.shifts),
            functions=tuple(policy.digest for policy in self.request.policies),
            dose_scale=str(self.plan.scale.axes[0]),
        )


class DebiasedShifts(ShiftEffects):
    """The learner's predictions, corrected by one small regression. See `ShiftEstimator`."""

    method, title = "dml", METHODS["dml"].title

    def jobs(self, run: Run) -> Jobs:
        doses = np.column_stack([shift.dose for shift in self.shifts])
        outcome = NewDosesJob.of(self, self.support, doses)
        return {OUTCOME: outcome, **DoseModel.jobs(self, self.support)}

    def gather(self, splits: Sequence[Predicted]) -> None:
        self.own_breaks = [self.breaks([shift]) for shift in self.shifts]
        self.predicted = [found[OUTCOME] for found in splits]
        self.dose_models = [DoseModel.of(f, self.support, self.design.weights) for f in splits]

    def estimate(self, split: int, populations: Sequence[DosePopulation]) -> list[SplitEffects]:
        predicted, known = self.predicted[split], (self.support, self.plan.scale)
        model, identified = self.dose_models[split], np.ones(len(self.shifts), dtype=bool)
        policies = [
            NewDoses(shift.dose, predicted[:, k], self.modifiers[k], self.own_breaks[k])
            for k, shift in enumerate(self.shifts)
        ]
        return [
            SplitEffects(
                estimate=ShiftEstimator(each, *known, model, predicted[:, -1]).effects(policies),
                identified=identified,
                overlap=Overlap(each, *known, model),
            )
            for each in populations
        ]

    def info(self, info: FitInfo) -> ShiftInfo:
        outcome, weights = self.design.outcome, self.design.weights
        total = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
        left = np.mean([weights @ (outcome - each[:, -1]) ** 2 for each in self.predicted])
        return super().info(replace(info, outcome_r2=float(1 - left / total)))


class AdditiveShifts(ShiftEffects):
    """The mean change along the additive curve, which needs no overlap among similar rows."""

    method, title = "additive", METHODS["additive"].title

    def jobs(self, run: Run) -> Jobs:
        self.basis = additive_basis(self.design, self.plan, self.breaks(self.shifts))
        self.partialling = Partialling(self.design, self.basis, self.models, self.sample)
        return self.partialling.jobs

    def gather(self, splits: Sequence[Predicted]) -> None:
        self.residuals = [self.partialling.residuals(found) for found in splits]
        self.changes = [basis_changes(self.basis, self.support, s.dose) for s in self.shifts]
        if self.design.groups:
            self.by_group = Within(self.design, self.models.starts_from_ols, by_group=True)

    def estimate(self, split: int, populations: Sequence[DosePopulation]) -> list[SplitEffects]:
        within = self.by_group if len(populations) > 1 else self.partialling.within
        linear = PartiallyLinear(self.residuals[split], populations, within)
        curves, test = fit_additive(self.basis, linear, populations)
        dose = within(self.residuals[split].dose)[:, 0]
        return [
            SplitEffects(
                *additive_effects(curve, self.changes),
                overlap=Overlap(curve.population, self.support, self.plan.scale, None),
                test=test if len(populations) == 1 else None,
                targeting=targeting_scores(curve, within, dose, self.modifiers),
            )
            for curve in curves
        ]

    def headline(
        self, pooled: SplitEffects, each: Sequence[SplitEffects], groups: Sequence[Population]
    ) -> SplitEffects:
        """Average the groups' effects, since one curve for all would contradict theirs."""
        tests = [one.targeting for one in each if one.targeting]
        return replace(
            pooled,
            estimate=over_groups([one.estimate for one in each], groups),
            identified=np.all([one.identified for one in each], axis=0),
            targeting=over_groups(tests, groups) if tests else None,
        )

    @property
    def unadjusted(self) -> tuple[str, ...]:
        """Least squares adjusts for any dummies, if it is the first step."""
        return () if self.partialling.within.is_linear else self.design.unlearnt

    def own_cautions(self, findings: ShiftFindings) -> Iterator[Caution]:
        advice = f"With {say('by')}, each group gets a curve of its own."
        if self.method == "additive" and not self.design.effects:
            advice += ' Where overlap is good, method="dml" needs no such assumption.'
        yield from not_additive(findings.additivity, advice)
        yield from super().own_cautions(findings)

    def info(self, info: FitInfo) -> ShiftInfo:
        weights = mean_weights([each.pretest_weights for each in self.residuals])
        return super().info(replace(info, pretest_weights=weights))


def estimand_for(method: Any, design: Design) -> type[ShiftEffects]:
    """Find the method by name, and check it against the design."""
    known = {each.method: each for each in (DebiasedShifts, AdditiveShifts)}
    check_choice("method", method, ["auto", *known])
    if method == "auto":
        return AdditiveShifts if design.effects else DebiasedShifts
    METHODS[method].checked(design, "local", given=(), named=True)
    return known[method]
