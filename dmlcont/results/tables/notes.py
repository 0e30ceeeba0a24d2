"""The notes under a summary's tables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dmlcont.inference.findings import AVERAGE
from dmlcont.language import say, symbol
from dmlcont.results.groups import test_parallel
from dmlcont.results.shape_tests import p_text
from dmlcont.results.tables import rollout
from dmlcont.results.tables.precision import level
from dmlcont.results.view import View, smoothed_info

UNRELIABLE = "†"
FEW_DF = 30  # from here on, t limits are under 5% wider than normal ones
POOR_R2 = -0.1  # a model of pure noise lies a little under zero


def df_text(df: float) -> str:
    """Write degrees of freedom."""
    return f"{df:.1f}" if df < 10 else f"{df:.0f}"


def notes(view: View, groups: Sequence[View], alpha: float) -> list[str]:
    """List the notes, given any groups whose curves are shown too."""
    return [
        f"Formula: {view.info.formula}",
        _inference(view, alpha),
        *_assumptions(view),
        *_mass_points(view),
        *_tests(view, groups),
        *_averaging(view),
        *_poor_fit(view),
        *_smoother(view),
        *_marks(view, groups),
        *(f"Warning: {note}" for note in view.info.notes),
    ]


def _inference(view: View, alpha: float) -> str:
    info = view.info
    if not view.has_errors:
        return info.way.caveat
    errors = "robust" if info.n_clusters is None else "cluster-robust"
    errors = "two-way " * bool(info.second_clusters) + errors
    errors = f"stratified {errors}" if info.n_strata else errors
    small = ""
    if np.isfinite(view.moments.df).any() and view.estimand.is_learnt:
        small = " The errors allow for leverage, and each t has its own degrees of freedom."
    if view.estimand.index in ("event", "other"):
        return f"{view.estimand.note}, with {errors} standard errors.{small}"
    if not view.index.axes:
        subject = "The effect of one more unit of the dose"
        return f"{subject}, with {errors} standard errors.{small} {view.estimand.note}"
    estimates = "Conventional (not bias-corrected)" if view.conventional else "Bias-corrected"
    if view.findings.has_arms:
        estimates = "Unsmoothed"
    if view.is_smoothed:
        return (
            f"Smoothed estimates, {errors} standard errors. The {level(alpha)} intervals hold on "
            "average over doses: where the curve bends sharply, they cover less often. Any tests "
            f"use the curve before smoothing. {info.way.caveat}"
        ).rstrip()
    intervals = f"pointwise {level(alpha)}{' Wilson' * view.is_risk} intervals"
    note = f"{estimates} estimates, {errors} standard errors, {intervals}.{small}"
    if info.correction == "paper" and view.findings.balance and not view.conventional:
        note += " The correction is the paper's, which does not allow for edges or rounded doses."
    return f"{note} {info.way.caveat}".rstrip()


def _assumptions(view: View) -> Iterator[str]:
    info, p = view.info, view.findings.additivity
    dose, is_average = " and ".join(info.treatments), not view.by_dose
    if info.rollout:
        yield from rollout.assumptions(view, info.rollout)
    if info.way.is_additive and not is_average:
        rest = "the covariates" + " and the fixed effects" * bool(info.effects)
        alike = "everyone" + " in a group" * bool(info.group or view.index.by)
        tested = f" (test of additivity: {p_text(p)})" if np.isfinite(p) else ""
        assumed = f"{dose} affects {alike} alike, whatever {rest}"
        yield f"The additive curve assumes that {assumed}{tested}."
    if info.shared_effects and (info.groups or info.group):
        shared = " and ".join(info.shared_effects)
        yield (
            f"The groups share the effects of {shared}. If those may differ between the groups, as "
            f"trends often do, write {symbol(info.by)}:{info.shared_effects[-1]} among the effects."
        )
    if info.instruments:
        names = ", ".join(info.instruments)
        yield (
            f"The instrument ({names}) is assumed to be as good as random given the covariates, "
            f"and to move {info.outcome} only through {dose}."
            + " The control function also assumes that it shifts everyone's dose alike, and that "
            "the hidden causes add to the outcome." * (not is_average)
        )
    if info.binary_instrument and not is_average:
        yield (
            "A binary instrument shows one number: the average effect among those whom it moves. "
            "The curve's shape rests on the additive assumptions alone."
        )


def _mass_points(view: View) -> Iterator[str]:
    if not view.by_dose or not (points := view.mass_points):
        return
    name = view.info.treatments[0]
    if view.findings.has_arms:
        yield f"{name} has {len(points)} values. Each is estimated from its own rows, unsmoothed."
        return

    def listed(apart: bool) -> str:
        codes = (f", the {p.extreme} dose" if p.extreme else "" for p in points)
        each = (
            f"{p.value:.6g} ({p.share:.0%}{' of rows' * apart}{code})"
            for p, code in zip(points, codes, strict=True)
            if p.apart == apart
        )
        return ", ".join(each)

    if apart := listed(True):
        yield (
            f"The curve may jump at a mass point: {name}={apart}. Such a dose is estimated from "
            "its own rows, and no other dose uses them."
        )
    if (others := listed(False)) and not view.is_slope:
        kind = "Other mass points" if apart else "Mass points"
        yield f"{kind}, each estimated from its own rows: {name}={others}."


def _tests(view: View, groups: Sequence[View]) -> Iterator[str]:
    if groups:
        with suppress(ValueError):  # the groups share too few doses that have standard errors
            yield test_parallel(view).sentence


def _averaging(view: View) -> Iterator[str]:
    info, each = view.info, {"the average effect": view.estimand}
    if view.is_fit:
        each = {} if view.conventional else {"the curve": view.estimand}
        if AVERAGE in view.findings.estimands:
            each["the average effect"] = view.findings.estimands[AVERAGE]
    spreads = []
    for name, estimand in each.items():
        errors = estimand.corrected.errors
        if estimand.spread is not None and (known := errors > 0).any():
            spreads.append(f"{max(*estimand.spread[known] / errors[known], 0.01):.2f} for {name}")
    if spreads:
        yield (
            f"Estimates average {info.repeats} random splits. Their standard deviation between "
            f"splits, in standard errors, is at most {' and '.join(spreads)}."
        )
    if info.shards > 1:
        yield f"Estimates average the fits to {info.shards} random shards of the data."
    if info.imputations > 1:
        yield f"Estimates are pooled over {info.imputations} imputed data sets by Rubin's rules."


def _poor_fit(view: View) -> Iterator[str]:
    if view.by_dose and view.info.outcome_r2 < POOR_R2:
        yield (
            "The R² is negative: the outcome model predicts new rows worse than their mean does, "
            "as is common with few rows. That costs precision."
            + " Fewer covariates may help."
            * bool(view.info.n_covariates)
        )


def _smoother(view: View) -> Iterator[str]:
    if view.is_fit and not (view.info.smoothed or view.conventional):
        with suppress(ValueError):  # as for arms, or a joint dose
            smoothed_info(view)
            yield (
                f"{say('smoothed')} gives a smoother curve, whose narrower intervals hold on "
                "average over the doses."
            )


def _marks(view: View, groups: Sequence[View]) -> Iterator[str]:
    if any(each.flagged.any() for each in (view, *groups)):
        where = "this dose or at the reference" if view.reference else "this dose"
        why = f": the data cannot support an estimate at {where}" if view.by_dose else ""
        why += ". See the warnings"
        if view.by_event:
            why = ": too few treated units, or too few controls like them, are seen at this time"
            why += ", or a warning below applies" * bool(view.info.notes)
        yield f"{UNRELIABLE} Not reliable{why}."
    blank = np.any([np.isnan(each.moments.values) for each in (view, *groups)], axis=0)
    at_ends = [point.value for point in view.findings.mass_points if point.end]
    if view.is_slope and (blank & (ends := np.isin(view.grid[:, 0], at_ends))).any():
        yield "A mass point at an end of the doses has no slope."
        blank &= ~ends
    if blank.any():
        where = "at its time" if view.by_event else "near its dose"
        yield f"A blank row has no estimate, for lack of data {where}."
    lone = (np.isnan(each.errors) & ~np.isnan(each.moments.values) for each in (view, *groups))
    if view.has_errors and any(each.any() for each in lone):
        unit = "row" if view.info.n_clusters is None else "cluster"
        yield f"An estimate that rests on one {unit} has no standard error."
