"""A difference in differences as an estimand: the usual curve, on the treated units' changes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import CrossFit, Jobs, RegressionJob, Run
from dmlcont.crossfit.models import is_classifier
from dmlcont.data import Design
from dmlcont.did.changes import EACH_EVENT, FROM_START, Compared, compare_changes
from dmlcont.did.checks import (
    has_enough_doses,
    periods_cautions,
    pretrends_cautions,
    rollout_cautions,
    with_design_marks,
)
from dmlcont.did.data.rollout import Rollout
from dmlcont.did.events import Events
from dmlcont.did.exposure import placebo_sampling
from dmlcont.did.findings import (
    EVENT_SLOPES,
    EVENTS,
    EXPOSURE,
    EXPOSURE_BY_EVENT,
    OVERALL,
    PRETRENDS,
    DiDInfo,
    events_name,
)
from dmlcont.did.reference import Controls, FirstDose, first_estimated
from dmlcont.did.results import DiDResults
from dmlcont.did.trends import fit_trends, shrunk_to_mean
from dmlcont.errors import Caution
from dmlcont.estimands.curve.analysis import STEPS, Analysis
from dmlcont.estimands.curve.checks import dose_cautions, method_cautions
from dmlcont.estimands.curve.diagnostics import MIN_ESS
from dmlcont.estimands.curve.estimand import CurveOptions, DoseResponse
from dmlcont.estimands.curve.findings import CurveFindings
from dmlcont.estimands.curve.methods import Additive, Method
from dmlcont.estimands.curve.smoothed import with_smoothed
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.population import everyone
from dmlcont.inference import Linearised, Sampling, with_reliability
from dmlcont.learners import as_learner
from dmlcont.results import FitInfo, Quantity

FOR_EVENTS = "the event studies' predictions"
METHOD = "Difference in differences"
NO_LEVEL = (
    "nobody is untreated, so the effect of being treated cannot be told from the common trend. "
    "Only the differences between doses can."
)


class _Treated(DosePopulation):
    """The treated units, whose level is compared with the controls'."""

    riesz_of_level = 1.0


