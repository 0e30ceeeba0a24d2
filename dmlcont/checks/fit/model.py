"""Warnings about the model: its dummies, its fixed effects and its learners."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dmlcont import language
from dmlcont.arrays import moments
from dmlcont.crossfit import Models
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.formula.parts import without_factor
from dmlcont.learners import RLearner
from dmlcont.learners.bridges.scikit_learn import ScikitLearn

WITH_EFFECTS = "y ~ t | x | unit"
_TIME = re.compile(r"year|time|period|date|month|quarter|week|wave|^(t|yr|day)$", re.IGNORECASE)
LITTLE_LEFT = 0.01  # of the dose's variance


def model_cautions(design: Design, unadjusted: Sequence[str]) -> list[Caution]:
    """Word those about dummies and fixed effects, given the terms that are not adjusted for."""
    return [*_dummies(design, unadjusted), *_panel(design)]


def learner_cautions(design: Design, models: Models, own: Sequence[Caution]) -> list[Caution]:
    """Word those about the learners, given the warnings that they gave themselves."""
    return [*_no_cross_fitting(design, models), *_limits_of_learners(design, models), *own]


def _dummies(design: Design, unadjusted: Sequence[str]) -> Iterator[Caution]:
    why = "most of its levels have too few rows" + " outside any one cluster" * bool(
        design.clusters
    )
    if design.absorbed:
        yield Caution.of(
            "dummies_absorbed",
            f"{' and '.join(design.absorbed)} became a fixed effect: {why} for cross-fitting to "
            "learn their dummies. The curve is therefore the additive one, which assumes that the "
            "dose affects everyone alike.",
            "To ask for this yourself, put it in a third part of the formula, as in "
            f"{language.formula(WITH_EFFECTS)}.",
        )
    if unadjusted:
        remedy = f"Make the categories a fixed effect, as in {language.formula(WITH_EFFECTS)}"
        yield Caution.of(
            "not_adjusted",
            f"{' and '.join(unadjusted)} is not adjusted for: {why} for cross-fitting to learn "
            "their dummies, so no dose is reliable.",
            f"{remedy if design.can_be_split else 'Use fewer levels'}, and leave method out.",
        )


def _panel(design: Design) -> Iterator[Caution]:
    if (effects := design.effects) is None:
        return
    if not design.clusters:
        counts = {
            name.split(":")[0]: n for name, n in zip(effects.names, effects.counts, strict=True)
        }
        finest = max(counts, key=lambda name: (not _TIME.search(name), counts[name]))
        column = without_factor(finest)
        yield Caution.of(
            "effects_without_cluster",
            "This fit has fixed effects and no cluster, so its intervals take the rows of a unit "
            "to be independent. In a panel they seldom are, and the intervals are then too narrow.",
            f"Pass the units' column, such as {language.column_argument('cluster', column)}.",
        )
    spreads = (moments(v, design.weights)[1] for v in (effects.sweep(design.dose), design.dose))
    for name, share in zip(design.treatments, np.divide(*spreads) ** 2, strict=True):
        if share < LITTLE_LEFT:
            yield Caution.of(
                "little_within_variation",
                f"The fixed effects leave only {share:.2%} of the variance of {name}, so the "
                "estimates rest on small changes, which errors of measurement can swamp.",
                "Check that those changes are real, or use coarser effects.",
                about=name,
                share=share,
            )


def _no_cross_fitting(design: Design, models: Models) -> Iterator[Caution]:
    single = design.folds == 1 if isinstance(design.folds, int) else not design.folds.any()
    flexible = [learner.name for learner in models.in_use if learner.overfits]
    if single and flexible:
        yield Caution.of(
            "no_cross_fitting",
            f"With folds=1 the learner {flexible[0]} predicts the rows that it was fitted on. It "
            "can overfit them, which biases the estimates and makes the intervals too narrow.",
            "Use folds=5.",
        )


def _limits_of_learners(design: Design, models: Models) -> Iterator[Caution]:
    weighted, clustered = bool(np.ptp(design.weights) > 0), bool(design.clusters)
    for learner in models.in_use:
        if isinstance(learner, ScikitLearn | RLearner):
            yield from learner.cautions(weighted=weighted, clustered=clustered)
