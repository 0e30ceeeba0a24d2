"""From a formula and data to a Design."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arguments import flag
from dmlcont.arrays import Bools, Floats, row_blocks
from dmlcont.data import validity
from dmlcont.data.absorption import absorb_terms
from dmlcont.data.columns import as_days, as_numbers, exact_form, label_codes, normalise
from dmlcont.data.design import Design
from dmlcont.data.identifiers import refuse_slopes_as_covariates
from dmlcont.data.instruments import check_instruments, instrument_columns
from dmlcont.data.roles import Roles
from dmlcont.data.rows import Rows, choose_rows, column_of
from dmlcont.data.table import Table
from dmlcont.data.values import Values
from dmlcont.errors import DataError
from dmlcont.fixed_effects import Levels
from dmlcont.formula.parts import Formula, read_formula
from dmlcont.formula.terms import Term, Value, design_matrix
from dmlcont.formula.variables import Scope, Variable

SELECTED = "(selected)"  # names whether the outcome is seen, where no column does


def caller_context(depth: int) -> Mapping[str, Any]:
    """Return the variables of the function `depth` calls above the one that calls this."""
    try:
        frame = sys._getframe(depth + 1)
    except ValueError:  # called from R, with no Python frame above
        return {}
    return {**frame.f_globals, **frame.f_locals}


@dataclass(frozen=True)
class Reading:
    """A design, with what it was read from, which the checks of the data look at."""

    design: Design
    parsed: Formula
    instruments: tuple[Variable, ...]
    rows: Rows
    values: Values
    coded: dict[str, Value]  # each covariate's values, by its symbol in the terms
    effect_labels: dict[str, pd.Series]  # the fixed effects' columns, as the user holds them


@dataclass(frozen=True)
class Source:
    """The data with its formula and roles, of which nothing has been evaluated yet."""

    formula: str
    table: Table
    context: Mapping[str, Any]
    roles: Roles
    parsed: Formula
    instruments: tuple[Variable, ...]
    check_outcome: Callable[[Floats, str], None] = validity.check_outcome
    least_doses: int = validity.LEAST_ARMS

    @classmethod
    def of(
        cls,
        formula: str,
        data: Any,
        context: Mapping[str, Any],
        roles: Roles,
        reserved: Sequence[str] = (),
    ) -> "Source":
        """Read the formula. Its dot leaves out the roles' columns, and those in `reserved`."""
        table = Table(data)
        roles, scope = roles.spelt_out(table), Scope(table, context)
        instruments = roles.instrument_variables(scope)
        sources = [name for variable in instruments for name in variable.sources]
        parsed = read_formula(formula, scope, [*roles.reserved(table), *sources, *reserved])
        check_instruments(instruments, parsed, roles.by)
        _check_groups(roles.by, parsed)
        return cls(formula, table, context, roles, parsed, instruments)

    def of_selection(self, selected: Any = None) -> "Source":
        """Return the same with another outcome: whether a row's outcome is seen.

        `selected` is a 0/1 column or its name. By default, it marks the outcomes that are there.
        """
        table, outcome = self.table, self.parsed.outcome
        if selected is None:
            columns = read_columns(table, self.context, outcome.sources)[0].values()
            label = f"seen({outcome.label})"
            values = pd.Series(np.ones(len(table), bool) & np.all([*map(pd.notna, columns)], 0))
        else:
            label, values = column_of(table, "selected", selected)
        name = label if isinstance(selected, str) else SELECTED
        return replace(
            self,
            context={**self.context, SELECTED: validity.as_selection(values, label)},
            parsed=replace(self.parsed, outcome=Variable(label, (name,))),
            instruments=(),
            check_outcome=validity.check_selection,
            least_doses=2,  # Lee's own case
        )

    def has_dose(self) -> Bools:
        """Say which rows have every column of the doses."""
        names = [name for dose in self.parsed.doses for name in dose.sources]
        columns = read_columns(self.table, self.context, names)[0].values()
        return np.ones(len(self.table), bool) & np.all([*map(pd.notna, columns)], axis=0)

    def markers(self) -> list[Variable]:
        """List the covariates that give away who is seen, for a source `of_selection`."""
        single = (v for v in self.parsed.covariates.values() if len(v.sources) == 1)
        seen, read = self.context[SELECTED], partial(_raw, self.table, self.context)
        return [
            variable
            for variable in single
            if validity.marks(normalise(read(variable.sources[0]), variable.sources[0]), seen)
        ]