class RolloutCurve(DoseResponse):
    """The effect of each dose on the treated, with the overall effect and the event studies.

    The controls' changes are taken out first (`trends.py`, `changes.py`). What is left of each
    treated unit's mean change is the outcome of the usual curve, and `Controls` adds the
    controls' part to its influence.
    """

    results = DiDResults
    methods: ClassVar = {each.name: each for each in (Method, Additive)}

    def __init__(self, rollout: Rollout, options: CurveOptions, has_start: bool) -> None:
        if is_classifier(learner := as_learner(options.learner)):
            raise ValueError(
                f"{learner.name} is a classifier, but a difference in differences models changes "
                "in the outcome. Use a regressor."
            )
        self.rollout, self.has_start = rollout, has_start
        super().__init__(rollout.design, options)

    def default_method(self, design: Design) -> type[Method]:
        """No dummies are absorbed, but the additive curve sweeps them out by least squares."""
        return Additive if design.unlearnt else Method

    def prepare(self, run: Run) -> None:
        super().prepare(run)
        self.trends = fit_trends(self.rollout, self.sample, self.models, run)
        self.compared = compare_changes(self.rollout, self.trends)
        outcome = self.compared.changes.residuals[:, -1].copy()
        self.design = replace(self.design, outcome=outcome)
        self.sample = replace(self.sample, outcome=outcome)
        self.of_events = replace(self.rollout.design, outcome=outcome).within_events()

    def jobs(self, run: Run) -> Jobs:
        """Add the event studies' own predictions, if the curve's know the periods seen."""
        jobs, design = super().jobs(run), self.of_events
        if not (self.rollout.design.n_period_columns and design.covariate_names):
            return jobs
        job = RegressionJob(
            title=FOR_EVENTS,
            sample=replace(
                self.sample,
                covariates=design.covariates[:, :0],
                covariate_names=design.covariate_names,
            ),
            learners=self.models.regressors(of_outcome=False),
            n_columns=2,
            source=design.covariates,
            targets=np.column_stack([design.outcome, design.dose]),
        )
        return {**jobs, FOR_EVENTS: job}

    def _for_events(self, fitted: CrossFit) -> Floats | None:
        """Return Ê[Y | X] and Ê[D | X] (n, 2), where X lacks the periods seen."""
        if not (self.of_events.covariate_names and (residuals := self.nuisances.residuals)):
            return None
        if self.rollout.design.n_period_columns:
            return np.mean([split[FOR_EVENTS] for split in fitted.splits], axis=0)
        values = np.column_stack([self.design.outcome, self.design.dose])
        return values - np.mean([np.hstack([r.outcome, r.dose]) for r in residuals], axis=0)

    def population(self, members: Bools, threads: int) -> DosePopulation:
        treated = _Treated(self.design, members, self.plan, threads)
        treated.keeps_riesz = self.rollout.info.match_dose
        return treated

    def findings(self, fitted: CrossFit, run: Run) -> CurveFindings:
        rollout, compared, design = self.rollout, self.compared, self.design
        run.progress.begin("Estimating", STEPS + 1 + len(self.plan.grid), 1)
        self.gather(fitted)
        self.nuisances = shrunk_to_mean(self.nuisances, design, self.models)
        changes, has_controls = compared.changes, rollout.info.has_controls
        against = Controls(changes, design.sampling) if has_controls else FirstDose(design.sampling)
        (analysis,), found = self.analyse([everyone(design)], fitted, run, against)
        (findings,), _ = with_smoothed([analysis], found)

        treated = analysis.curve.population
        events = Events(
            treated, self.of_events, changes.residuals[:, EACH_EVENT], self._for_events(fitted)
        )
        quantities = dict(_whatever_the_dose(rollout, compared, events))
        for row, quantity in enumerate(_by_dose(rollout, compared, events, analysis)):
            quantities[events_name(row)] = quantity
            run.progress.step()
        quantities |= dict(exposure_tests(compared)) | findings.quantities
        absent = findings.absent | ({} if has_controls else {OVERALL: NO_LEVEL})
        findings = replace(findings, quantities=quantities, absent=absent)

        # The warnings tell each cause apart, so they come before the design's own marks.
        self.causes = rollout_cautions(rollout, compared.overlap, findings, self.has_start)
        is_sound = self.is_sound() and not self.causes
        self.of_doses = [
            *periods_cautions(rollout),
            *dose_cautions(design, self.plan, self.method, findings, is_sound),
        ]
        self.seed = run.seed
        return with_design_marks(findings, rollout.design, compared.overlap)

    def own_cautions(self, findings: CurveFindings) -> list[Caution]:
        return [
            *self.causes,
            *method_cautions(self.design, self.method, findings),
            *self.of_doses,
            *self.trends.notes,
            *pretrends_cautions(findings, self.seed),
        ]

    def info(self, info: FitInfo) -> DiDInfo:
        """Count the whole panel, where the curve's own fit saw only the treated units."""
        about, sampling = self.rollout.info, self.rollout.comparisons.sampling
        first, second, *_ = [*map(labels.count, sampling.clusters), None, None]
        info = replace(
            super().info(info),
            nobs=about.n_rows,
            n_covariates=about.n_covariates,
            n_clusters=first or about.n_units,
            second_clusters=second,
            n_strata=None if sampling.strata is None else labels.count(sampling.strata),
        )
        codes = tuple(note.code for note in self.of_doses)
        return DiDInfo(**vars(info), rollout=replace(about, curve_notes=codes))


def exposure_tests(compared: Compared) -> Iterator[tuple[str, Quantity]]:
    """Estimate how the controls' changes follow their own dose, overall and by event time."""
    overall = [compared.exposure] if compared.exposure else []
    for name, placebos in [(EXPOSURE, overall), (EXPOSURE_BY_EVENT, compared.exposure_by_event)]:
        if placebos:
            trusted = np.ones(sum(len(each.values) for each in placebos), dtype=bool)
            yield (
                name,
                _quantity("other", placebo_sampling(compared.changes.sampling), trusted, *placebos),
            )


