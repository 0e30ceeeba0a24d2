"""What a summary says: the answer, the estimates, how the fit was made, and the notes."""

from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.language import say
from dmlcont.results.combinations import contrasts_of
from dmlcont.results.events import base_periods
from dmlcont.results.groups import group_curves
from dmlcont.results.info import FitInfo
from dmlcont.results.intervals import limits
from dmlcont.results.labels import dose_texts
from dmlcont.results.tables import rollout
from dmlcont.results.tables.headline import headline
from dmlcont.results.tables.notes import FEW_DF, UNRELIABLE, df_text, notes
from dmlcont.results.tables.precision import number_format, span
from dmlcont.results.tables.render import EstimatesTable, Report, SettingsTable
from dmlcont.results.view import View

_LONGEST_LABEL = 20


def summarise(view: View, alpha: float) -> Report:
    """Build the summary."""
    info, title = view.info, view.name
    if view.is_level:
        title = f"Dose-response curve of {info.outcome}"
    elif view.is_fit:
        title = f"Effect of {info.treatments[0]} on {info.outcome}, by difference in differences"
    title += f", where {info.group}" * bool(info.group)
    sides = zip_longest(_about_data(view), _about_method(view), fillvalue=("", ""))
    settings = SettingsTable([[*left, *right] for left, right in sides], title=title)
    groups = list(group_curves(view).values()) if view.is_fit else []
    settings.lead = headline(view, groups, alpha)
    shown = [[view], groups]
    if (row := _panel_reference(view, groups)) is not None:
        shown = [[contrasts_of(each, row) for each in views] for views in shown]
        settings.lead = [
            *settings.lead,
            f"The table has each dose's effect against {view.labels[row]}. The curve's own level, "
            f"in {say('levels')}, can be far less precise, since it averages the fixed effects.",
        ]
    tables = [_estimates(each, alpha) for each in shown if each]
    return Report([settings, *tables], notes(view, groups, alpha))


def _panel_reference(view: View, groups: list[View]) -> int | None:
    """With fixed effects, find the first dose that is reliable in every curve that is shown."""
    if not (view.is_fit and view.info.effects and len(view.grid) > 1):
        return None
    reliable = np.all([each.reliable for each in (view, *groups)], axis=0)
    return int(reliable.argmax()) if reliable.any() else None


def clusters_text(info: FitInfo) -> str:
    """Write the number of clusters in each dimension."""
    return " × ".join(str(n) for n in (info.n_clusters, info.second_clusters) if n is not None)


def _about_data(view: View) -> list[tuple[str, str]]:
    info = view.info
    rows = [
        ("Outcome:", info.outcome),
        ("Treatments:" if len(info.treatments) > 1 else "Treatment:", ", ".join(info.treatments)),
        ("Covariates:", str(info.n_covariates)),
        ("Observations:", str(info.nobs)),
        ("Rows unused:" if info.rollout else "Rows dropped:", str(info.n_dropped)),
    ]
    if info.rollout:
        rows += rollout.counts(info.rollout)
    if info.weighted:
        rows.append(("Weights:", "sampling"))
    if info.n_clusters is not None:
        rows.append(("Clusters:", clusters_text(info)))
    if info.n_strata is not None:
        rows.append(("Strata:", str(info.n_strata)))
    if info.effects:
        counted = zip(info.effects, info.effect_levels, strict=True)
        rows.append(("Fixed effects:", ", ".join(f"{name} ({count})" for name, count in counted)))
    if info.imputations > 1:
        rows.append(("Imputations:", str(info.imputations)))
    if not view.estimand.is_learnt:
        return rows
    folds = " × ".join([str(info.folds)] * (2 if info.second_clusters else 1))
    folds = folds if info.folds > 1 else "no cross-fitting"
    rows.append(("Folds:", folds + (f", {info.repeats} repeats" if info.repeats > 1 else "")))
    if np.isfinite(info.outcome_r2) and view.by_dose:
        sample = "Out-of-fold" if info.folds > 1 else "In-sample"
        rows.append((f"{sample} R²:", f"{info.outcome_r2:.3f}"))
    return rows


def _about_method(view: View) -> list[tuple[str, str]]:
    info, rows = view.info, [("Method:", view.method)]
    if view.estimand.is_learnt:
        rows.append(("Learner:", info.learner))
    if info.instruments:
        rows.append(("Instruments:", ", ".join(info.instruments)))
        rows.append(("First-stage F:", f"{view.findings.first_stage:.1f}"))
    if not view.by_dose or view.findings.has_arms:
        return rows
    if info.way.reweights:
        rows += [("Density:", info.density), ("Density floor:", f"{info.density_floor:g}")]
    if view.smooths:
        widths = ", ".join(map(span, view.estimand.bandwidth.T))
        rows += [("Kernel:", info.kernel), ("Bandwidth:", f"{widths} ({info.bandwidth_rule})")]
    rows.append(("Dose scale:", ", ".join(info.dose_scales)))
    if view.estimand.steps is not None:
        rows.append(("Step:", span(view.estimand.steps[~np.isnan(view.moments.values)])))
    return rows


def _estimates(views: list[View], alpha: float) -> EstimatesTable:
    """Lay out some estimates, one below the other."""
    parts = [
        (
            q.moments.values,
            q.errors,
            q.t_scores,
            q.p_values,
            *limits(q, alpha),
            q.flagged,
            q.moments.df,
        )
        for q in views
    ]
    values, errors, z, p, low, high, flagged, df = map(np.concatenate, zip(*parts, strict=True))
    df, letter = np.where(np.isnan(errors), np.nan, df), "z" if np.isinf(df).all() else "t"
    stubs = _stubs(views)
    for write, write_error in _formats(values, errors):
        columns: list[tuple[str, Floats, Callable[[float], str]]] = [
            ("coef", values, write),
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
    """Join the columns, and give an event study's base period its row."""
    columns = [list(column) for column in (*stubs, *figures)]
    for place, base in reversed(base_periods(view)):
        cells = [f"event={base:g}", "0", "(base)", *[""] * (len(columns) - 3)]
        for column, cell in zip(columns, cells, strict=True):
            column.insert(1 + place, cell)
    return columns


def _formats(values: Floats, errors: Floats) -> Iterator[tuple[Callable[[float], str], ...]]:
    """Yield formats for estimates and their errors: the best, and then ever narrower ones."""
    best = number_format(values, errors)
    yield best, best
    if max(map(len, map(best, values[np.isfinite(values)])), default=0) > 9:
        yield from ((f"{{:.{digits}e}}".format, "{:.3g}".format) for digits in range(9, 2, -1))


def _stubs(views: list[View]) -> list[list[str]]:
    """Name the rows by their labels or, where those are long, in a column for each part."""
    first, info = views[0], views[0].info
    of_groups = len(views) > 1 or first.index.by
    short = len(info.treatments) == 1 and max(map(len, first.labels)) <= _LONGEST_LABEL
    if not first.index.axes or (short and not of_groups):
        return [["", *first.labels]]
    written = map(dose_texts, np.vstack([each.grid for each in views]).T)
    stubs = [[name, *texts] for name, texts in zip(first.index.axes, written, strict=True)]
    levels = [str(level) for each in views for level in each.index.levels]
    return [[info.by, *levels], *stubs] if of_groups else stubs
