"""Warnings about a fit, whatever it estimates: the number, the consequence and the remedy.

First come those about the model and its learners, then those about variables that are exact
functions of one another, and last those about the sample as a whole.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from dmlcont import language
from dmlcont.arrays import Floats, Ints, moments, row_blocks
from dmlcont.checks.data.leaks import is_trend
from dmlcont.checks.data.missing_codes import code_warning, find_codes
from dmlcont.crossfit import Models
from dmlcont.data import Design, function_of
from dmlcont.data.functions_of import cut_from, ranked_labels
from dmlcont.errors import Caution
from dmlcont.formula.parts import without_factor
from dmlcont.language import argument, say
from dmlcont.learners import RLearner
from dmlcont.learners.bridges.scikit_learn import ScikitLearn

WITH_EFFECTS = "y ~ t | x | unit"
_TIME = re.compile(r"year|time|period|date|month|quarter|week|wave|^(t|yr|day)$", re.IGNORECASE)
LITTLE_LEFT = 0.01  # of the dose's variance

MOST_DETERMINED = 3  # variables that get a warning each
MOST_TURNS = 2  # of a function of the outcome, such as a band of it or a distance from a norm

FEW_CLUSTERS = 30
FEW_EFFECTIVE_CLUSTERS = 10
FEW_IN_A_DIMENSION = 10
MOST_NAMED = 5
EXACT_R2 = 0.95
SAMPLE_ROWS = 5_000
# The least distance between the deciles, in standard deviations; a normal variable has 2.6.
DOSE_BULK, COVARIATE_BULK = 0.4, 0.01
MIN_EVENTS = 5  # with fewer, a normal interval for a rate fails


def model_cautions(design: Design, unadjusted: Sequence[str], takes_effects: bool) -> list[Caution]:
    """Word those about dummies and fixed effects, given the terms that are not adjusted for."""
    return [*_dummies(design, unadjusted, takes_effects), *_panel(design)]


def learner_cautions(design: Design, models: Models, own: Sequence[Caution]) -> list[Caution]:
    """Word those about the learners, given the warnings that they gave themselves."""
    return [*_no_cross_fitting(design, models), *_limits_of_learners(design, models), *own]


def _dummies(design: Design, unadjusted: Sequence[str], takes_effects: bool) -> Iterator[Caution]:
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
            f"{remedy if design.can_be_split else 'Use fewer levels'}, and leave method out."
            if takes_effects
            else "Merge its levels, or put numbers that describe them in its place.",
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


def role_cautions(design: Design, is_linear: bool) -> list[Caution]:
    """Word them, given whether the learner fits only the terms that the formula has."""
    return [
        *made_of_the_outcome(design),
        *_instruments_made_of_the_dose(design),
        *_resting_on_form(design, is_linear),
    ]


def made_of_the_outcome(design: Design) -> Iterator[Caution]:
    """Word a warning if a variable in another role can be computed from the outcome."""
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
    for what, covariate, where in found[:MOST_DETERMINED]:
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


def sample_cautions(design: Design, scaled_dose: Floats) -> list[Caution]:
    """Word them, given the doses away from any heap, on the smoothing scale."""
    return [
        *_determined_doses(design),
        *_extreme_values(design, scaled_dose),
        *_few_clusters(design),
        *_lonely_strata(design),
    ]


def _determined_doses(design: Design) -> Iterator[Caution]:
    n_rows, n_covariates = design.covariates.shape
    if not 0 < n_covariates < n_rows / 2:  # with more, only the overlap warning can tell
        return
    some = slice(None, None, n_rows // max(SAMPLE_ROWS, 4 * n_covariates) or 1)
    covariates, dose = design.covariates[some], design.dose[some]
    n_rows = len(dose)
    ones = np.ones(n_rows)
    (x_centre, x_spread), (centre, spread) = (moments(a, ones) for a in (covariates, dose))
    gram, cross = 1e-8 * np.eye(n_covariates), np.zeros((n_covariates, len(centre)))
    for rows in row_blocks(n_rows, min(n_covariates, 512)):
        x = (covariates[rows] - x_centre) / np.where(x_spread > 0, x_spread, np.inf)
        gram += x.T @ x / n_rows
        cross += x.T @ ((dose[rows] - centre) / np.where(spread > 0, spread, np.inf)) / n_rows
    unexplained = 1 - (cross * np.linalg.solve(gram, cross)).sum(axis=0)
    adjusted = 1 - unexplained * (n_rows - 1) / (n_rows - n_covariates - 1)
    for name, r2 in zip(design.treatments, adjusted, strict=True):
        if r2 > EXACT_R2:
            yield Caution.of(
                "dose_predicted",
                f"The covariates predict {name} almost exactly (R² = {r2:.3f}), so little is left "
                "to identify its effect, and the curve is mostly extrapolation.",
                "Remove any covariate that is a part of the dose, or a consequence of it.",
                about=name,
                r2=r2,
            )


def _extreme_values(design: Design, scaled_dose: Floats) -> Iterator[Caution]:
    doses = _swamped(scaled_dose, DOSE_BULK)
    found = [(design.treatments[j], design.dose[:, j]) for j in doses]
    covariates = _swamped(design.covariates, COVARIATE_BULK)
    found += [(design.covariate_names[j], design.covariates[:, j]) for j in covariates]
    yield from islice(_codes(design, {name for name, _ in found}), MOST_NAMED)
    if found:
        names, (name, values) = ", ".join(name for name, _ in found[:MOST_NAMED]), found[0]
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
        extreme = values[np.abs(values - middle).argmax()]
        yield Caution.of(
            "extreme_values",
            f"Extreme values in {names}: 80% of {name} lies between {low:.4g} and {high:.4g}, but "
            f"it reaches {extreme:.4g}. Beside that the other rows look alike, which biases the "
            "estimates.",
            f"Set a code for missing values to {say('missing')}, or take logs.",
            low=low,
            high=high,
            extreme=extreme,
        )


def _codes(design: Design, named: set[str]) -> Iterator[Caution]:
    """Find codes for missing values that are too small, or too few, to swamp their column."""
    for role, names, columns in [
        ("a dose", design.treatments, design.dose.T),
        ("a covariate", design.covariate_names, design.covariates.T),
    ]:
        for name, column in zip(names, columns, strict=True):
            if name not in named and (codes := find_codes(column[:: len(column) // 100_000 + 1])):
                yield code_warning(name, column, codes, role)


def _swamped(values: Floats, least: float) -> Ints:
    """List the columns whose bulk is tiny beside their standard deviation."""
    ordered = np.sort(values[:: len(values) // 10_000 + 1].T)
    bulk = ordered[:, int(0.9 * (ordered.shape[1] - 1))] - ordered[:, ordered.shape[1] // 10]
    return np.flatnonzero((bulk > 0) & (bulk < least * moments(values, np.ones(len(values)))[1]))


def _few_clusters(design: Design) -> Iterator[Caution]:
    if not design.clusters:
        return
    sizes = design.sampling.by_unit(design.weights)
    if len(design.clusters) == 2 and len(sizes) < FEW_IN_A_DIMENSION:
        yield Caution.of(
            "few_clusters_two_way",
            f"Only {len(sizes)} clusters in one dimension: with fewer than {FEW_IN_A_DIMENSION}, "
            "two-way standard errors are erratic, and often too small.",
            "Cluster one way, along the other dimension, and make this one a fixed effect.",
            n_clusters=len(sizes),
        )
        return
    effective = design.sampling.effective_units
    few = len(sizes) < FEW_CLUSTERS or effective < FEW_EFFECTIVE_CLUSTERS
    if few and not design.small_sample:
        unequal = f", so unequal that they count as {effective:.0f}" * bool(
            effective < len(sizes) / 3
        )
        yield Caution.of(
            "few_clusters",
            f"Only {len(sizes)} clusters{unequal}: with fewer than {FEW_CLUSTERS}, cluster-robust "
            "standard errors are too small, and the intervals too narrow.",
            "Leave small_sample out, for limits that allow for that.",
            n_clusters=len(sizes),
            effective=effective,
        )


def _lonely_strata(design: Design) -> Iterator[Caution]:
    sizes, unit = design.sampling.stratum_sizes, "cluster" if design.clusters else "row"
    if design.strata is not None and (count := int(np.sum(sizes == 1))):
        yield Caution.of(
            "lonely_strata",
            f"{count} of {len(sizes):,} strata ha{'s' if count == 1 else 've'} one {unit}, which "
            "cannot show how units vary there. Such a stratum is compared with the whole sample, "
            "so the intervals may be a little wide.",
            "To avoid that, merge it with a similar one.",
            n_lonely=count,
            n_strata=len(sizes),
        )


def usual_outcome(design: Design) -> tuple[float, int]:
    """Return the outcome's commonest value, and the number of rows that differ from it."""
    values, counts = np.unique(design.outcome, return_counts=True)
    return values[counts.argmax()], len(design.outcome) - counts.max()
