"""Warnings about the model: its fixed effects, its instruments and its learners."""

import re
from collections.abc import Iterator

import numpy as np

from dmlcont import language
from dmlcont.arrays import moments
from dmlcont.crossfit import Models, Nuisances
from dmlcont.data import Design
from dmlcont.inference.analysis import unadjusted
from dmlcont.inference.findings import Findings
from dmlcont.inference.instruments import WEAK_INSTRUMENT
from dmlcont.learners import RLearner
from dmlcont.learners.bridges.scikit_learn import ScikitLearn
from dmlcont.methods import Method

ADDITIVITY_LEVEL = 0.01
WITH_EFFECTS = "y ~ t | x | unit"
_TIME = re.compile(r"year|time|period|date|month|quarter|week|wave|^(t|yr|day)$", re.IGNORECASE)
LITTLE_LEFT = 0.01  # of the dose's variance


def model_cautions(
    design: Design, method: Method, models: Models, nuisances: Nuisances, findings: Findings
) -> list[str]:
    """Return the text of each."""
    return [
        *_dummies(design, method, nuisances),
        *_panel(design),
        *not_additive(findings.additivity, without_additivity(design)),
        *_weak_instruments(design, findings),
        *_no_cross_fitting(design, models),
        *dict.fromkeys([*_limits_of_learners(design, models), *nuisances.notes]),
    ]


def _dummies(design: Design, method: Method, nuisances: Nuisances) -> Iterator[str]:
    why = "most of its levels have too few rows" + " outside any one cluster" * bool(
        design.clusters
    )
    if design.absorbed:
        unused = f" That has no use for {' or '.join(method.unused)}." * bool(method.unused)
        yield (
            f"{' and '.join(design.absorbed)} became a fixed effect: {why} for cross-fitting to "
            "learn their dummies. The curve is therefore the additive one, which assumes that the "
            f"dose affects everyone alike.{unused} To ask for this yourself, put it in a third "
            f"part of the formula, as in {language.formula(WITH_EFFECTS)}."
        )
    if terms := unadjusted(design, nuisances):
        remedy = f"Make the categories a fixed effect, as in {language.formula(WITH_EFFECTS)}"
        yield (
            f"{' and '.join(terms)} is not adjusted for: {why} for cross-fitting to learn their "
            "dummies, so no dose is reliable. "
            f"{'Use fewer levels' if design.is_change else remedy}, and leave method out."
        )


def _panel(design: Design) -> Iterator[str]:
    if (effects := design.effects) is None:
        return
    if not design.clusters:
        counts = {
            name.split(":")[0]: n for name, n in zip(effects.names, effects.counts, strict=True)
        }
        finest = max(counts, key=lambda name: (not _TIME.search(name), counts[name]))
        column = re.sub(r"^(?:C|factor|as\.factor)\((.*)\)$", r"\1", finest)
        yield (
            "This fit has fixed effects and no cluster, so its intervals take the rows of a unit "
            "to be independent. In a panel they seldom are, and the intervals are then too "
            f"narrow. Pass the units' column, such as "
            f"{language.column_argument('cluster', column)}."
        )
    spreads = (moments(v, design.weights)[1] for v in (effects.sweep(design.dose), design.dose))
    for name, share in zip(design.treatments, np.divide(*spreads) ** 2, strict=True):
        if share < LITTLE_LEFT:
            yield (
                f"The fixed effects leave only {share:.2%} of the variance of {name}, so the "
                "estimates rest on small changes, which errors of measurement can swamp. Check "
                "that those changes are real, or use coarser effects."
            )


def not_additive(pvalue: float, advice: str) -> Iterator[str]:
    """Word a warning if the test of additivity rejects."""
    if pvalue < ADDITIVITY_LEVEL:
        p = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
        yield (
            f"The test of additivity rejects ({p}): the dose acts differently on those who usually "
            f"get more of it, so the additive curve may be biased.{advice}"
        )


def without_additivity(design: Design) -> str:
    """Say what still holds if it does."""
    if design.is_staggered:  # the average effect is biased too, and has a warning of its own
        return ""
    advice = f" {language.say('average')} still holds, as a weighted average of slopes"
    advice += (
        "." if design.is_change else f", and {language.say('by')} gives a curve for each group."
    )
    if design.effects or design.instrument_names:
        return advice
    return f'{advice} Where overlap is good, method="dml" needs no such assumption.'


def _weak_instruments(design: Design, findings: Findings) -> Iterator[str]:
    if findings.first_stage < WEAK_INSTRUMENT:
        yield (
            f"Weak instrument: the first stage of {', '.join(design.instrument_names)} has "
            f"F = {findings.first_stage:.1f}, under {WEAK_INSTRUMENT}. The estimates lean towards "
            "those without an instrument and their intervals can be far too narrow, so no dose is "
            f"reliable. Report {language.say('anderson_rubin')}, which holds however weak it is."
        )


def _no_cross_fitting(design: Design, models: Models) -> Iterator[str]:
    single = design.folds == 1 if isinstance(design.folds, int) else not design.folds.any()
    flexible = [learner.name for learner in models.in_use if learner.overfits]
    if single and flexible:
        yield (
            f"With folds=1 the learner {flexible[0]} predicts the rows that it was fitted on. It "
            "can overfit them, which biases the estimates and makes the intervals too narrow. "
            "Use folds=5."
        )


def _limits_of_learners(design: Design, models: Models) -> Iterator[str]:
    weighted, clustered = bool(np.ptp(design.weights) > 0), bool(design.clusters)
    for learner in models.in_use:
        if isinstance(learner, ScikitLearn | RLearner):
            yield from learner.cautions(weighted=weighted, clustered=clustered)
