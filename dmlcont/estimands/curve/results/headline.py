"""The answer that a summary gives before its tables."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.estimands.average_effect.contribution import contribution
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.average_effect.weak_instruments import WEAK_INSTRUMENT
from dmlcont.estimands.curve.findings import BETWEEN_AVERAGES
from dmlcont.estimands.curve.results.groups import differences_of
from dmlcont.estimands.curve.results.shapes import flat_test
from dmlcont.estimands.curve.results.view import DoseView, anderson_rubin, by_treatment
from dmlcont.language import argument
from dmlcont.plan.grid import WIDE
from dmlcont.results import level, p_text
from dmlcont.results.tables.precision import number_format
from dmlcont.results.view import FEW_DF, UNRELIABLE, df_text

CLEAR = 0.05  # a p-value
# Of the average effect's weight. A normal dose has a fifth of it beyond the default grid.
MUCH_OUTSIDE = 0.35
LARGEST_LOG = 10  # beyond it, a change is millions of percent


def headline(view: DoseView, alpha: float) -> list[str]:
    """Give a fit's single numbers and its tests."""
    sentences = [*_effects(view, alpha), *_of_groups(view)] if view.is_fit else []
    sentences += ratio_sentence(view, alpha) if view.is_ratio else ()
    if (view.is_fit or view.is_level) and np.sum(view.errors > 0) > 1:
        sentences += _flatness(view)
    if view.is_fit and (turns := view.findings.turns):
        sentences.append(
            f"The curve changes course {' and '.join(turns)} the grid's doses. To see that, pass "
            f"{argument('grid', WIDE)}."
        )
    return sentences


def _effects(view: DoseView, alpha: float) -> Iterator[str]:
    quantities, absent = view.findings.quantities, view.findings.absent
    for name in (name for name, each in quantities.items() if each.index == "treatment"):
        found = by_treatment(view, name)
        for k in np.flatnonzero(np.isfinite(found.moments.values)).tolist():
            cause = f"Average effect: one more unit of {found.labels[k]}"
            yield effect_sentence(found, k, alpha, cause) if name == AVERAGE else _other(found, k)
        if name == AVERAGE and view.findings.first_stage < WEAK_INSTRUMENT:
            with suppress(ValueError):  # an older file has none
                yield _weak(view, found, alpha)
    yield from contribution(
        view.findings, view.info, view.findings.bends, view.info.method_class.regression
    )
    # A missing average effect has the learner's own error, which is no headline.
    yield from (f"No {name}: {why}" for name, why in absent.items() if name != AVERAGE)


def _of_groups(view: DoseView) -> Iterator[str]:
    groups = [*view.groups().values()]
    if not (groups and AVERAGE in groups[0].findings.quantities):
        return
    count = len(view.info.treatments)
    averages = [by_treatment(group, AVERAGE) for group in groups]
    for k, name in enumerate(view.info.treatments):
        each = _listed([(a.info.group, a, k) for a in averages])
        yield f"Average effect of {name} in each group (standard error): {each}."
        if BETWEEN_AVERAGES in view.findings.quantities:
            gaps = differences_of(view, None, "average")
            rows = [(group.info.group, gaps, j * count + k) for j, group in enumerate(groups[1:])]
            yield f"Its difference from that of {gaps.reference}: {_listed(rows, tested=True)}."


def _listed(rows: Sequence[tuple[str, DoseView, int]], tested: bool = False) -> str:
    values, errors = np.transpose([(q.moments.values[k], q.errors[k]) for _, q, k in rows])
    write, texts = number_format(values, errors), []
    for (name, view, k), value, error in zip(rows, values, errors, strict=True):
        test = f", {p_text(view.p_values[k])}" if tested else ""
        mark = "" if view.reliable[k] else UNRELIABLE
        texts.append(
            f"{name}, " + (f"{write(value)} ({write(error)}{test}){mark}" if error >= 0 else "none")
        )
    return "; ".join(texts)


def _flatness(view: DoseView) -> Iterator[str]:
    """Give the test, and explain a curve that looks flat beside a clear average effect."""
    test, findings = flat_test(view), view.findings
    yield test.sentence
    if not (view.is_fit and AVERAGE in findings.quantities and test.pvalue > CLEAR):
        return
    average = by_treatment(view, AVERAGE)
    # With few degrees of freedom it may have no stars, and still be what a reader takes away.
    if findings.outside > MUCH_OUTSIDE and np.any(np.abs(average.t_scores) > 2):
        yield (
            f"The average effect puts {min(findings.outside, 1):.0%} of its weight on slopes "
            "beyond the grid's doses, so it can be large where the curve looks flat."
        )
    elif np.any(average.p_values < CLEAR):
        yield "That test looks for any shape, so it can miss a slope that the average effect finds."


def effect_sentence(found: DoseView, k: int, alpha: float, cause: str) -> str:
    """Say what `cause` does to the outcome, by row k of some estimates."""
    value, error, df = found.moments.values[k], found.errors[k], found.moments.df[k]
    write = number_format(found.moments.values[[k]], found.errors[[k]])
    text = f"{cause} changes {found.effect_on} by {write(value)}"
    if np.isnan(error):
        unit = "row" if found.info.n_clusters is None else "cluster"
        return f"{text}. It rests on one {unit}, so it has no standard error."
    low, high = (write(side[k]) for side in found.limits(alpha))
    few = f", by t with {df_text(df)} degrees of freedom" if df < FEW_DF else ""
    text += f" (standard error {write(error)}; {level(alpha)} interval {low} to {high}{few})."
    return text if found.reliable[k] else f"{text} It is not reliable."


def in_percent(logs: Floats, alpha: float) -> str:
    """Write a change in logs and its two limits as 100·(exp(x) − 1) percent, if that is legible."""
    if not np.all(np.abs(logs) < LARGEST_LOG):
        return ""
    percent = 100 * np.expm1(logs)
    write = number_format(percent[:1], np.abs(percent[1:2] - percent[0]) * 5)
    value, low, high = (f"{'+' * bool(each > 0)}{write(each)}%" for each in percent)
    return f"{value} ({level(alpha)} interval {low} to {high})"


def ratio_sentence(ratios: DoseView, alpha: float) -> Iterator[str]:
    """Give the last reliable ratio in percent."""
    for k in np.flatnonzero(ratios.reliable)[-1:]:
        shown = [each[k] for each in (ratios.moments.values, *ratios.limits(alpha))]
        with np.errstate(divide="ignore"):
            text = in_percent(np.log(shown), alpha)
        if text:
            yield (
                f"From {ratios.reference} to {ratios.labels[k]}, mean {ratios.info.outcome} "
                f"changes by {text}."
            )


def _other(found: DoseView, k: int) -> str:
    write = number_format(found.moments.values[[k]], found.errors[[k]])
    which = f", for {found.labels[k]}" if len(found.labels) > 1 else ""
    value, error = write(found.moments.values[k]), write(found.errors[k])
    mark = "" if found.reliable[k] else " It is not reliable."
    return f"{found.method}{which}: {value} (standard error {error}).{mark}"


def _weak(curve: DoseView, average: DoseView, alpha: float) -> str:
    write = number_format(average.moments.values, average.errors)
    pieces = anderson_rubin(curve, alpha)
    if len(pieces) == 2:
        text = f"under {write(pieces[0][1])} or over {write(pieces[1][0])}"
    elif np.isinf(pieces[0]).all():
        text = "any value, since the data rule out none"
    else:
        text = " to ".join(map(write, pieces[0]))
    return f"Anderson-Rubin {level(alpha)} set, which holds with a weak instrument: {text}."