def read_design(
    formula: str,
    data: Any,
    context: Mapping[str, Any],
    roles: Roles,
    missing: str,
    absorb: bool,
    small_sample: Any = True,
) -> Reading:
    """Read a formula, and evaluate it on the data."""
    return read_source(Source.of(formula, data, context, roles), missing, absorb, small_sample)


def read_source(source: Source, missing: str, absorb: bool, small_sample: Any) -> Reading:
    """Find the complete rows from the raw columns, and only then evaluate the formula on them.

    With `absorb`, dummies that cross-fitting cannot learn become fixed effects.
    """
    small_sample = flag("small_sample", small_sample)
    table, context, roles = source.table, source.context, source.roles
    parsed, instruments = source.parsed, source.instruments
    sources = [name for variable in instruments for name in variable.sources]
    used = [*(name for v in parsed.variables for name in v.sources), *sources]
    used += [name for effect in parsed.effects for name in effect.slopes]
    columns, exact = read_columns(table, context, used)
    refuse_slopes_as_covariates(parsed, columns)
    raw = partial(_raw, table, context)
    effects = [
        Levels(
            ":".join(effect.columns),
            labels.combine([label_codes(raw(name), name) for name in effect.columns]),
            {name: _slope(columns[name], name) for name in effect.slopes},
        )
        for effect in parsed.effects
    ]

    def evaluate() -> tuple[Rows, Values, dict[str, Floats], dict[str, Value]]:
        rows = choose_rows(table, columns, effects, roles, missing)
        values = Values(table, columns, exact, rows.kept, context)
        main = _outcome_and_doses(source, values)
        return rows, values, main, {k: values.covariate(v) for k, v in parsed.covariates.items()}

    rows, values, main, coded = evaluate()
    found = absorb_terms(parsed, coded, rows, effects, absorb)
    if found.terms != parsed.terms:
        effects = found.effects
        rows, values, main, coded = evaluate()  # there may be singletons to drop

    covariates, names = _covariates(found.terms, coded, parsed, rows, main)
    outcome, *doses = main.values()
    z, owners = instrument_columns(instruments, values, main, covariates, rows.effects)

    selection = partial(_read_selection, source, rows.incomplete, absorb, small_sample)
    lacks_outcomes = any(rows.tally.missing[name] for name in parsed.outcome.sources)
    design = Design(
        formula=source.formula,
        outcome_name=parsed.outcome.label,
        treatments=tuple(dose.label for dose in parsed.doses),
        covariate_names=names,
        terms=term_names(parsed),
        role_names=roles.names(table),
        outcome=outcome.copy(),
        dose=np.column_stack(doses),
        covariates=covariates,
        weights=rows.weights,
        weighted=roles.weights is not None,
        clusters=rows.clusters,
        strata=rows.strata,
        outside=rows.outside,
        small_sample=small_sample,
        folds=rows.folds,
        effects=rows.effects,
        absorbed=found.absorbed,
        unlearnt=found.unlearnt,
        groups=rows.groups,
        instrument_names=tuple(variable.label for variable in instruments),
        instruments=z,
        instrument_columns=owners,
        rows=lambda: table.frame[rows.kept].copy(),
        n_dropped=len(table) - len(outcome),
        tally=rows.tally,
        offset=rows.offset,
        selection=selection if lacks_outcomes else None,
        parsed=parsed,
    )
    of_effects = {name: raw(name)[rows.kept] for e in parsed.effects for name in e.columns}
    return Reading(design, parsed, instruments, rows, values, coded, of_effects)


