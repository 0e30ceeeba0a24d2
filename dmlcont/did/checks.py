"""What a rollout's design cannot support: its marks, and its warnings."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Design
from dmlcont.did.control_model import BENDING_TERMS, CONTROLS_PER_TERM
from dmlcont.did.data.rollout import Rollout, TreatedUnits
from dmlcont.did.findings import (
    EXPOSURE_TESTS,
    OVERALL,
    PRETRENDS,
    event_studies_code,
    exposure_p_value,
    pretrends_test,
)
from dmlcont.did.reference import first_estimated
from dmlcont.did.resemblance import MOST_UNLIKE, Overlap
from dmlcont.errors import Caution
from dmlcont.estimands.curve.findings import CURVE, CurveFindings, smoothed_name
from dmlcont.language import argument, either, say
from dmlcont.results import p_text

EXPOSURE_LEVEL = 0.01
# A slope through fewer clusters, with a dose each, leaves them too little of their own shocks.
LEAST_CLUSTER_DOSES = 10

MOST_NAMED = 3

PRETRENDS_LEVEL = 0.05


def count_doses(design: Design, rows: Ints | slice = slice(None)) -> int:
    """Count the doses that were set apart: once for a cluster whose units all share one."""
    dose = np.unique(design.dose[rows, 0], return_inverse=True)[1]
    counts = (labels.count(labels.combine([codes[rows], dose])) for codes in design.clusters)
    return min(counts, default=len(dose))


def has_enough_doses(design: Design, rows: Ints | slice = slice(None)) -> bool:
    """Say whether a slope through some treated units has an interval that can be trusted."""
    return not design.clusters or count_doses(design, rows) >= LEAST_CLUSTER_DOSES


def with_design_marks(
    findings: CurveFindings, design: TreatedUnits, overlap: Overlap
) -> CurveFindings:
    """Mark the estimates that lack controls like them, or whose controls follow their own dose."""
    is_parallel = not exposure_p_value(findings) < EXPOSURE_LEVEL
    matched, quantities = overlap.has_controls_at(findings.grid[:, 0]), {}
    for name, quantity in findings.quantities.items():
        sound: Bools = np.full(
            len(quantity.reliable), is_parallel or name in (*EXPOSURE_TESTS, PRETRENDS)
        )
        if quantity.index == "dose":
            sound &= matched & overlap.have_enough_controls[-1]
        if name in (CURVE, smoothed_name(CURVE)):
            sound &= overlap.are_alike[-1]
        if quantity.index == "treatment":
            sound &= overlap.are_matched[-1] and has_enough_doses(design)
        if quantity.index in ("dose", "treatment"):
            sound &= not design.periods_determine_dose
        quantities[name] = replace(quantity, reliable=quantity.reliable & sound)
    diagnostics = replace(findings.diagnostics, reliable=quantities[CURVE].reliable)
    return replace(findings, quantities=quantities, diagnostics=diagnostics)


def rollout_cautions(
    rollout: Rollout, overlap: Overlap, findings: CurveFindings, has_start: bool
) -> list[Caution]:
    """Word each, given the findings before `with_design_marks`."""
    return [
        *_exposed_controls(rollout, findings, has_start),
        *_unlike_controls(rollout, overlap),
        *_unmatched_doses(rollout, overlap, findings),
        *_few_to_match(rollout, overlap),
        *_few_controls(overlap, findings),
        *_few_doses(rollout),
        *_weak_reference(rollout, findings),
    ]


def _exposed_controls(
    rollout: Rollout, findings: CurveFindings, has_start: bool
) -> Iterator[Caution]:
    if (pvalue := exposure_p_value(findings)) < EXPOSURE_LEVEL:
        design, p = rollout.design, "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        start = "" if has_start else " and each unit's first treated period as start"
        remedy = f"Pass {argument('match_dose', True)}{start}"
        if rollout.info.first_change:
            remedy = (
                "Make each unit's step a column, and give that as the dose, with its first level "
                f"as a covariate. Then pass {argument('match_dose', True)}{start}, in place of "
                "first_change"
            )
        yield Caution.of(
            "controls_follow_dose",
            f"The controls' changes in {design.outcome_name} follow their own "
            f"{rollout.info.exposure_name(design.treatments[0])} ({p}), "
            "although they are not treated. The same drift among "
            "the treated units would pass for the dose's effect, so no estimate is reliable.",
            f"{remedy}, to compare with controls that have the same dose.",
            pvalue=pvalue,
        )


def _unlike_controls(rollout: Rollout, overlap: Overlap) -> Iterator[Caution]:
    if overlap.are_alike[-1]:
        return
    gaps = np.abs(overlap.gaps[:, -1])
    if overlap.unlike[-1] > MOST_UNLIKE:
        names, more = (
            overlap.culprits or rollout.design.treatments,
            len(overlap.culprits) - MOST_NAMED,
        )
        cause = (
            f"{', '.join(names[:MOST_NAMED])}{f' and {more} more' * (more > 0)} "
            f"leave{'s' * (len(names) == 1)} {overlap.unlike[-1]:.0%} of them with no control that "
            "resembles them"
        )
    else:
        cause = (
            f"{rollout.covariate_names[gaps.argmax()]} still differs by {gaps.max():.2f} standard "
            "deviations, as there are too few controls to adjust for it"
        )
    yield Caution.of(
        "unlike_controls",
        f"The controls cannot be made like the treated units: {cause}. So the effects against no "
        "dose are not reliable.",
        "Use fewer or coarser covariates, drop the treated units that have no counterpart, or "
        f"report {say('average')}, which compares doses with one another.",
        share=overlap.unlike[-1],
        gap=gaps.max(initial=0),
    )


def _unmatched_doses(
    rollout: Rollout, overlap: Overlap, findings: CurveFindings
) -> Iterator[Caution]:
    name, grid, lost = rollout.design.treatments[0], findings.grid[:, 0], []
    if len(far := grid[~overlap.has_controls_at(grid)]):
        listed = ", ".join(f"{dose:.6g}" for dose in far[:MOST_NAMED])
        lost.append(f"the effects at {name}={listed}{', ...' * (len(far) > MOST_NAMED)}")
    if overlap.unmatched[-1] > MOST_UNLIKE:
        lost.append("the overall and the average effect")
    if lost:
        yield Caution.of(
            "unmatched_doses",
            f"No control has a dose near that of {overlap.unmatched[-1]:.0%} of the treated "
            f"units, so {', and '.join(lost)} rest on extrapolation, and are not reliable.",
            f"Keep the treated units, and the grid, to the values of {name} that the controls "
            "have too.",
            share=overlap.unmatched[-1],
        )


def _few_to_match(rollout: Rollout, overlap: Overlap) -> Iterator[Caution]:
    name, matched = rollout.design.treatments[0], argument("match_dose", True)
    if lost := _lost(rollout, overlap.unbent):
        yield Caution.of(
            "few_controls_to_match",
            f"There are too few controls for {matched} to learn how their changes bend with "
            f"{name}, so {lost}. That takes {CONTROLS_PER_TERM * BENDING_TERMS} independent "
            f"controls in each comparison, or {CONTROLS_PER_TERM} for each dose after the first "
            "if that is fewer.",
            "Add controls, or pass a window without the periods that have few.",
        )
    if lost := _lost(rollout, overlap.confounded):
        yield Caution.of(
            "many_covariates_to_match",
            f"The covariates have too many columns ({len(rollout.covariate_names)}) for {matched} "
            f"to fit them beside {name} among the controls. Their trends can then pass for the "
            f"dose's, so {lost}.",
            "Use fewer or coarser covariates, or add controls.",
            n_columns=len(rollout.covariate_names),
        )


def _lost(rollout: Rollout, shares: Floats) -> str:
    """Word what is not reliable, given a fault's share in each column of the changes."""
    if shares[-1] > MOST_UNLIKE:
        return "the curve, its slopes and the overall effect are not reliable"
    if not len(events := np.array(rollout.info.events)[shares[:-1] > MOST_UNLIKE]):
        return ""
    listed = ", ".join(f"{event:g}" for event in events[:MOST_NAMED])
    more = ", ..." * (len(events) > MOST_NAMED)
    return f"the event studies are not reliable at event={listed}{more}"


