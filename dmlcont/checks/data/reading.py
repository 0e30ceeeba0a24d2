"""All the checks of the data, and those of them that are about the formula and dropped rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Floats
from dmlcont.checks.data.codes import (
    coded_trends,
    doubtful_categories,
    label_notes,
    merged_labels,
    numeric_identifiers,
    spanning_clusters,
    split_labels,
)
from dmlcont.checks.data.dependence import Candidate, duplicates, shared_dose
from dmlcont.checks.data.leaks import leaks
from dmlcont.checks.data.missing_codes import outcome_codes
from dmlcont.checks.data.staggered import staggered
from dmlcont.data import Design, Reading, Rows, Tally, Values
from dmlcont.data.identifiers import is_identifier
from dmlcont.data.instruments import is_plain
from dmlcont.data.rows import IMPUTE
from dmlcont.errors import Caution
from dmlcont.formula.factors import Factor
from dmlcont.formula.parts import Formula
from dmlcont.formula.terms import Value
from dmlcont.formula.variables import Variable
from dmlcont.language import say
from dmlcont.language import symbol as symbol_of


def checked(reading: Reading) -> Design:
    """Return the design, with the warnings about its data."""
    parsed, design, rows = reading.parsed, reading.design, reading.rows
    notes = [*_notes(reading), *outside_the_dot(reading.instruments, parsed)]
    for name, column in reading.effect_labels.items():
        notes += label_notes(name, column)
    notes += staggered(parsed, reading.values.table, rows, design.dose)
    return replace(design, notes=tuple(dict.fromkeys(notes)))


def row_notes(rows: Rows) -> Iterator[Caution]:
    """Word the warnings about the rows that are left out, and the labels of those that are used."""
    yield from dropped_rows(rows.tally)
    for name, column in rows.labelled:
        yield from label_notes(name, column)
    if rows.by:
        yield from split_labels(*rows.by)


def _notes(reading: Reading) -> list[Caution]:
    parsed, design, rows, values = reading.parsed, reading.design, reading.rows, reading.values
    outcome, *doses = main = [design.outcome, *design.dose.T]
    covariates, names, role_names = design.covariates, design.covariate_names, design.role_names
    notes = [*row_notes(rows), *category_notes(parsed, values, reading.coded)]
    notes += [*_fixest_order(parsed, values)] or numeric_identifiers(
        parsed, rows, values.columns, main
    )
    notes += coded_trends(parsed, values.columns)
    for name in parsed.outcome.sources:
        if values.columns[name].dtype.kind == "f":
            notes += outcome_codes(name, values.columns[name].to_numpy(), outcome)
    leaked = [*leaks(parsed, outcome, covariates, names, rows.effects)]
    # Where covariates fix the outcome, rows that agree in them agree in it too.
    copies = duplicates(values.table, rows, main, covariates, parsed.outcome.sources)
    doubled = [] if leaked else [*copies]
    notes += [*leaked, *doubled]
    if rows.strata is not None and rows.clusters:
        notes += spanning_clusters(role_names, rows.strata, rows.cluster_labels[0], main)
    if not (rows.clusters or doubled):  # copies share their dose too
        notes += _shared_doses(parsed, rows, values, doses)[:1]
    return notes


def _fixest_order(parsed: Formula, values: Values) -> Iterator[Caution]:
    """Word a warning if a joint dose seems to be a dose and its covariates."""
    names = [variable.sources[0] for variable in parsed.covariates.values() if variable.sources]
    plain = all(variable.code is None for variable in parsed.covariates.values())
    if parsed.fixest_hint and plain and all(is_identifier(n, values.columns[n]) for n in names):
        first = parsed.covariates[next(iter(parsed.covariates))].written
        yield Caution.of(
            "fixest_order",
            f"The formula makes {' and '.join(dose.label for dose in parsed.doses)} a joint dose, "
            f"and adjusts only for {', '.join(names)}.",
            f"{parsed.fixest_hint} If a joint dose is meant, write {say('categories', first)} or "
            f"I({first}) after the |.",
        )


def category_notes(
    parsed: Formula, values: Values, coded: Mapping[str, Value]
) -> Iterator[Caution]:
    """Word the warnings about covariates that were read as categories."""
    for symbol, variable in parsed.covariates.items():
        value = coded[symbol]
        if isinstance(value, Factor):
            if variable.forces_categories and variable.code and variable.code.endswith("(_0)"):
                name = variable.sources[0]
                if name in values.table:
                    yield from merged_labels(name, values.table.raw(name))
        elif isinstance(value, pd.Categorical):
            yield from doubtful_categories(value, variable, is_text=_is_text(variable, values))


def _is_text(variable: Variable, values: Values) -> bool:
    return variable.code is None and values.columns[variable.sources[0]].dtype == object


def _shared_doses(
    parsed: Formula, rows: Rows, values: Values, doses: list[Floats]
) -> list[Caution]:
    cells = {}
    if rows.effects:
        cells = dict(zip(rows.effects.names, rows.effects.codes, strict=True))
        cells[":".join(cells)] = labels.combine(rows.effects.codes)
    notes: list[Caution] = []
    for variable, dose in zip(parsed.doses, doses, strict=True):
        candidates = _columns(values, {*parsed.outcome.sources, *variable.sources})
        notes += shared_dose(variable.label, dose, rows.kept, candidates, cells)
    return notes


def _columns(values: Values, taken: set[str]) -> Iterator[Candidate]:
    for name, positions in values.table.positions.items():
        if name not in taken and len(positions) == 1:
            yield name, values.table.raw(name)


def outside_the_dot(instruments: Sequence[Variable], formula: Formula) -> Iterator[Caution]:
    """Word a warning if an instrument's term takes columns from the dot that may be confounders."""
    adjusted = {name for variable in formula.covariates.values() for name in variable.sources}
    adjusted |= {v.sources[0] for v in instruments if is_plain(v)}
    for variable in instruments if "." in formula.spelling.covariates else ():
        if lost := [name for name in variable.sources if name not in adjusted]:
            yield Caution.of(
                "outside_the_dot",
                f"The dot leaves out {' and '.join(lost)}, of which the instrument "
                f"{variable.label} is made. If one of them also moves the outcome by itself, the "
                "estimates are biased.",
                f"Add it to the formula, as in . + {symbol_of(lost[-1])}, or list the covariates.",
                about=variable.label,
            )


def dropped_rows(tally: Tally) -> Iterator[Caution]:
    """Word a warning for incomplete rows, and one for singletons."""
    if tally.incomplete:
        yield Caution.of(
            "missing_values",
            f"Dropped {tally.incomplete} of {tally.n_rows} rows for missing values in "
            f"{tally.culprits}. The estimates describe the remaining rows, and are biased if "
            "those differ from the rest.",
            IMPUTE,
            n_dropped=tally.incomplete,
            n_rows=tally.n_rows,
        )
    if count := tally.singletons:
        yield Caution.of(
            "singletons",
            f"Dropped {count} singleton{'s' * (count > 1)}: rows that are {tally.alone}. Their "
            "fixed effects fit them exactly, so they say nothing about the dose.",
            n_dropped=count,
        )
