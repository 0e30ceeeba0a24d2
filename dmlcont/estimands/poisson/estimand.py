"""The Poisson curve as an estimand: the usual stages of a curve, with other regressions."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import ClassVar

import numpy as np

from dmlcont.arrays import Bools
from dmlcont.checks.fit import learner_cautions
from dmlcont.crossfit import CrossFit, Jobs, Run
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.average_effect.contribution import bending_covariates, departure
from dmlcont.estimands.average_effect.least_squares import LEAST_SQUARES
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.average_effect.pretest import check_variation
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.analysis import Analysis
from dmlcont.estimands.curve.checks import dose_cautions
from dmlcont.estimands.curve.diagnostics import find_predictors
from dmlcont.estimands.curve.estimand import CurveOptions, DoseResponse
from dmlcont.estimands.curve.findings import CurveFindings
from dmlcont.estimands.curve.methods import Method
from dmlcont.estimands.curve.nuisances import Nuisances
from dmlcont.estimands.curve.repeats import SplitEstimators
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.poisson.checks import (
    Marks,
    hinge_caution,
    input_cautions,
    marked,
    poisson_cautions,
)
from dmlcont.estimands.poisson.curve import Level, Poisson, PoissonCurve, proportionality
from dmlcont.estimands.poisson.family import check_data, check_heaps
from dmlcont.estimands.poisson.learning import Adjustment, Learning
from dmlcont.estimands.poisson.model import PoissonModel
from dmlcont.estimands.poisson.results import PoissonInfo, PoissonResults
from dmlcont.estimands.population import Population, everyone
from dmlcont.estimands.reference import Reference
from dmlcont.plan.basis import make_basis
from dmlcont.results import FitInfo, mean_weights

AVERAGE_METHOD = "Partially linear Poisson"
AVERAGE_NOTE = (
    "It is a change in the log of the mean. Where that bends, it is a weighted average of slopes."
)


class ProportionalResponse(DoseResponse):
    """The curve of E[Y | T, X] = exp(g(T) + m(X) + fixed effects + offset).

    All that follows the regressions, from the bandwidth to the smoothed curve, is done to its log.
    """

    results = PoissonResults
    methods: ClassVar[Mapping[str, type[Method]]] = {Poisson.name: Poisson}
    has_linear_terms = True

    def __init__(self, design: Design, options: CurveOptions) -> None:
        check_data(design)
        super().__init__(design, replace(options, method=Poisson.name))
        # An outcome of mean 1 has no units, and is not 0/1, so nothing takes its log for a risk.
        self.unit = float(np.average(design.outcome, weights=design.weights))
        self.relative = replace(design, outcome=design.outcome / self.unit)

    def jobs(self, run: Run) -> Jobs:
        design, within = self.design, Within(self.design, linear=True)
        check_heaps(design, self.plan)
        if design.effects:
            main = np.column_stack([design.outcome, design.dose])
            check_variation(design, main, within(main))
        population = Population(design, everyone(design))
        self.model = PoissonModel([population], make_basis(design, self.plan), within)
        self.learning = Learning(self.model, self.models, self.sample)
        return self.learning.jobs

    def gather(self, fitted: CrossFit) -> None:
        self.adjustments = [*map(self.learning.adjustment, fitted.splits)]
        self.learning.jobs.clear()  # their targets and fits are large
        del self.learning
        self.model.first, self.hinge = None, self.model.hinge
        self.nuisances = Nuisances(predictions=(), residuals=(), basis=self.model.basis)
        self.within, self.predictors = self.model.within, find_predictors(self.design)

    def population(self, members: Bools, threads: int) -> DosePopulation:
        return DosePopulation(self.relative, members, self.plan, threads)

    def analyse(
        self,
        members: Sequence[Bools],
        fitted: CrossFit,
        run: Run,
        reference: Reference | None = None,
    ) -> tuple[list[Analysis], list[CurveFindings]]:
        populations, within = self.populations(members, run)
        model = self.model
        if within and within is not model.within:
            model = PoissonModel(populations, model.basis, within)
        estimators = [SplitEstimators(each, [], [], [], []) for each in populations]
        splits = [self._add_split(model, each, estimators) for each in self.adjustments]
        self.hinge = self.hinge or model.hinge  # everyone's comes before a group's
        moved = model.hinge.moved if model.hinge else np.zeros((len(members), 1))
        self.hinged = [bool(each.any()) for each in moved]
        analyses, found = [], []
        for each, regression, (unknown, tail), is_hinged in zip(
            estimators,
            model.regressions,
            np.mean(splits, axis=0),
            self.hinged,
            strict=True,
        ):
            analyses.append(self.analysis(each, run, reference))
            findings = analyses[-1].findings()
            marks = Marks.of(self.design, analyses[-1], findings, unknown, tail, is_hinged)
            average = findings.quantities[AVERAGE]
            own = {
                AVERAGE: replace(average, method=AVERAGE_METHOD, note=AVERAGE_NOTE),
                LEAST_SQUARES: regression,
            }
            findings = replace(findings, quantities=findings.quantities | own)
            if len(populations) == 1:
                self.marks, self.otherwise_reliable = marks, findings.curve.reliable
            found.append(marked(findings, marks))
        return analyses, found

    def _add_split(
        self, model: PoissonModel, adjustment: Adjustment, estimators: Sequence[SplitEstimators]
    ) -> list[tuple[float, float]]:
        """Fit one split's average effects and curves; return each `Level`'s two diagnostics."""
        main, counts = adjustment.main.for_each(model.populations), model.spline_counts()
        averages = model.averages(main)
        fit = model.fit(main + adjustment.of_curve, counts)
        solution = fit.solution(hc3=True)
        if len(estimators) == 1:
            estimators[0].tests.append(proportionality(fit, solution, self.plan.dose))
        blocks = pairwise(np.cumsum([0, *counts]).tolist())
        doses, diagnostics = model.by_population(counts), []
        for each, average, (start, end), tail in zip(
            estimators, averages, blocks, model.tails, strict=True
        ):
            basis, block = model.basis.values[:, : end - start], slice(start, end)
            level = Level.of(each.population, doses, block, fit, solution)
            curve = PoissonCurve(each.population, basis, solution, block, level, self.unit)
            each.curves.append(curve)
            each.averages.append((average, None))
            diagnostics.append((level.unknown, max(level.tail, tail)))
        return diagnostics

    def bends(self, findings: CurveFindings) -> tuple[str, ...]:
        learnt = self.adjustments[0].main.columns
        return bending_covariates(self.design, learnt) if departure(findings) > 1 else ()

    @property
    def unadjusted(self) -> tuple[str, ...]:
        """Poisson regression adjusts for any dummies."""
        return ()

    @property
    def n_separated(self) -> int:
        return len(self.design.outcome) - len(self.model.rows.places)

    def own_cautions(self, findings: CurveFindings) -> list[Caution]:
        design = self.design
        # The marks of `poisson_cautions` are not to be explained twice.
        diagnostics = replace(findings.diagnostics, reliable=self.otherwise_reliable)
        lost = self.otherwise_reliable & ~findings.curve.reliable
        groups = []
        for k, group in enumerate(findings.groups):
            reliable = group.diagnostics.reliable | lost | self.hinged[k]
            groups.append(replace(group, diagnostics=replace(group.diagnostics, reliable=reliable)))
        unmarked = replace(findings, diagnostics=diagnostics, groups=tuple(groups))
        is_sound = self.is_sound() and not self.marks.spoil_all
        of_doses = dose_cautions(design, self.plan, self.method, unmarked, is_sound)
        # The learner has weights here, even if the design has none.
        weighted = replace(design, weights=np.exp(self.model.rows.spread(self.model.index)))
        return [
            *(learner_cautions(weighted, self.models, ()) if design.covariate_names else ()),
            *input_cautions(design, self.model.raw_offset),
            *([hinge_caution(design, self.hinge, self.predictors)] if self.hinge else ()),
            *poisson_cautions(design, findings, self.n_separated, self.marks, self.predictors),
            *(note for note in of_doses if note.code not in ("rare_events", "no_events")),
        ]

    def info(self, info: FitInfo) -> PoissonInfo:
        weights = mean_weights([each.pretest_weights for each in self.adjustments])
        curve = replace(super().info(info), binary=False, pretest_weights=weights)
        return PoissonInfo(
            **vars(curve), has_offset=self.design.offset is not None, n_separated=self.n_separated
        )