def _few_controls(overlap: Overlap, findings: CurveFindings) -> Iterator[Caution]:
    overall = findings.quantities.get(OVERALL)
    is_comparable = overlap.are_alike[-1] and overlap.are_matched[-1]
    if overall and is_comparable and not (overall.reliable | findings.curve.reliable).any():
        yield Caution.of(
            "few_controls",
            "The comparison with no dose rests on very few units or clusters, in effect: a few "
            "hold nearly all of the weight, or are the only controls like the treated. So those "
            "effects are not reliable.",
            f"Use fewer covariates, or report {say('average')}, which compares doses with one "
            "another.",
        )


def _few_doses(rollout: Rollout) -> Iterator[Caution]:
    if not has_enough_doses(design := rollout.design):
        instead = f"Report {either('fit.overall()', 'overall(fit)')}." * rollout.info.has_controls
        yield Caution.of(
            "few_doses",
            f"Only {count_doses(design)} doses were set apart, since the treated units of a "
            f"cluster share theirs. With fewer than {LEAST_CLUSTER_DOSES}, a slope's interval is "
            "too narrow, so the average effect and the slope's event study are not reliable.",
            instead,
            n_doses=count_doses(design),
        )


def _weak_reference(rollout: Rollout, findings: CurveFindings) -> Iterator[Caution]:
    row = first_estimated(findings.curve.corrected.values)
    if not (rollout.info.has_controls or findings.curve.reliable[row]):
        yield Caution.of(
            "unreliable_reference",
            f"The effects are against {rollout.design.treatments[0]}={findings.grid[row, 0]:.6g}, "
            "which is not reliable, so none of them is.",
            "Pass a grid that begins with a more common dose.",
            dose=findings.grid[row, 0],
        )


