"""The dose-response curve as an estimand: from the user's options to every number of a fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Bools
from dmlcont.crossfit import CrossFit, Jobs, Run, training_sample
from dmlcont.data import Design
from dmlcont.densities import Auto, as_density
from dmlcont.densities.protocol import Known
from dmlcont.errors import Caution, check_choice
from dmlcont.estimands.average_effect.contribution import find_bends
from dmlcont.estimands.average_effect.least_squares import with_least_squares
from dmlcont.estimands.average_effect.partialling import Partialling
from dmlcont.estimands.average_effect.partially_linear import AVERAGE, no_average
from dmlcont.estimands.average_effect.weak_instruments import WEAK_INSTRUMENT
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.analysis import STEPS, Analysis
from dmlcont.estimands.curve.checks import dose_cautions, method_cautions
from dmlcont.estimands.curve.diagnostics import find_predictors
from dmlcont.estimands.curve.findings import (
    BETWEEN,
    BETWEEN_AVERAGES,
    CurveFindings,
    CurveInfo,
    smoothed_name,
)
from dmlcont.estimands.curve.kernel_score import Form
from dmlcont.estimands.curve.methods import CORRECTIONS, METHODS, Additive, Method
from dmlcont.estimands.curve.nuisances import (
    Nuisances,
    Predictions,
    check_memory,
    local_jobs,
    outcome_r2,
)
from dmlcont.estimands.curve.repeats import SplitEstimators, estimators_by_population
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.estimands.curve.smoothed import with_smoothed
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.curve.written_logs import zeros_under_log
from dmlcont.estimands.population import each_group, everyone
from dmlcont.estimands.protocol import Estimand
from dmlcont.estimands.reference import Reference
from dmlcont.inference import Moments, as_risks, moments_of
from dmlcont.language import argument
from dmlcont.plan.plan import GridSpec, choose_smoothing, make_plan
from dmlcont.plan.smoothing import SmoothingOptions
from dmlcont.results import BaseResults, FitInfo, Quantity, mean_weights


@dataclass(frozen=True)
class CurveOptions:
    """The arguments of `dml` that only a curve has, as the user gave them."""

    grid: Any = None
    learner: Any = "auto"
    density: Any = "auto"
    method: str = "auto"
    correction: str = "local"
    smoothing: SmoothingOptions = field(default_factory=SmoothingOptions)


class DoseResponse(Estimand):
    """β(t) = E[Y(t)] and its slope (Colangelo and Lee, 2023), beside the average effect.

    A shard of the data is given the `grid_spec` that all the shards share.
    """

    results: ClassVar[type[BaseResults]] = DMLResults
    methods: ClassVar[Mapping[str, type[Method]]] = METHODS

    def __init__(
        self, design: Design, options: CurveOptions, grid_spec: GridSpec | None = None
    ) -> None:
        self.options, self.grid_spec = options, grid_spec
        self.method = self._method(design, options)
        super().__init__(design, self.method.models(design, options.learner, options.density))
        own_density = bool(self.models.density) and type(as_density(options.density)) is not Auto
        width = self.models.density_bandwidth
        self.smoothing = choose_smoothing(design, options.smoothing, width, own_density)

    def default_method(self, design: Design) -> type[Method]:
        """Choose the additive curve where the local one cannot be had."""
        return Additive if design.effects or design.instrument_names else Method

    def prepare(self, run: Run) -> None:
        design, models = self.design, self.models
        grid_spec = self.grid_spec or GridSpec.of(design, self.options.grid)
        self.plan = plan = make_plan(design, grid_spec, self.smoothing)
        check_memory(design, plan, models, self.method.nuisances, run.repeats)
        self.smooth, self.known = plan.smooth, None
        self.sample = training_sample(design, models, run, plan.scale, plan.density_width)
        if isinstance(models.density, Known):
            self.known = models.density.evaluate(plan.points, plan.scale, design.rows())

    def jobs(self, run: Run) -> Jobs:
        design, plan, models, sample = self.design, self.plan, self.models, self.sample
        self.partialling = Partialling(design, self.method.basis(design, plan), models, sample)
        local = local_jobs(design, plan, models, self.method.nuisances, sample, run.repeats)
        return local | self.partialling.jobs

    def findings(self, fitted: CrossFit, run: Run) -> CurveFindings:
        design, groups = self.design, each_group(self.design)
        run.progress.begin("Estimating", (1 + len(groups)) * (STEPS + len(design.treatments)), 1)
        self.gather(fitted)
        (findings,), _ = with_smoothed(*self.analyse([everyone(design)], fitted, run))
        findings = replace(findings, bends=self.bends(findings))
        if not groups:
            return findings
        analyses, each = self.analyse(groups, fitted, run)
        joint = {BETWEEN: _between(analyses, each)}
        if all(AVERAGE in group.quantities for group in each):
            joint[BETWEEN_AVERAGES] = _between_averages(analyses, each)
        each, smoothed = with_smoothed(analyses, each, joint[BETWEEN])
        joint |= {smoothed_name(BETWEEN): smoothed} if smoothed else {}
        return replace(findings, quantities=findings.quantities | joint, groups=tuple(each))

    def gather(self, fitted: CrossFit) -> None:
        """Make nuisances of each split's predictions."""
        local = fitted.splits if self.models.density else []
        self.nuisances = Nuisances(
            predictions=tuple(Predictions(self.design, self.plan, p, self.known) for p in local),
            residuals=() if fitted.failure else (*map(self.partialling.residuals, fitted.splits),),
            basis=self.partialling.basis,
        )
        self.within = self.partialling.within if self.nuisances.residuals else None
        self.predictors = find_predictors(self.design)
        del self.partialling.main  # a copy of the outcome and the dose, and their sweep

    def analyse(
        self,
        members: Sequence[Bools],
        fitted: CrossFit,
        run: Run,
        reference: Reference | None = None,
    ) -> tuple[list[Analysis], list[CurveFindings]]:
        """Estimate for everyone, or for all the groups, which may share fixed effects."""
        populations, within = self.populations(members, run)
        estimators = estimators_by_population(populations, self.method, self.nuisances, within)
        analyses = [self.analysis(each, run, reference) for each in estimators]
        absent = {AVERAGE: no_average(fitted.failure)} if fitted.failure else {}
        found = [replace(analysis.findings(), absent=absent) for analysis in analyses]
        return analyses, with_least_squares(found, populations, within, reference)

    def populations(
        self, members: Sequence[Bools], run: Run
    ) -> tuple[list[DosePopulation], Within | None]:
        """Describe everyone or all the groups, with the sweep of their linear terms, if any."""
        populations = [self.population(rows, run.threads(default=1)) for rows in members]
        if len(populations) > 1:
            return populations, Within(self.design, self.has_linear_terms, by_group=True)
        return populations, self.within

    @property
    def has_linear_terms(self) -> bool:
        """Whether the covariates enter a regression as straight lines, beside the learner."""
        return self.models.starts_from_ols

    def analysis(
        self, estimators: SplitEstimators, run: Run, reference: Reference | None
    ) -> Analysis:
        """Choose one population's bandwidth, and diagnose its doses."""
        is_sound = self.is_sound(estimators.population.members)
        return Analysis(estimators, self.method, is_sound, self.predictors, run.progress, reference)

    def bends(self, findings: CurveFindings) -> tuple[str, ...]:
        """Name the covariates that take the average effect away from least squares."""
        return find_bends(self.design, self.nuisances.residuals, findings)

    def population(self, members: Bools, threads: int) -> DosePopulation:
        """Describe everyone, or a group."""
        return DosePopulation(self.design, members, self.plan, threads)

    @property
    def unadjusted(self) -> tuple[str, ...]:
        """Least squares adjusts for any dummies, if it is the curve's own first step."""
        is_swept = self.partialling.within.is_linear and self.partialling.basis is not None
        return () if is_swept else self.design.unlearnt

    def own_cautions(self, findings: CurveFindings) -> list[Caution]:
        is_sound = self.is_sound() and not findings.first_stage < WEAK_INSTRUMENT
        return [
            *method_cautions(self.design, self.method, findings),
            *dose_cautions(self.design, self.plan, self.method, findings, is_sound),
        ]

    def info(self, info: FitInfo) -> CurveInfo:
        smoothing, residuals = self.plan.smoothing, self.nuisances.residuals
        info = replace(
            info,
            outcome_r2=outcome_r2(self.design, self.nuisances),
            pretest_weights=mean_weights([each.pretest_weights for each in residuals]),
        )
        return CurveInfo(
            **vars(info),
            method=self.method.name,
            correction=self.method.correction,
            density=self.models.density_name,
            density_floor=smoothing.density_floor,
            kernel=smoothing.kernel,
            bandwidth_rule=smoothing.rule,
            dose_scales=tuple(map(str, self.plan.scale.axes)),
            zeros_under_log=zeros_under_log(self.design),
        )

    def _method(self, design: Design, options: CurveOptions) -> Method:
        """Find the method by name, and check it against the data and the other options."""
        check_choice("method", options.method, ["auto", *self.methods])
        check_choice("correction", options.correction, CORRECTIONS)
        asked = {
            argument("correction", "paper"): options.correction != CurveOptions.correction,
            "density": not (isinstance(options.density, str) and options.density == "auto"),
            "density_floor": options.smoothing.density_floor != SmoothingOptions.density_floor,
        }
        method = self.methods.get(options.method) or self.default_method(design)
        given = [option for option, is_given in asked.items() if is_given]
        return method.checked(design, options.correction, given, named=options.method != "auto")


