"""What a comparison's table says."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dmlcont.results.tables.columns import ColumnsTable
from dmlcont.results.tables.notes import UNRELIABLE
from dmlcont.results.tables.precision import number_format, span
from dmlcont.results.tables.summary import METHODS, clusters_text
from dmlcont.results.view import View, average_of


def side_by_side(results: Sequence[tuple[str, View]]) -> ColumnsTable:
    """Build the table: average effects, the estimates by dose, and the counts and settings."""
    names, views = zip(*results, strict=True)
    averages = [_average(view) for view in views]
    by_dose = [None if view.kind == "average" else view for view in views]
    blocks = [_rows(averages, "Average effect of "), _rows(by_dose, ""), _settings(views)]
    notes = [f"{_subject(views)}Standard errors are in parentheses."]
    if any(each.flagged.any() for each in (*averages, *by_dose) if each):
        notes.append(f"{UNRELIABLE} Not reliable: see the warnings in that fit's summary.")
    return ColumnsTable(["", *names], [block for block in blocks if block], notes)


def _average(view: View) -> View | None:
    if view.kind == "average":
        return view
    return average_of(view) if view.is_fit and view.findings.average else None


def _rows(views: Sequence[View | None], prefix: str) -> list[list[str]]:
    """Give each label that any result has a row of estimates, and a row of standard errors."""
    places: dict[str, Any] = {}
    families: dict[Any, int] = {}
    columns: list[dict[str, tuple[str, str]]] = []
    for view in views:
        columns.append({})
        if view is None:
            continue
        write = number_format(view.moments.values, view.errors)
        for k, label in enumerate(view.labels):
            level = view.levels[k] if view.kind == "difference" else None
            family = families.setdefault((view.info.treatments, level), len(families))
            places.setdefault(label, (family, *np.nan_to_num(view.grid[k])))
            value, error = view.moments.values[k], view.errors[k]
            columns[-1][label] = (
                "" if np.isnan(value) else write(value) + UNRELIABLE * bool(view.flagged[k]),
                "" if np.isnan(error) else f"({write(error)})",
            )
    return [
        [stub, *(column.get(label, ("", ""))[line] for column in columns)]
        for label in sorted(places, key=places.__getitem__)
        for line, stub in enumerate([prefix + label, ""])
    ]


def _subject(views: Sequence[View]) -> str:
    """Name what all the columns estimate, if they agree."""
    first = views[0]
    if len({view.name for view in views}) > 1:
        return ""
    return f"Mean of {first.name} at each dose. " if first.kind == "curve" else f"{first.name}. "


def _settings(views: Sequence[View]) -> list[list[str]]:
    def smooths(q: View) -> bool:
        return q.kind != "average" and q.info.method != "regression"

    def method(q: View) -> str:
        return "Partially linear" if q.kind == "average" else METHODS.get(q.info.method, "")

    def widths(q: View) -> str:
        known = smooths(q) and np.isfinite(q.estimand.bandwidth).any()
        return ", ".join(map(span, q.estimand.bandwidth.T)) if known else ""

    always: dict[str, Callable[[View], str]] = {
        "Observations": lambda q: str(q.info.nobs),
        "Clusters": lambda q: clusters_text(q.info),
        "Covariates": lambda q: str(q.info.n_covariates),
        "Fixed effects": lambda q: ", ".join(q.info.effects),
        "Instruments": lambda q: ", ".join(q.info.instruments),
        "First-stage F": lambda q: f"{q.findings.first_stage:.1f}" * bool(q.info.instruments),
        "Weights": lambda q: "yes" * q.info.weighted,
        "Imputations": lambda q: str(q.info.imputations) * (q.info.imputations > 1),
        "Group": lambda q: q.info.group,
        "Method": method,
        "Learner": lambda q: q.info.learner,
        "Bandwidth": widths,
    }
    where_they_differ: dict[str, Callable[[View], str]] = {
        "Estimate": lambda q: q.name,
        "Correction": lambda q: ("none" if q.conventional else q.info.correction) * smooths(q),
        "Density": lambda q: q.info.density * (smooths(q) and q.info.method != "additive"),
        "Kernel": lambda q: q.info.kernel * smooths(q),
        "Folds": lambda q: str(q.info.folds),
        "Repeats": lambda q: str(q.info.repeats),
    }
    rows = [[name, *map(read, views)] for name, read in (always | where_they_differ).items()]
    return [row for row in rows if len({*row[1:]} - {""}) > (row[0] in where_they_differ)]
