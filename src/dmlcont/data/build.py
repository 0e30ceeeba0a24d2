"""From a formula and data to a Design."""

import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints
from dmlcont.data import checks, labels
from dmlcont.data.columns import exact_form, label_codes, normalise
from dmlcont.data.design import Design
from dmlcont.data.effects import cannot_be_learnt
from dmlcont.data.instruments import check_instruments, instrument_columns
from dmlcont.data.notes import data_notes
from dmlcont.data.roles import Roles
from dmlcont.data.rows import Rows, choose_rows, label_notes
from dmlcont.data.table import Table
from dmlcont.data.values import Values
from dmlcont.errors import DataError
from dmlcont.formula.parts import Formula, fixest_hint, read_formula
from dmlcont.formula.terms import Term, Value, design_matrix
from dmlcont.formula.variables import Scope


def caller_context(depth: int) -> Mapping[str, Any]:
    """Return the variables of the function `depth` calls above the one that calls this."""
    try:
        frame = sys._getframe(depth + 1)
    except ValueError:  # called from R, with no Python frame above
        return {}
    return {**frame.f_globals, **frame.f_locals}


def build_design(
    formula: str, data: Any, context: Mapping[str, Any], roles: Roles, missing: str, absorb: bool
) -> Design:
    """Find the complete rows from the raw columns, and only then evaluate the formula on them.

    With `absorb`, dummies that cross-fitting cannot learn become fixed effects.
    """
    table = Table(data)
    parsed = read_formula(formula, Scope(table, context), roles.reserved(table))
    check_instruments(roles.instrument_names, parsed, roles.by)
    _check_groups(roles.by, parsed)

    def raw(name: str) -> pd.Series:
        outside = name not in table and name not in roles.instrument_names
        return table.beside(context[name], name) if outside else table.raw(name)

    used = [*(name for v in parsed.variables for name in v.sources), *roles.instrument_names]
    columns = {name: normalise(raw(name), name) for name in dict.fromkeys(used)}
    forms = {name: exact_form(raw(name), column) for name, column in columns.items()}
    exact = {name: form for name, form in forms.items() if form is not None}
    effects = {
        ":".join(names): labels.combine([label_codes(raw(name), name) for name in names])
        for names in parsed.effects
    }

    def evaluate() -> tuple[Rows, Values, dict[str, Floats], dict[str, Value]]:
        rows = choose_rows(table, columns, effects, roles, missing)
        values = Values(table, columns, exact, rows.kept, context)
        main = _outcome_and_doses(parsed, values)
        return rows, values, main, {k: values.covariate(v) for k, v in parsed.covariates.items()}

    rows, values, main, coded = evaluate()
    unlearnt = _unlearnt(parsed.terms, coded, rows)
    absorbed = [
        term for term in unlearnt if absorb and _can_be_absorbed(term, coded, unlearnt[term])
    ]
    if absorbed:
        for term in absorbed:
            # Rows that are already left out keep any label: they stay out.
            codes = effects[_label(term, parsed)] = np.zeros(len(table), dtype=np.intp)
            codes[rows.kept] = unlearnt.pop(term)
        rows, values, main, coded = evaluate()  # there may be singletons to drop

    terms = [term for term in parsed.terms if term not in absorbed]
    covariates, names = _covariates(terms, coded, parsed, rows, main)
    outcome, *doses = main.values()
    notes = [*data_notes(parsed, rows, values, [outcome, *doses], coded)]
    for name in dict.fromkeys(name for names in parsed.effects for name in names):
        notes += label_notes(name, raw(name)[rows.kept])
    return Design(
        formula=formula,
        outcome_name=parsed.outcome.label,
        treatments=tuple(dose.label for dose in parsed.doses),
        covariate_names=names,
        outcome=outcome.copy(),
        dose=np.column_stack(doses),
        covariates=covariates,
        weights=rows.weights,
        weighted=roles.weights is not None,
        clusters=rows.clusters,
        folds=rows.folds,
        effects=rows.effects,
        absorbed=tuple(_label(term, parsed) for term in absorbed),
        unlearnt=tuple(_label(term, parsed) for term in unlearnt),
        groups=rows.groups,
        instrument_names=roles.instrument_names,
        instruments=instrument_columns(
            roles.instrument_names, values, main, covariates, rows.effects
        ),
        rows=lambda: table.frame[rows.kept].copy(),
        n_dropped=len(table) - len(outcome),
        notes=tuple(dict.fromkeys(notes)),
    )


def _check_groups(by: object, parsed: Formula) -> None:
    for role, variable in [("outcome", parsed.outcome), *(("dose", d) for d in parsed.doses)]:
        if isinstance(by, str) and variable.sources == (by,):
            raise DataError(
                f"by is {by}, which is also the {role}. Groups must be settled before the dose "
                "is given, as sex or region is."
            )


def _outcome_and_doses(parsed: Formula, values: Values) -> dict[str, Floats]:
    """Return each by its title, such as ``dose hours``."""
    outcome = values.role(parsed.outcome, "outcome")
    checks.check_outcome(outcome, parsed.outcome.label)
    main = {f"outcome {parsed.outcome.label}": outcome}
    for dose in parsed.doses:
        try:
            main[f"dose {dose.label}"] = values.role(dose, "dose")
            checks.check_dose(main[f"dose {dose.label}"], dose.label, joint=len(parsed.doses) > 1)
        except DataError as error:
            if not parsed.respelt or dose is parsed.doses[0]:
                raise
            raise DataError(f"{error} {fixest_hint(parsed.respelt)}") from None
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
        checks.check_finite(column, name)
    informative = checks.informative_columns(main, columns, names)
    matrix = np.column_stack([np.empty((n_rows, 0)), *(columns[j] for j in informative)])
    return matrix, tuple(names[j] for j in informative)


def _unlearnt(terms: Sequence[Term], coded: Mapping[str, Value], rows: Rows) -> dict[Term, Ints]:
    """Find the terms whose dummies no model of the other folds can learn, with their labels."""
    if np.all(rows.folds == (1 if isinstance(rows.folds, int) else 0)):
        return {}
    together = [*rows.clusters, *([] if isinstance(rows.folds, int) else [rows.folds])]
    found = {}
    for term in terms:
        if symbols := _categories(term, coded):
            codes = labels.combine([pd.factorize(coded[symbol])[0] for symbol in symbols])
            if cannot_be_learnt(codes, together):
                found[term] = codes
    return found


def _can_be_absorbed(term: Term, coded: Mapping[str, Value], codes: Ints) -> bool:
    """Say whether a term is only categories, most of whose rows would not be singletons."""
    return _categories(term, coded) == term and bool(np.mean(np.bincount(codes)[codes] > 1) > 0.5)


def _categories(term: Term, coded: Mapping[str, Value]) -> Term:
    return tuple(symbol for symbol in term if isinstance(coded[symbol], pd.Categorical))


def _label(term: Term, parsed: Formula) -> str:
    return ":".join(parsed.covariates[symbol].label for symbol in term)
