"""What a summary says: the answer, the estimates, how the fit was made, and the notes."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.results.index import dose_texts
from dmlcont.results.tables.precision import number_format
from dmlcont.results.tables.render import EstimatesTable, Report, SettingsTable
from dmlcont.results.view import FEW_DF, UNRELIABLE, View, df_text

_LONGEST_LABEL = 20


def summarise(
    view: View, alpha: float, tabulate: Callable[[list[Any], float], EstimatesTable] | None = None
) -> Report:
    """Build the summary. `tabulate` lays out any rows that are not estimates with their errors."""
    info, tabulate = view.info, tabulate or _estimates
    title = view.title + f", where {info.group}" * bool(info.group)
    sides = zip_longest(view.about_data(), view.about_method(), fillvalue=("", ""))
    settings = SettingsTable([[*left, *right] for left, right in sides], title=title)
    lead = [*view.lead(alpha)]
    if count := len(info.notes):
        lead.append(f"Read the {'warning' if count == 1 else f'{count} warnings'} at the end.")
    settings.lead = lead
    notes = [
        f"Formula: {info.formula}",
        view.inference(alpha),
        *view.assumptions(),
        *_averaging(view),
        *view.advice(),
        *_marks(view),
        *(f"Warning: {note}" for note in info.notes),
    ]
    return Report([settings, *(tabulate(each, alpha) for each in view.tables() if each)], notes)


def _averaging(view: View) -> Iterator[str]:
    info, spreads = view.info, []
    for name, quantity in view.repeated().items():
        errors = quantity.corrected.errors
        if quantity.spread is not None and (known := errors > 0).any():
            spreads.append(f"{max(*quantity.spread[known] / errors[known], 0.01):.2f} for {name}")
    if spreads:
        yield (
            f"Estimates average {info.repeats} random splits. Their standard deviation between "
            f"splits, in standard errors, is at most {' and '.join(spreads)}."
        )
    if info.shards > 1:
        yield f"Estimates average the fits to {info.shards} random shards of the data."
    if info.imputations > 1:
        yield f"Estimates are pooled over {info.imputations} imputed data sets by Rubin's rules."


def _marks(view: View) -> Iterator[str]:
    shown = [view, *view.groups().values()]
    if any(each.flagged.any() for table in view.tables() for each in table):
        yield f"{UNRELIABLE} Not reliable{view.why_unreliable()}."
    yield from view.why_blank(np.any([np.isnan(each.moments.values) for each in shown], axis=0))
    lone = (np.isnan(each.errors) & ~np.isnan(each.moments.values) for each in shown)
    if view.has_errors and any(each.any() for each in lone):
        unit = "row" if view.info.n_clusters is None else "cluster"
        yield f"An estimate that rests on one {unit} has no standard error."


def _estimates(views: list[View], alpha: float) -> EstimatesTable:
    """Lay out some estimates, one below the other."""
    parts = [
        (
            q.moments.values,
            q.errors,
            q.t_scores,
            q.p_values,
            *q.limits(alpha),
            q.flagged,
            q.moments.df,
        )
        for q in views
    ]
    values, errors, z, p, low, high, flagged, df = map(np.concatenate, zip(*parts, strict=True))
    df, letter = np.where(np.isnan(errors), np.nan, df), "z" if np.isinf(df).all() else "t"
    stubs = row_stubs(views)
    for write, write_error in _formats(values, errors):
        columns: list[tuple[str, Floats, Callable[[float], str]]] = [
            ("ratio" if views[0].is_ratio else "coef", values, write),
            ("std err", errors, write_error),
            (letter, z, lambda value: f"{value:.2f}" if abs(value) < 1e4 else f"{value:.1e}"),
            (f"P>|{letter}|", p, "{:.3f}".format),
            (f"[{alpha / 2:.10g}", low, write),
            (f"{1 - alpha / 2:.10g}]", high, write),
        ]
        if views[0].is_level:  # nobody asks whether a mean outcome is zero
            del columns[2:4]
        if np.any(df < FEW_DF):
            columns.append(("df", df, df_text))
        figures = [
            [heading, *("" if np.isnan(number) else form(number) for number in numbers)]
            for heading, numbers, form in columns
        ]
        if flagged.any():
            figures.append(["", *(UNRELIABLE * bool(flag) for flag in flagged)])
        if (table := EstimatesTable(_with_bases(views[0], stubs, figures), len(stubs))).fits:
            break
    return table


def _with_bases(view: View, stubs: list[list[str]], figures: list[list[str]]) -> list[list[str]]:
    """Join the columns, and add any rows that are zero by definition."""
    columns = [list(column) for column in (*stubs, *figures)]
    for label, base in reversed(view.base_rows()):
        place = int(np.sum(view.grid[:, 0] < base))
        cells = [label, "0", "(base)", *[""] * (len(columns) - 3)]
        for column, cell in zip(columns, cells, strict=True):
            column.insert(1 + place, cell)
    return columns


def _formats(values: Floats, errors: Floats) -> Iterator[tuple[Callable[[float], str], ...]]:
    """Yield formats for estimates and their errors: the best, and then ever narrower ones."""
    best = number_format(values, errors)
    yield best, best
    if max(map(len, map(best, values[np.isfinite(values)])), default=0) > 9:
        yield from ((f"{{:.{digits}e}}".format, "{:.3g}".format) for digits in range(9, 2, -1))


def row_stubs(views: Sequence[View]) -> list[list[str]]:
    """Name the rows by their labels or, where those are long, in a column for each part."""
    first, info = views[0], views[0].info
    of_groups = len(views) > 1 or first.index.by
    short = len(info.treatments) == 1 and max(map(len, first.labels)) <= _LONGEST_LABEL
    if len(views) == 1 and not (first.index.axes and (of_groups or not short)):
        return [["", *first.labels]]
    written = map(dose_texts, np.vstack([each.grid for each in views]).T)
    stubs = [[name, *texts] for name, texts in zip(first.index.axes, written, strict=True)]
    stubs = stubs or [["", *(label for each in views for label in each.labels)]]
    levels = [str(level) for each in views for level in each.index.levels]
    return [[info.by, *levels], *stubs] if of_groups else stubs
