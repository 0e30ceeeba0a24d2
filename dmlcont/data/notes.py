"""The warnings that need only the data."""

from collections.abc import Iterator, Mapping, Sequence

import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.data import labels
from dmlcont.data.categories import doubts
from dmlcont.data.duplicates import duplicates
from dmlcont.data.identifiers import is_identifier, merged_labels
from dmlcont.data.leaks import leaks
from dmlcont.data.missing_codes import outcome_codes
from dmlcont.data.numeric_ids import numeric_identifiers
from dmlcont.data.period_codes import coded_trends
from dmlcont.data.rows import Rows
from dmlcont.data.shared_doses import Candidate, shared_dose
from dmlcont.data.strata import spanning_clusters
from dmlcont.data.values import Values
from dmlcont.formula.factors import Factor
from dmlcont.formula.parts import Formula
from dmlcont.formula.terms import Value
from dmlcont.formula.variables import Variable
from dmlcont.language import say


def data_notes(
    parsed: Formula,
    rows: Rows,
    values: Values,
    main: Sequence[Floats],
    coded: Mapping[str, Value],
    covariates: Floats,
    names: Sequence[str],
    role_names: dict[str, str],
) -> list[str]:
    """Return the text of each. `main` is the outcome, and then the doses."""
    outcome, *doses = main
    notes = [*rows.notes, *category_notes(parsed, values, coded)]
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


def _fixest_order(parsed: Formula, values: Values) -> Iterator[str]:
    """Word a warning if a joint dose seems to be a dose and its covariates."""
    names = [variable.sources[0] for variable in parsed.covariates.values() if variable.sources]
    plain = all(variable.code is None for variable in parsed.covariates.values())
    if parsed.fixest_hint and plain and all(is_identifier(n, values.columns[n]) for n in names):
        first = parsed.covariates[next(iter(parsed.covariates))].written
        yield (
            f"The formula makes {' and '.join(dose.label for dose in parsed.doses)} a joint dose, "
            f"and adjusts only for {', '.join(names)}. {parsed.fixest_hint} If a joint "
            f"dose is meant, write {say('categories', first)} or I({first}) after the |."
        )


def category_notes(parsed: Formula, values: Values, coded: Mapping[str, Value]) -> Iterator[str]:
    """Word the warnings about covariates that were read as categories."""
    for symbol, variable in parsed.covariates.items():
        value = coded[symbol]
        if isinstance(value, Factor):
            if variable.forces_categories and variable.code and variable.code.endswith("(_0)"):
                name = variable.sources[0]
                if name in values.table:
                    yield from merged_labels(name, values.table.raw(name))
        elif isinstance(value, pd.Categorical):
            yield from doubts(value, variable, is_text=_is_text(variable, values))


def _is_text(variable: Variable, values: Values) -> bool:
    return variable.code is None and values.columns[variable.sources[0]].dtype == object


def _shared_doses(parsed: Formula, rows: Rows, values: Values, doses: list[Floats]) -> list[str]:
    cells = {}
    if rows.effects:
        cells = dict(zip(rows.effects.names, rows.effects.codes, strict=True))
        cells[":".join(cells)] = labels.combine(rows.effects.codes)
    notes: list[str] = []
    for variable, dose in zip(parsed.doses, doses, strict=True):
        candidates = _columns(values, {*parsed.outcome.sources, *variable.sources})
        notes += shared_dose(variable.label, dose, rows.kept, candidates, cells)
    return notes


def _columns(values: Values, taken: set[str]) -> Iterator[Candidate]:
    for name, positions in values.table.positions.items():
        if name not in taken and len(positions) == 1:
            yield name, values.table.raw(name)
