"""Shifts as an estimand: from the user's request to every number of a fit."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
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
from dmlcont.estimands.curve.checks import not_additive
from dmlcont.estimands.curve.diagnostics import histogram
from dmlcont.estimands.curve.methods import METHODS
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.population import Population, each_group, everyone
from dmlcont.estimands.protocol import Estimand
from dmlcont.estimands.shift import checks
from dmlcont.estimands.shift.additive import additive_basis, additive_effects, basis_changes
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
from dmlcont.estimands.shift.probing import evaluate_shift, find_modifiers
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
        self.support = Support.of(design.dose[:, 0], self.plan.mass_points)
        self.shifts = [evaluate_shift(p, request, design, self.support) for p in request.policies]
        self.labels = tuple(shift.name for shift in self.shifts)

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
        (findings,), self.overlaps = self._analyse([everyone(design)], run)
        return replace(findings, groups=tuple(self._analyse(groups, run)[0]) if groups else ())

    def _analyse(self, members: list[Bools], run: Run) -> tuple[list[ShiftFindings], list[Overlap]]:
        """Return each population's findings, and the first one's overlap in each split."""
        populations = [DosePopulation(self.design, rows, self.plan, 1) for rows in members]
        splits = []
        for split in range(run.repeats):
            splits.append(self.estimate(split, populations))
            run.progress.step()
        found = [self._of(p, [each[k] for each in splits]) for k, p in enumerate(populations)]
        linear = zip(with_least_squares(found, populations, None), populations, strict=True)
        return [self._times_the_moves(*pair) for pair in linear], [s[0].overlap for s in splits]

    def _of(self, population: Population, splits: Sequence[SplitEffects]) -> ShiftFindings:
        sampling, ones = self.design.sampling, np.ones(len(self.shifts))
        estimate = Linearised.average(each.estimate for each in splits)
        found = self._diagnostics(population, estimate, [each.overlap for each in splits])
        identified = np.all([each.identified for each in splits], axis=0)
        moments, enough = with_reliability(sampling, ones, estimate)
        reliable = enough & identified & ~found.leaves & (found.ess >= MIN_ESS)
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
            np.histogram(column + 1e-9 * np.ptp(self.edges), self.edges, weights=population.shares)[
                0
            ]
            for column in (self.request.values, *(shift.column for shift in self.shifts))
        )
        return ShiftFindings(
            quantities={SHIFTS: quantity},
            diagnostics=found,
            distributions=Distributions(self.edges, before, np.array(after)),
            identified=identified,
            additivity=wald(sampling, Linearised.average(tests))[2] if tests else np.nan,
        )

    def _diagnostics(
        self, population: Population, estimate: Linearised, overlaps: Sequence[Overlap]
    ) -> ShiftDiagnostics:
        """Describe each shift.

        The estimate is about Σ wαY. Its effective sample is Kish's (Σ|wα|)² / Σ(wα)², or that of
        the rows that move if it is less.
        """
        assert estimate.riesz is not None
        shares, rows = population.shares, []
        for shift, alpha in zip(self.shifts, estimate.riesz.T, strict=True):
            moved, outside, beyond = self._reach(shift.dose, overlaps)
            each = np.abs(alpha) * self.design.weights, shares * (shift.dose != self.support.dose)
            ess = min(effective_number(w / w.max()) if w.any() else 0 for w in each)
            mean_move = shares @ (shift.column - self.request.values)
            rows.append((moved, mean_move, outside, beyond, ess if moved else np.nan))
        moved, mean_move, outside, beyond, ess = np.array(rows, dtype=float).T
        return ShiftDiagnostics(
            moved=moved, mean_move=mean_move, outside=outside, beyond=beyond, ess=ess
        )

    def _reach(self, new: Floats, overlaps: Sequence[Overlap]) -> tuple[Any, Any, Any]:
        """Return the shares that are moved, moved outside, and beyond all the doses."""
        weights = self.design.weights * overlaps[0].population.members
        outside = np.mean([np.average(each.outside(new), weights=weights) for each in overlaps])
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

        def stays(column: Floats) -> bool:
            with suppress(DataError):
                new = support.rounded(request.doses(column, support.dose, design.treatments[0]))
                return not leaves_the_data(*self._reach(new, self.overlaps))
            return False

        like = self.overlaps[0].model is not None
        for k in np.flatnonzero(findings.diagnostics.leaves).tolist():
            version = checks.version_within(self.shifts[k], request, support, stays)
            yield checks.outside_caution(self.shifts[k], k, findings, version, like)
        yield from checks.information_cautions(design, findings, self.is_sound())
        yield from checks.group_cautions(design, findings)

    def info(self, info: FitInfo) -> ShiftInfo:
        return ShiftInfo(
            **vars(info),
            method=self.method,
            column=self.request.column,
            expressions=tuple(shift.text for shift in self.shifts),
            dose_scale=str(self.plan.scale.axes[0]),
        )


class DebiasedShifts(ShiftEffects):
    """The learner's predictions, corrected by one small regression. See `ShiftEstimator`."""

    method, title = "dml", METHODS["dml"].title

    def __init__(self, design: Design, request: Request, learner: Any, dose_scale: Any) -> None:
        super().__init__(design, request, learner, dose_scale)
        each = zip(request.policies, self.shifts, strict=True)
        self.modifiers = [find_modifiers(policy, shift, request, design) for policy, shift in each]

    def jobs(self, run: Run) -> Jobs:
        doses = np.column_stack([shift.dose for shift in self.shifts])
        outcome = NewDosesJob.of(self, self.support, doses)
        return {OUTCOME: outcome, **DoseModel.jobs(self, self.support)}

    def gather(self, splits: Sequence[Predicted]) -> None:
        self.predicted = [found[OUTCOME] for found in splits]
        self.dose_models = [DoseModel.of(f, self.support, self.design.weights) for f in splits]

    def estimate(self, split: int, populations: Sequence[DosePopulation]) -> list[SplitEffects]:
        predicted, known = self.predicted[split], (self.support, self.plan.scale)
        model, identified = self.dose_models[split], np.ones(len(self.shifts), dtype=bool)
        policies = [
            NewDoses(shift.dose, predicted[:, k], self.modifiers[k])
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

    def own_cautions(self, findings: ShiftFindings) -> Iterator[Caution]:
        yield from checks.unadjusted_cautions(self.shifts, self.request.column)
        yield from super().own_cautions(findings)

    def info(self, info: FitInfo) -> ShiftInfo:
        outcome, weights = self.design.outcome, self.design.weights
        total = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
        left = np.mean([weights @ (outcome - each[:, -1]) ** 2 for each in self.predicted])
        return super().info(replace(info, outcome_r2=float(1 - left / total)))


class AdditiveShifts(ShiftEffects):
    """The mean change along the additive curve, which needs no overlap among like rows."""

    method, title = "additive", METHODS["additive"].title

    def jobs(self, run: Run) -> Jobs:
        self.basis = additive_basis(self.design, self.plan)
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
        return [
            SplitEffects(
                *additive_effects(curve, self.changes),
                overlap=Overlap(curve.population, self.support, self.plan.scale, None),
                test=test if len(populations) == 1 else None,
            )
            for curve in curves
        ]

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
