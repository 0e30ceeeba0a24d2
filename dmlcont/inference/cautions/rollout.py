"""Warnings about a rollout's controls and its reference dose."""

from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import Rollout
from dmlcont.estimators.control_model import BENDING_TERMS, CONTROLS_PER_TERM
from dmlcont.estimators.resemblance import MOST_UNLIKE, Overlap
from dmlcont.inference.design_checks import (
    EXPOSURE_LEVEL,
    LEAST_CLUSTER_DOSES,
    count_doses,
    exposure_p_value,
    has_enough_doses,
)
from dmlcont.inference.findings import OVERALL, Findings
from dmlcont.inference.origin import first_estimated
from dmlcont.language import argument, say

MOST_NAMED = 3


def rollout_cautions(
    rollout: Rollout, overlap: Overlap, findings: Findings, has_start: bool
) -> list[str]:
    """Return the text of each, given the findings before `with_design_marks`."""
    return [
        *_exposed_controls(rollout, findings, has_start),
        *_unlike_controls(rollout, overlap),
        *_unmatched_doses(rollout, overlap, findings),
        *_few_to_match(rollout, overlap),
        *_few_controls(overlap, findings),
        *_few_doses(rollout),
        *_weak_reference(rollout, findings),
    ]


def _exposed_controls(rollout: Rollout, findings: Findings, has_start: bool) -> Iterator[str]:
    if (pvalue := exposure_p_value(findings)) < EXPOSURE_LEVEL:
        design, p = rollout.design, "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        start = "" if has_start else " and each unit's first treated period as start"
        yield (
            f"The controls' changes in {design.outcome_name} follow their own "
            f"{design.treatments[0]} ({p}), although they are not treated. The same drift among "
            "the treated units would pass for the dose's effect, so no estimate is reliable. Pass "
            f"{argument('match_dose', True)}{start}, to compare with controls that have the same "
            "dose."
        )


def _unlike_controls(rollout: Rollout, overlap: Overlap) -> Iterator[str]:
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
    yield (
        f"The controls cannot be made like the treated units: {cause}. So the effects against no "
        "dose are not reliable. Use fewer or coarser covariates, drop the treated units that have "
        f"no counterpart, or report {say('average')}, which compares doses with one another."
    )


def _unmatched_doses(rollout: Rollout, overlap: Overlap, findings: Findings) -> Iterator[str]:
    name, grid, lost = rollout.design.treatments[0], findings.grid[:, 0], []
    if len(far := grid[~overlap.has_controls_at(grid)]):
        listed = ", ".join(f"{dose:.6g}" for dose in far[:MOST_NAMED])
        lost.append(f"the effects at {name}={listed}{', ...' * (len(far) > MOST_NAMED)}")
    if overlap.unmatched[-1] > MOST_UNLIKE:
        lost.append("the overall and the average effect")
    if lost:
        yield (
            f"No control has a dose near that of {overlap.unmatched[-1]:.0%} of the treated units, "
            f"so {', and '.join(lost)} rest on extrapolation, and are not reliable. Keep the "
            f"treated units, and the grid, to the values of {name} that the controls have too."
        )


def _few_to_match(rollout: Rollout, overlap: Overlap) -> Iterator[str]:
    name, matched = rollout.design.treatments[0], argument("match_dose", True)
    if lost := _lost(rollout, overlap.unbent):
        yield (
            f"There are too few controls for {matched} to learn how their changes bend with "
            f"{name}, so {lost}. That takes {CONTROLS_PER_TERM * BENDING_TERMS} independent "
            f"controls in each comparison, or {CONTROLS_PER_TERM} for each dose after the first if "
            "that is fewer. Add controls, or pass a window without the periods that have few."
        )
    if lost := _lost(rollout, overlap.confounded):
        yield (
            f"The covariates have too many columns ({len(rollout.covariate_names)}) for {matched} "
            f"to fit them beside {name} among the controls. Their trends can then pass for the "
            f"dose's, so {lost}. Use fewer or coarser covariates, or add controls."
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


def _few_controls(overlap: Overlap, findings: Findings) -> Iterator[str]:
    overall = findings.estimands.get(OVERALL)
    is_comparable = overlap.are_alike[-1] and overlap.are_matched[-1]
    if overall and is_comparable and not (overall.reliable | findings.curve.reliable).any():
        yield (
            "The comparison with no dose rests on very few units or clusters, in effect: a few "
            "hold nearly all of the weight, or are the only controls like the treated. So those "
            f"effects are not reliable. Use fewer covariates, or report {say('average')}, which "
            "compares doses with one another."
        )


def _few_doses(rollout: Rollout) -> Iterator[str]:
    if not has_enough_doses(design := rollout.design):
        instead = f" Report {say('overall')}." * rollout.info.has_controls
        yield (
            f"Only {count_doses(design)} doses were set apart, since the treated units of a "
            f"cluster share theirs. With fewer than {LEAST_CLUSTER_DOSES}, a slope's interval is "
            "too narrow, so the average effect and the slope's event study are not reliable."
            f"{instead}"
        )


def _weak_reference(rollout: Rollout, findings: Findings) -> Iterator[str]:
    row = first_estimated(findings.curve.corrected.values)
    if not (rollout.info.has_controls or findings.curve.reliable[row]):
        yield (
            f"The effects are against {rollout.design.treatments[0]}={findings.grid[row, 0]:.6g}, "
            "which is not reliable, so none of them is. Pass a grid that begins with a more "
            "common dose."
        )
