"""Every number of a difference in differences."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import Nuisances, Run
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.data import Design, Rollout
from dmlcont.estimators import Linearised, Population
from dmlcont.estimators.changes import EACH_EVENT, FROM_START, Compared
from dmlcont.estimators.events import Events
from dmlcont.estimators.exposure import placebo_sampling
from dmlcont.inference.analysis import STEPS, Analysis
from dmlcont.inference.baseline import with_least_squares
from dmlcont.inference.design_checks import has_enough_doses
from dmlcont.inference.diagnostics import MIN_ESS
from dmlcont.inference.findings import (
    EVENT_SLOPES,
    EVENTS,
    EXPOSURE,
    EXPOSURE_BY_EVENT,
    OVERALL,
    PRETRENDS,
    Estimand,
    Findings,
    events_name,
)
from dmlcont.inference.moments import judged
from dmlcont.inference.origin import Controls, FirstDose, first_estimated
from dmlcont.inference.parts import gather_parts
from dmlcont.inference.predictors import find_predictors
from dmlcont.inference.smoothed import with_smoothed
from dmlcont.methods import Method
from dmlcont.plan import Plan
from dmlcont.sampling import Sampling

METHOD = "Difference in differences"
NO_LEVEL = (
    "nobody is untreated, so the effect of being treated cannot be told from the common trend. "
    "Only the differences between doses can."
)


@quiet_single_thread()
def estimate_rollout(
    rollout: Rollout,
    compared: Compared,
    design: Design,
    plan: Plan,
    method: Method,
    nuisances: Nuisances,
    run: Run,
) -> Findings:
    """Estimate the usual curve on the treated units' residual changes, and the event studies.

    `with_design_marks` must still add the marks that come from the controls.
    """
    run.progress.begin("Estimating", STEPS + 1 + len(plan.grid), 1)
    changes, has_controls = compared.changes, rollout.info.has_controls
    treated = Population.everyone(design, plan, run.threads(default=1))
    within = nuisances.residuals[0].within if nuisances.residuals else None
    (parts,) = gather_parts([treated], method, nuisances, within)
    origin = Controls(changes, design.sampling) if has_controls else FirstDose(design.sampling)
    analysis = Analysis(parts, method, nuisances, find_predictors(design), run.progress, origin)
    (findings,), _ = with_smoothed(
        [analysis], with_least_squares([analysis.findings()], [treated], within, origin)
    )

    events = Events(treated, changes.residuals[:, EACH_EVENT], nuisances.residuals)
    estimands = dict(_whatever_the_dose(rollout, compared, events))
    for row, estimand in enumerate(_by_dose(rollout, compared, events, analysis)):
        estimands[events_name(row)] = estimand
        run.progress.step()
    estimands |= dict(exposure_tests(compared))
    absent = {} if has_controls else {OVERALL: NO_LEVEL}
    return replace(
        findings, estimands=estimands | findings.estimands, absent=findings.absent | absent
    )


def exposure_tests(compared: Compared) -> Iterator[tuple[str, Estimand]]:
    """Estimate how the controls' changes follow their own dose, overall and by event time."""
    sampling = placebo_sampling(compared.changes.sampling)
    overall = [compared.exposure] if compared.exposure else []
    for name, placebos in [(EXPOSURE, overall), (EXPOSURE_BY_EVENT, compared.exposure_by_event)]:
        if placebos:
            everyone = np.ones(sum(len(each.values) for each in placebos), dtype=bool)
            yield name, _estimand("other", sampling, everyone, *placebos)


def _whatever_the_dose(
    rollout: Rollout, compared: Compared, events: Events
) -> Iterator[tuple[str, Estimand]]:
    """Estimate the effect of being treated and of one more unit, which need no bandwidth."""
    changes, signed, info = compared.changes, compared.signed, rollout.info
    sampling, matched = changes.sampling, compared.overlap.are_matched
    alike, own = compared.overlap.are_alike & matched, events.slopes()
    slopes = changes.against_controls(own, EACH_EVENT, is_slope=True)
    adjusted = events.is_adjusted & matched[EACH_EVENT]
    adjusted &= [has_enough_doses(events.design, rows) for rows in events.rows]
    if info.match_dose:
        yield EVENT_SLOPES, _estimand("event", sampling, adjusted, slopes)
    else:
        yield EVENT_SLOPES, _estimand("event", events.design.sampling, adjusted, own)
    tested = [(slopes, adjusted)]
    if info.has_controls:

        def means(columns: slice) -> Linearised:
            found = Events(events.population, signed.residuals[:, columns], ()).means()
            return signed.against_controls(found, columns)

        yield OVERALL, _estimand("other", sampling, alike[FROM_START], means(FROM_START))
        levels = means(EACH_EVENT)
        yield EVENTS, _estimand("event", sampling, alike[EACH_EVENT], levels)
        tested.append((levels, alike[EACH_EVENT]))
    if count := sum(event < min(info.anticipated, default=0) for event in info.events):
        trusted = np.concatenate([each[:count] for _, each in tested])
        before = (estimate.part(slice(count)) for estimate, _ in tested)
        yield PRETRENDS, _estimand("other", sampling, trusted, *before)


def _by_dose(
    rollout: Rollout, compared: Compared, events: Events, analysis: Analysis
) -> Iterator[Estimand]:
    """Estimate the event study of each dose, in the curve's own windows."""
    population, plan, repeats = events.population, analysis.plan, analysis.curve.repeats
    widths = population.widened(plan.curve, plan.kernel.widening * analysis.bandwidth)
    matched = compared.overlap.has_controls_at(plan.grid[:, 0])

    def at(row: int) -> tuple[Linearised, Bools]:
        window = population.window(row, widths[row])
        inverse = np.mean([one.inverse_of(row)(window.rows) for one in repeats], axis=0)
        estimate, sizes = events.at(window, window.kernel * np.maximum(inverse, 0))
        estimate = replace(estimate, values=estimate.values * analysis.blank[row])
        return estimate, (sizes >= MIN_ESS) & analysis.reliable[row] & events.is_adjusted

    first = None if rollout.info.has_controls else at(first_estimated(analysis.blank))
    for row in range(len(plan.grid)):
        estimate, trusted = at(row)
        if first is None:
            estimate = compared.changes.against_controls(estimate, EACH_EVENT)
            trusted &= compared.overlap.are_alike[EACH_EVENT] & matched[row]
            trusted &= compared.overlap.have_enough_controls[EACH_EVENT]
        else:
            estimate, trusted = estimate.difference(first[0], np.ones(1)), trusted & first[1]
        yield _estimand("event", analysis.origin.sampling, trusted, estimate)


def _estimand(index: str, sampling: Sampling, trusted: Bools, *estimates: Linearised) -> Estimand:
    moments, enough = judged(sampling, 1.0, *estimates)
    reliable = trusted & enough & ~np.isnan(moments.values)
    widths: Floats = np.full((len(reliable), int(index == "event")), np.nan)
    return Estimand(index, moments, moments, reliable, widths, method=METHOD)