def _read_selection(
    source: Source, incomplete: Bools, absorb: bool, small_sample: bool, least: int
) -> Design | None:
    """Read who is seen, without the covariates that mark it, as a dot may take one in.

    Return None if fewer than `least` of the rows with a dose lack the outcome.
    """
    source = source.of_selection()
    count = int(np.sum(incomplete & source.has_dose() & (source.context[SELECTED] == 0)))
    if count < least:
        return None

    def check(seen: Floats, _: str) -> None:
        if (left := int(np.sum(seen == 0))) < min(least, count / 2):
            raise DataError(
                f"Of the {count:,} rows that have a dose and no outcome, {count - left:,} lack "
                "another value too. Leave out any column that is missing with the outcome."
            )

    parsed, markers = source.parsed, source.markers()
    others = {symbol: v for symbol, v in parsed.covariates.items() if v not in markers}
    terms = tuple(term for term in parsed.terms if set(term) <= others.keys())
    parsed = replace(parsed, covariates=others, terms=terms)
    source = replace(source, parsed=parsed, check_outcome=check)
    return read_source(source, "drop", absorb, small_sample).design


def read_columns(
    table: Table, context: Mapping[str, Any], names: Sequence[str]
) -> tuple[dict[str, pd.Series], dict[str, pd.Series]]:
    """Return some columns normalised, and the exact forms of those that have one."""
    raw = {name: _raw(table, context, name) for name in dict.fromkeys(names)}
    columns = {name: normalise(column, name) for name, column in raw.items()}
    forms = {name: exact_form(raw[name], column) for name, column in columns.items()}
    return columns, {name: form for name, form in forms.items() if form is not None}


def term_names(parsed: Formula) -> tuple[str, ...]:
    """Name the covariates' terms, whatever their order in the formula."""
    each = (sorted(parsed.covariates[symbol].label for symbol in term) for term in parsed.terms)
    return tuple(sorted(map(":".join, each)))


def _raw(table: Table, context: Mapping[str, Any], name: str) -> pd.Series:
    return table.raw(name) if name in table else table.beside(context[name], name)


def _check_groups(by: object, parsed: Formula) -> None:
    for role, variable in [("outcome", parsed.outcome), *(("dose", d) for d in parsed.doses)]:
        if isinstance(by, str) and variable.sources == (by,):
            raise DataError(
                f"by is {by}, which is also the {role}. Groups must be settled before the dose "
                "is given, as sex or region is."
            )


def _outcome_and_doses(source: Source, values: Values) -> dict[str, Floats]:
    """Return each by its title, such as ``dose hours``."""
    parsed, instrumented = source.parsed, bool(source.instruments)
    outcome = values.role(parsed.outcome, "outcome")
    source.check_outcome(outcome, parsed.outcome.label)
    main = {f"outcome {parsed.outcome.label}": outcome}
    for dose in parsed.doses:
        try:
            main[f"dose {dose.label}"] = values.role(dose, "dose")
            needs = len(parsed.doses) > 1, instrumented, source.least_doses
            validity.check_dose(main[f"dose {dose.label}"], dose.label, *needs)
        except DataError as error:
            if not parsed.fixest_hint or dose is parsed.doses[0]:
                raise
            raise DataError(f"{error} {parsed.fixest_hint}") from None
    return main


def _covariates(
    terms: Sequence[Term],
    coded: Mapping[str, Value],
    parsed: Formula,
    rows: Rows,
    main: dict[str, Floats],
) -> tuple[Floats, tuple[str, ...]]:
    """Return the design matrix, with the groups' dummies last, and its columns' names."""
    n_rows = len(rows.weights)
    titles = {symbol: variable.label for symbol, variable in parsed.covariates.items()}
    columns, names = design_matrix(terms, {s: coded[s] for t in terms for s in t}, titles, n_rows)
    dummies = rows.groups.dummies() if rows.groups else {}
    columns, names = [*columns, *dummies.values()], [*names, *dummies]
    for column, name in zip(columns, names, strict=True):
        validity.check_finite(column, name)
    informative = validity.informative_columns(main, columns, names)
    matrix = np.empty((n_rows, len(informative)))
    for block in row_blocks(*matrix.shape) if matrix.size else ():  # which stays in the cache
        matrix[block] = np.array([columns[j][block] for j in informative]).T
    return matrix, tuple(names[j] for j in informative)


def _slope(column: pd.Series, name: str) -> Floats:
    """Return the variable in which a fixed effect has slopes, with NaN where it is missing."""
    values = (
        as_days(column)
        if column.dtype.kind in "mM"
        else as_numbers(column, Variable.of_column(name), "trend")
    )
    if (known := ~np.isnan(values)).any():
        validity.check_finite(values[known], name)
    return values
