"""What a comparison's table says."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dmlcont.inference.findings import AVERAGE, OVERALL
from dmlcont.results.events import base_periods, overall
from dmlcont.results.tables.columns import ColumnsTable
from dmlcont.results.tables.notes import UNRELIABLE
from dmlcont.results.tables.precision import number_format, span
from dmlcont.results.tables.rollout import CONTROLS
from dmlcont.results.tables.summary import clusters_text
from dmlcont.results.view import View, by_treatment


def side_by_side(results: Sequence[tuple[str, View]]) -> ColumnsTable:
    """Build the table: average effects, the estimates by dose, and the counts and settings."""
    names, views = zip(*results, strict=True)
    averages = [_average(view) for view in views]
    by_dose = [view if view.index.axes else None for view in views]
    overalls = [overall(q) if q.is_fit and OVERALL in q.findings.estimands else None for q in views]
    effects = [*_rows(overalls, "Average effect of "), *_rows(averages, "Average effect of ")]
    blocks = [effects, _rows(by_dose, ""), _settings(views)]
    clustered = " They are clustered." * all(view.info.n_clusters is not None for view in views)
    notes = [f"{_subject(views)}Standard errors are in parentheses.{clustered}"]
    if any(each.flagged.any() for each in (*overalls, *averages, *by_dose) if each):
        notes.append(f"{UNRELIABLE} Not reliable: see the warnings in that fit's summary.")
    return ColumnsTable(["", *names], [block for block in blocks if block], notes)


def _average(view: View) -> View | None:
    if not view.index.axes:
        return view
    has_one = view.is_fit and AVERAGE in view.findings.estimands
    return by_treatment(view, AVERAGE) if has_one else None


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
            level = view.index.levels[k] if view.index.by else None
            family = families.setdefault(
                (view.index.axes or view.info.treatments, level), len(families)
            )
            places.setdefault(label, (family, *view.grid[k]))
            value, error = view.moments.values[k], view.errors[k]
            columns[-1][label] = (
                "" if np.isnan(value) else write(value) + UNRELIABLE * bool(view.flagged[k]),
                "" if np.isnan(error) else f"({write(error)})",
            )
        for _, base in base_periods(view):
            places.setdefault(f"event={base:g}", (family, base))
            columns[-1][f"event={base:g}"] = "0", "(base)"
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
    return f"Mean of {first.name} at each dose. " if first.is_level else f"{first.name}. "


def _settings(views: Sequence[View]) -> list[list[str]]:
    def widths(q: View) -> str:
        known = q.smooths and np.isfinite(q.estimand.bandwidth).any()
        return ", ".join(map(span, q.estimand.bandwidth.T)) if known else ""

    always: dict[str, Callable[[View], str]] = {
        "Observations": lambda q: str(q.info.nobs),
        "Treated units": lambda q: str(q.info.rollout.n_treated) if q.info.rollout else "",
        "Controls": lambda q: CONTROLS[q.info.rollout.controls] if q.info.rollout else "",
        "Matched on": lambda q: "the dose" * bool(q.info.rollout and q.info.rollout.match_dose),
        "Anticipation": lambda q: str(q.info.rollout.anticipation or "") if q.info.rollout else "",
        "Dose": lambda q: "first change" * bool(q.info.rollout and q.info.rollout.first_change),
        "Clusters": lambda q: clusters_text(q.info),
        "Strata": lambda q: str(q.info.n_strata or ""),
        "Covariates": lambda q: str(q.info.n_covariates),
        "Fixed effects": lambda q: ", ".join(q.info.effects),
        "Instruments": lambda q: ", ".join(q.info.instruments),
        "First-stage F": lambda q: f"{q.findings.first_stage:.1f}" * bool(q.info.instruments),
        "Weights": lambda q: "yes" * q.info.weighted,
        "Imputations": lambda q: str(q.info.imputations) * (q.info.imputations > 1),
        "Group": lambda q: q.info.group,
        "Method": lambda q: q.method,
        "Learner": lambda q: q.info.learner if q.estimand.is_learnt else "",
        "Bandwidth": widths,
    }
    where_they_differ: dict[str, Callable[[View], str]] = {
        "Estimate": lambda q: q.name,
        "Correction": lambda q: ("none" if q.conventional else q.info.correction) * q.smooths,
        "Density": lambda q: q.info.density * (q.smooths and q.info.way.reweights),
        "Kernel": lambda q: q.info.kernel * q.smooths,
        "Limits": lambda q: "normal" if np.isinf(q.moments.df).all() else "t",
        "Folds": lambda q: str(q.info.folds) if q.estimand.is_learnt else "",
        "Repeats": lambda q: str(q.info.repeats) if q.estimand.is_learnt else "",
    }
    rows = [[name, *map(read, views)] for name, read in (always | where_they_differ).items()]
    return [row for row in rows if len({*row[1:]} - {""}) > (row[0] in where_they_differ)]
