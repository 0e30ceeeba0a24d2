"""Warnings about variables that are exact functions of one another, whatever their roles."""

from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.checks.data.leaks import is_trend
from dmlcont.data import Design
from dmlcont.data.functions_of import cut_from, function_of, ranked_labels
from dmlcont.errors import Caution
from dmlcont.language import argument

MOST_NAMED = 3
MOST_TURNS = 2  # of a function of the outcome, such as a band of it or a distance from a norm


def role_cautions(design: Design, is_linear: bool) -> list[Caution]:
    """Word them, given whether the learner fits only the terms that the formula has."""
    return [
        *_made_of_the_outcome(design),
        *_instruments_made_of_the_dose(design),
        *_resting_on_form(design, is_linear),
    ]


def _made_of_the_outcome(design: Design) -> Iterator[Caution]:
    outcome = design.outcome
    if is_trend(outcome):
        return
    labels = {}
    if design.groups:
        labels[f"column of groups {design.groups.name}"] = design.groups.codes
    for effect in design.effects.each if design.effects else ():
        labels[f"fixed effect {effect.title}"] = effect.codes
    found = [
        title
        for title, codes in labels.items()
        if [*cut_from(outcome, ranked_labels(codes, outcome)[:, None], MOST_TURNS)]
    ]
    found += [
        f"instrument {design.instrument_columns[j]}"
        for j in _either_way(outcome, design.instruments)
    ]
    found += [
        f"covariate {design.covariate_names[j]}"
        for j in cut_from(outcome, design.covariates, MOST_TURNS)
        # One that fixes the outcome in turn has a warning of its own.
        if not [*function_of(outcome, design.covariates[:, [j]], 0)]
    ]
    if found:
        yield Caution.of(
            "made_of_outcome",
            f"The {found[0]} can be computed from the outcome {design.outcome_name}, so it is not "
            "settled before the dose, and the estimates are biased.",
            "Leave it out, or use a measure of it from before the dose.",
        )


def _instruments_made_of_the_dose(design: Design) -> Iterator[Caution]:
    dose = design.dose[:, 0]
    for j in [*cut_from(dose, design.instruments)][:1]:
        if np.ptp(design.instruments[dose > dose.min(), j]) == 0:
            continue  # an offer that everybody took up looks just the same
        yield Caution.of(
            "instrument_made_of_dose",
            f"The instrument {design.instrument_columns[j]} can be computed from the dose "
            f"{design.treatments[0]}, so it shares every hidden cause that the dose has, and "
            "removes no bias.",
            "If the dose is as good as random, leave instruments out. If not, use another "
            "instrument.",
        )


def _either_way(values: Floats, columns: Floats) -> list[int]:
    return sorted({*function_of(values, columns, 0), *cut_from(values, columns, MOST_TURNS)})


def _resting_on_form(design: Design, is_linear: bool) -> Iterator[Caution]:
    found = [(what, covariate, "") for what, covariate in design.determined.items()]
    if (groups := design.groups) and not found:
        for k, level in enumerate(groups.levels):
            own = design.determined_among(groups.codes == k).items()
            found += [(what, x, f" where {groups.name}={level}") for what, x in own]
    for what, covariate, where in found[:MOST_NAMED]:
        remedy = "This learner takes that form to be the one that the formula has."
        if covariate == design.confining:
            remedy = (
                f"No estimate is reliable. Leave out {covariate}: the curve takes any shape by "
                "itself, and needs no square or log of the dose among the covariates."
            )
        elif not is_linear:
            remedy = (
                "A flexible learner absorbs the variation that is needed, and its own error "
                f"passes for the rest, so no estimate{' there' * bool(where)} is reliable. Write "
                f"that form in the formula, and pass {argument('learner', 'linear')}; or leave out "
                f"{covariate}, if it moves only the dose."
            )
        yield Caution.of(
            "rests_on_form",
            f"The {what} is an exact function of the covariate {covariate}{where}, so the "
            f"estimate rests on the form of that covariate's effect on {design.outcome_name}.",
            remedy,
            about=what + where,
        )
