"""Covariates that determine the outcome, as wage does its log, and so leave the dose no effect."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Floats, Ints
from dmlcont.data import function_of
from dmlcont.errors import Caution
from dmlcont.fixed_effects import FixedEffects
from dmlcont.formula.parts import Formula

SAMPLE_ROWS, ROWS_A_LEVEL = 1_000, 50
MOST_TERMS = 40  # of a sum; each costs one pass over the sample
MOST_LOGS = 200  # covariates; with more, their logs are not tried
MOST_NAMED = 5
# Shares of the outcome's variance that are left. Single precision leaves about 1e-13, and the lag
# of a slow series such as a population leaves 1e-6 or more. A larger share must be mere rounding.
EXACT, ROUNDED = 1e-9, 1e-3


def leaks(
    parsed: Formula,
    outcome: Floats,
    covariates: Floats,
    names: Sequence[str],
    effects: FixedEffects | None,
) -> Iterator[Caution]:
    """Word a warning if the outcome is a monotone function of a covariate, or a sum of some."""
    if not names:
        return
    alone = [] if is_trend(outcome) else list(function_of(outcome, covariates, most_turns=0))
    if not (found := [names[j] for j in alone or _summands(outcome, covariates, effects)]):
        return
    shown = ", ".join(found[:MOST_NAMED]) + (", ..." if len(found) > MOST_NAMED else "")
    without = parsed.without(found if alone else found[-1:])
    example = without and f", as in {without}"
    yield Caution.of(
        "outcome_leak",
        f"The outcome {parsed.outcome.label} can be computed from the "
        f"covariate{'s' if len(found) > 1 else ''} "
        f"{shown}{' and the fixed effects' if effects and not alone else ''}, so nothing is left "
        "for the dose to explain, and its effect will seem to be zero.",
        f"Leave out any covariate that is not settled before the dose{example}.",
    )


def is_trend(outcome: Floats) -> bool:
    """Say whether the outcome is a series that only grows, which any other such series tracks."""
    steps = np.diff(outcome)
    return bool(
        max(np.mean(steps > 0), np.mean(steps < 0)) > 0.5 and not steps.min() < 0 < steps.max()
    )


def _summands(outcome: Floats, covariates: Floats, effects: FixedEffects | None) -> list[int]:
    """List covariates of which, or of whose logs, the outcome or its log or exp is a linear sum."""
    rows = _some_rows(len(outcome), effects)
    count = covariates.shape[1]
    logged = np.flatnonzero(covariates.min(axis=0) > 0) if count <= MOST_LOGS else np.arange(0)
    sources = np.append(np.arange(count), logged)
    targets = [(outcome, _precision(outcome[rows]))]
    if outcome.min() > 0:
        targets.append((np.log(outcome), 0))
    if 0.1 < np.ptp(outcome) < 30:  # as a log is
        targets.append((np.exp(outcome - outcome.max()), 0))
    some = effects and FixedEffects(tuple(e.on(rows) for e in effects.each), np.ones(len(rows)))
    sample = covariates[rows]
    sample = _standard(np.hstack([sample, np.log(sample[:, logged])]), some)
    spare = len(rows) - (some.degrees_used(()) if some else 1)
    for target, precision in targets:
        if chosen := _stepwise(sample, target[rows], precision, some, min(MOST_TERMS, spare // 3)):
            columns = covariates[:, sources[chosen]]
            columns[:, np.array(chosen) >= count] = np.log(columns[:, np.array(chosen) >= count])
            # What holds in a sample of the units need not hold in all.
            if _stepwise(_standard(columns, effects), target, precision, effects, len(chosen)):
                return sorted(set(sources[chosen].tolist()))
    return []


def _some_rows(n_rows: int, effects: FixedEffects | None) -> Ints:
    """Choose rows all over the data; with effects, several of each of some units."""
    if effects is None or n_rows <= SAMPLE_ROWS:
        return np.arange(0, n_rows, n_rows // SAMPLE_ROWS + 1)
    units = max(effects.codes, key=labels.count)
    rows = np.flatnonzero(units < SAMPLE_ROWS)
    rows = rows[pd.Series(rows).groupby(units[rows]).cumcount() < ROWS_A_LEVEL]
    return rows[np.argsort(units[rows], kind="stable")[:SAMPLE_ROWS]]


def _precision(values: Floats) -> float:
    """Return the last decimal place to which the values were recorded, or 0 if to many."""
    places = (10.0**-digits for digits in range(7))
    return next((p for p in places if np.abs(values / p - np.round(values / p)).max() < 0.01), 0)


def _left(values: Floats, effects: FixedEffects | None) -> Floats:
    """Take out the effects or the mean. A column of which only rounding is left becomes zero."""
    left = effects.sweep(values) if effects else values - values.mean(axis=0)
    left[:, np.square(left).sum(axis=0) < 1e-20 * np.square(values).sum(axis=0)] = 0
    return left


def _standard(values: Floats, effects: FixedEffects | None) -> Floats:
    left = _left(values, effects)
    sizes = np.linalg.norm(left, axis=0)
    return left / np.where(sizes > 0, sizes, 1)


def _stepwise(
    columns: Floats, target: Floats, precision: float, effects: FixedEffects | None, most: int
) -> list[int]:
    """Add the columns, of length 1, that help most until nothing is left; or else list none."""
    left = whole = _left(target[:, None], effects)[:, 0]

    def is_nothing(errors: Floats) -> bool:
        share = (errors @ errors) / (whole @ whole)
        return bool(share < EXACT or (share < ROUNDED and np.abs(errors).max() <= 2 * precision))

    chosen: list[int] = []
    basis, own = np.empty((most, len(left))), np.ones(columns.shape[1])
    for k in range(min(most, len(own)) if whole.any() else 0):
        gains = (left @ columns) ** 2 / np.where(own > 1e-12, own, np.inf)
        chosen.append(best := int(gains.argmax()))
        if not gains[best]:
            break
        new = columns[:, best] - (basis[:k] @ columns[:, best]) @ basis[:k]
        basis[k] = new / np.linalg.norm(new)
        left, own = left - (left @ basis[k]) * basis[k], own - (basis[k] @ columns) ** 2
        if is_nothing(left):
            for j in chosen.copy():  # an early choice may have become needless
                rest = columns[:, [other for other in chosen if other != j]]
                if is_nothing(whole - rest @ np.linalg.lstsq(rest, whole, rcond=None)[0]):
                    chosen.remove(j)
            return chosen
    return []