def _between(analyses: list[Analysis], groups: list[CurveFindings]) -> Quantity:
    """Stack the groups' influences, since clusters and fixed effects may span the groups."""
    nan_mask = np.concatenate([analysis.nan_mask for analysis in analyses])

    def joint(form: Form) -> Moments:
        estimates = (each.at(form) for each in analyses)
        return analyses[0].moments(analyses[0].sampling, nan_mask, *estimates)[0]

    corrected = joint("corrected")
    if analyses[0].design.binary:
        corrected = as_risks(corrected, np.concatenate([g.diagnostics.ess for g in groups]))
    curves = [group.curve for group in groups]
    reliable = np.concatenate([curve.reliable for curve in curves])
    shape = np.concatenate([curve.for_ratios.reliable for curve in curves])
    widths = np.vstack([curve.bandwidth for curve in curves])
    return Quantity(
        index="group and dose",
        corrected=corrected,
        conventional=joint("conventional"),
        reliable=reliable,
        bandwidth=widths,
        in_logs=curves[0].in_logs,
        reliable_shape=shape if (shape != reliable).any() else None,
    )


def _between_averages(analyses: list[Analysis], groups: list[CurveFindings]) -> Quantity:
    values = np.concatenate([group.quantities[AVERAGE].corrected.values for group in groups])
    nan_mask = np.where(np.isnan(values), np.nan, 1.0)
    joint = moments_of(analyses[0].sampling, nan_mask, *(each.average for each in analyses))
    reliable = np.concatenate([group.quantities[AVERAGE].reliable for group in groups])
    return Quantity.of("other", joint, reliable, method=groups[0].quantities[AVERAGE].method)
