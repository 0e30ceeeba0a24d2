"""A rollout's overall effect, its event studies and its test of pre-trends."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.arguments import flag, is_number
from dmlcont.inference.findings import (
    EVENT_SLOPES,
    EVENTS,
    OVERALL,
    PRETRENDS,
    Findings,
    events_name,
)
from dmlcont.inference.linear_maps import combine_moments
from dmlcont.language import argument, say
from dmlcont.results.index import Index
from dmlcont.results.labels import find_dose
from dmlcont.results.shape_tests import ShapeTest, p_text, shape_test
from dmlcont.results.view import View, stored

PRETRENDS_LEVEL = 0.05
OF_TREATMENT = "The effect of being treated, whatever the dose"


def signing(view: View) -> str:
    """Word what the effect of being treated does to the changes of units whose step is down."""
    about = view.info.rollout
    return ", with each change signed as a step up" * bool(about and about.n_steps_down)


def overall(curve: View) -> View:
    """Describe the effect of being treated, over all the periods from the start."""
    estimand = replace(stored(curve, OVERALL), note=OF_TREATMENT + signing(curve))
    name = f"Effect of treatment on {curve.info.outcome}{signing(curve)}"
    return _whatever_the_dose(curve.derived(estimand, Index.of_names(("treatment",)), name))


def event_study(curve: View, dose: Any, slope: Any) -> View:
    """Describe the effect at each event time: of being treated, of a dose, or of one more unit."""
    info, about = curve.info, curve.info.rollout
    assert about
    if flag("slope", slope) and dose is not None:
        raise ValueError(
            "The slope's event study averages over the doses, so it takes none. Leave out dose, "
            "or slope."
        )
    if dose is not None:
        row = _row(curve, dose)
        key, what = events_name(row), curve.labels[row]
        what += f" against {curve.reference}" if curve.reference else ""
    elif slope or not about.has_controls:
        key, what = EVENT_SLOPES, f"one more unit of {info.treatments[0]}"
    else:
        key, what = EVENTS, "treatment"
    signed = signing(curve) * (key == EVENTS)
    estimand = replace(stored(curve, key), note=f"The effect of {what} at each event time{signed}")
    index = Index.of_points(("event",), np.array(about.events)[:, None])
    aside = {EVENTS: "", EVENT_SLOPES: "slope"}.get(key, what)
    study = curve.derived(estimand, index, f"Effect of {what} on {info.outcome}{signed}", aside)
    return _whatever_the_dose(study) if dose is None else study


def base_periods(study: View) -> list[tuple[int, float]]:
    """List an event study's base periods, each after the number of its rows that come before."""
    bases = study.info.rollout.bases if study.by_event and study.info.rollout else ()
    return [(int(np.sum(study.grid[:, 0] < base)), base) for base in bases]


def _whatever_the_dose(view: View) -> View:
    """Leave out the warnings about the grid's doses, on which these estimates do not rest."""
    assert view.info.rollout
    notes = tuple(note for note in view.info.notes if note not in view.info.rollout.curve_notes)
    return replace(view, info=replace(view.info, notes=notes))


def pretrends_test(findings: Findings, seed: int) -> ShapeTest:
    """Test that the estimates before the start are zero, where they are reliable."""
    before = findings.estimands.get(PRETRENDS)
    if before is None or not (known := before.corrected.errors > 0).any():
        raise ValueError(
            "A test of pre-trends needs two periods before a start and any anticipation, and this "
            "fit has estimates for none but its base period. Add earlier periods, or widen window."
        )
    # What rests on one or two units has too small an error, and would reject on its own.
    used = known & before.reliable if (known & before.reliable).any() else known
    kept = combine_moments(before.corrected, np.eye(len(used))[used])
    terms = np.zeros((used.sum(), 1))
    return shape_test(kept, before.reliable[used], terms, "no pre-trends", seed)


def pretrends_cautions(findings: Findings, seed: int) -> list[str]:
    """Word a warning if the test rejects."""
    try:
        pvalue = pretrends_test(findings, seed).pvalue
    except ValueError:
        return []
    if not pvalue < PRETRENDS_LEVEL:
        return []
    return [
        f"The test of pre-trends rejects ({p_text(pvalue)}): the units that are compared were "
        "drifting apart before the start, so some of the effect may be that drift. Look at "
        f"{say('event studies')}. Add covariates that explain the drift. If it lies long "
        f"before the start, pass a window, as in {argument('window', (-4, 4))}; or, if it lies "
        "just before, pass anticipation."
    ]


def _row(curve: View, dose: Any) -> int:
    row = curve.labels.index(dose) if isinstance(dose, str) and dose in curve.labels else None
    if is_number(dose):
        row = find_dose(curve.grid, np.array([float(dose)]))
    if row is None:
        raise ValueError(
            f"dose must be a dose of the grid, such as {curve.grid[-1, 0]:.6g}; got {dose!r:.60}. "
            f"Pick one from {say('grid')}, or fit again with it in the grid."
        )
    if curve.at_reference[row]:
        raise ValueError(
            f"Nobody is untreated, so each effect is against {curve.reference}, and its own is "
            "zero. Pick another dose."
        )
    return row
