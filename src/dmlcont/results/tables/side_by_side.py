"""What a comparison's table says."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from dmlcont.results.quantity import Quantity, average_of
from dmlcont.results.tables.columns import ColumnsTable
from dmlcont.results.tables.notes import UNRELIABLE
from dmlcont.results.tables.precision import number_format, span
from dmlcont.results.tables.summary import METHODS, clusters_text


def side_by_side(results: Sequence[tuple[str, Quantity]]) -> ColumnsTable:
    """Build the table: average effects, the estimates by dose, and the counts and settings."""
    names, quantities = zip(*results, strict=True)
    averages = [_average(quantity) for quantity in quantities]
    by_dose = [None if quantity.kind == "average" else quantity for quantity in quantities]
    blocks = [_rows(averages, "Average effect of "), _rows(by_dose, ""), _settings(quantities)]
    notes = [f"{_subject(quantities)}Standard errors are in parentheses."]
    if any(each.flagged.any() for each in (*averages, *by_dose) if each):
        notes.append(f"{UNRELIABLE} Not reliable: see the warnings in that fit's summary.")
    return ColumnsTable(["", *names], [block for block in blocks if block], notes)


def _average(quantity: Quantity) -> Quantity | None:
    if quantity.kind == "average":
        return quantity
    return average_of(quantity) if quantity.is_fit and quantity.findings.average else None


def _rows(quantities: Sequence[Quantity | None], prefix: str) -> list[list[str]]:
    """Give each label that any result has a row of estimates, and a row of standard errors."""
    places: dict[str, Any] = {}
    families: dict[Any, int] = {}
    columns: list[dict[str, tuple[str, str]]] = []
    for quantity in quantities:
        columns.append({})
        if quantity is None:
            continue
        write = number_format(quantity.moments.values, quantity.errors)
        for k, label in enumerate(quantity.labels):
            level = quantity.levels[k] if quantity.kind == "difference" else None
            family = families.setdefault((quantity.info.treatments, level), len(families))
            places.setdefault(label, (family, *np.nan_to_num(quantity.grid[k])))
            value, error = quantity.moments.values[k], quantity.errors[k]
            columns[-1][label] = (
                "" if np.isnan(value) else write(value) + UNRELIABLE * bool(quantity.flagged[k]),
                "" if np.isnan(error) else f"({write(error)})",
            )
    return [
        [stub, *(column.get(label, ("", ""))[line] for column in columns)]
        for label in sorted(places, key=places.__getitem__)
        for line, stub in enumerate([prefix + label, ""])
    ]


def _subject(quantities: Sequence[Quantity]) -> str:
    """Name what all the columns estimate, if they agree."""
    first = quantities[0]
    if len({quantity.name for quantity in quantities}) > 1:
        return ""
    return f"Mean of {first.name} at each dose. " if first.kind == "curve" else f"{first.name}. "


def _settings(quantities: Sequence[Quantity]) -> list[list[str]]:
    def smooths(q: Quantity) -> bool:
        return q.kind != "average" and q.info.method != "regression"

    def method(q: Quantity) -> str:
        return "Partially linear" if q.kind == "average" else METHODS.get(q.info.method, "")

    def widths(q: Quantity) -> str:
        known = smooths(q) and np.isfinite(q.effect.bandwidth).any()
        return ", ".join(map(span, q.effect.bandwidth.T)) if known else ""

    always: dict[str, Callable[[Quantity], str]] = {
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
    where_they_differ: dict[str, Callable[[Quantity], str]] = {
        "Estimate": lambda q: q.name,
        "Correction": lambda q: ("none" if q.conventional else q.info.correction) * smooths(q),
        "Density": lambda q: q.info.density * (smooths(q) and q.info.method != "additive"),
        "Kernel": lambda q: q.info.kernel * smooths(q),
        "Folds": lambda q: str(q.info.folds),
        "Repeats": lambda q: str(q.info.repeats),
    }
    rows = [[name, *map(read, quantities)] for name, read in (always | where_they_differ).items()]
    return [row for row in rows if len({*row[1:]} - {""}) > (row[0] in where_they_differ)]