def _whatever_the_dose(
    rollout: Rollout, compared: Compared, events: Events
) -> Iterator[tuple[str, Quantity]]:
    """Estimate the effect of being treated and of one more unit, which need no bandwidth."""
    changes, signed, info = compared.changes, compared.signed, rollout.info
    sampling, matched = changes.sampling, compared.overlap.are_matched
    alike, own = compared.overlap.are_alike & matched, events.slopes()
    slopes = changes.against_controls(own, EACH_EVENT, is_slope=True)
    adjusted = events.is_adjusted & matched[EACH_EVENT]
    adjusted &= [has_enough_doses(events.design, rows) for rows in events.rows]
    if info.match_dose:
        yield EVENT_SLOPES, _quantity("event", sampling, adjusted, slopes)
    else:
        yield EVENT_SLOPES, _quantity("event", events.design.sampling, adjusted, own)
    tested = [(slopes, adjusted)]
    if info.has_controls:

        def means(columns: slice) -> Linearised:
            found = Events(
                events.population, events.design, signed.residuals[:, columns], None
            ).means()
            return signed.against_controls(found, columns)

        yield OVERALL, _quantity("other", sampling, alike[FROM_START], means(FROM_START))
        levels = means(EACH_EVENT)
        yield EVENTS, _quantity("event", sampling, alike[EACH_EVENT], levels)
        tested.append((levels, alike[EACH_EVENT]))
    if count := sum(event < min(info.anticipated, default=0) for event in info.events):
        reliable = np.concatenate([each[:count] for _, each in tested])
        before = (estimate.part(slice(count)) for estimate, _ in tested)
        yield PRETRENDS, _quantity("other", sampling, reliable, *before)


def _by_dose(
    rollout: Rollout, compared: Compared, events: Events, analysis: Analysis
) -> Iterator[Quantity]:
    """Estimate the event study of each dose, in the curve's own windows."""
    population, plan, repeats = events.population, analysis.plan, analysis.curve.repeats
    widths = population.widened(plan.curve, plan.kernel.widening * analysis.bandwidth)
    matched = compared.overlap.has_controls_at(plan.grid[:, 0])

    def at(row: int) -> tuple[Linearised, Bools]:
        window = population.window(row, widths[row])
        inverse = np.mean([one.inverse_density(row)(window.rows) for one in repeats], axis=0)
        estimate, sizes = events.at(window, window.kernel * np.maximum(inverse, 0))
        estimate = replace(estimate, values=estimate.values * analysis.nan_mask[row])
        return estimate, (sizes >= MIN_ESS) & analysis.reliable[row] & events.is_adjusted

    first = None if rollout.info.has_controls else at(first_estimated(analysis.nan_mask))
    for row in range(len(plan.grid)):
        estimate, reliable = at(row)
        if first is None:
            estimate = compared.changes.against_controls(estimate, EACH_EVENT)
            reliable &= compared.overlap.are_alike[EACH_EVENT] & matched[row]
            reliable &= compared.overlap.have_enough_controls[EACH_EVENT]
        else:
            estimate, reliable = estimate.difference(first[0], np.ones(1)), reliable & first[1]
        yield _quantity("event", analysis.reference.sampling, reliable, estimate)


def _quantity(index: str, sampling: Sampling, reliable: Bools, *estimates: Linearised) -> Quantity:
    moments, enough = with_reliability(sampling, 1.0, *estimates)
    reliable = reliable & enough & ~np.isnan(moments.values)
    widths: Floats = np.full((len(reliable), int(index == "event")), np.nan)
    return Quantity(
        index,
        corrected=moments,
        conventional=moments,
        reliable=reliable,
        bandwidth=widths,
        method=METHOD,
    )