def periods_cautions(rollout: Rollout) -> Iterator[Caution]:
    """Word a warning if the doses' means are over different event times, beyond any adjustment."""
    if not (design := rollout.design).periods_determine_dose:
        return
    remedy = "Add the missing periods, or pass a window in which every dose is seen throughout"
    if np.isfinite(design.last_shared_event):
        ends = min(*rollout.info.events, 0.0), design.last_shared_event
        window = argument("window", tuple(int(end) if end % 1 == 0 else end for end in ends))
        remedy = f"Pass {window}, to keep the event times that all the doses have"
    yield Caution.of(
        "periods_follow_dose",
        f"The periods that a treated unit is seen in tell its {design.treatments[0]}, so the doses "
        "are averaged over different event times. An effect that changes with time would pass for "
        "the dose's, so the curve and its slopes are not reliable.",
        f"{remedy}; or report the event studies, which compare doses at one event time.",
    )


def pretrends_cautions(findings: CurveFindings, seed: int) -> list[Caution]:
    """Word a warning if the test rejects."""
    try:
        pvalue = pretrends_test(findings, seed).pvalue
    except ValueError:
        return []
    if not pvalue < PRETRENDS_LEVEL:
        return []
    return [
        Caution.of(
            "pretrends",
            f"The test of pre-trends rejects ({p_text(pvalue)}): the units that are compared were "
            "drifting apart before the start, so some of the effect may be that drift.",
            f"Look at {event_studies_code()}. Add covariates that explain the drift. If it lies "
            f"long before the start, pass a window, as in {argument('window', (-4, 4))}; or, if "
            "it lies just before, pass anticipation.",
            pvalue=pvalue,
        )
    ]
