"""From a formula and data to a Design."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.data import checks
from dmlcont.data.categories import doubts
from dmlcont.data.columns import as_covariate, as_numbers, normalise
from dmlcont.data.design import Design
from dmlcont.data.rows import choose_rows
from dmlcont.data.table import Table
from dmlcont.errors import DataError
from dmlcont.formula.parts import read_formula
from dmlcont.formula.terms import Value, design_matrix
from dmlcont.formula.variables import Scope, Variable, evaluate, shape_of


def caller_context(depth: int) -> Mapping[str, Any]:
    """Return the variables of the function `depth` calls above the one that calls this."""
    try:
        frame = sys._getframe(depth + 1)
    except ValueError:  # called from R, with no Python frame above
        return {}
    return {**frame.f_globals, **frame.f_locals}


def build_design(
    formula: str,
    data: Any,
    context: Mapping[str, Any],
    weights: Any,
    cluster: Any,
    folds: Any,
    missing: str,
) -> Design:
    """Find the complete rows from the raw columns, and only then evaluate the formula on them."""
    table = Table(data)
    reserved = [str(name) for name in (weights, cluster) if isinstance(name, str | int)]
    reserved += [folds] if isinstance(folds, str) else []
    parsed = read_formula(formula, Scope(table, context), reserved)
    columns = {
        name: normalise(
            table.raw(name) if name in table else table.beside(context[name], name), name
        )
        for name in dict.fromkeys(name for v in parsed.variables for name in v.sources)
    }
    rows = choose_rows(
        table, columns, weights=weights, cluster=cluster, folds=folds, missing=missing
    )
    n_rows = len(rows.weights)
    if n_rows < len(table):
        columns = {
            name: column[rows.kept].reset_index(drop=True) for name, column in columns.items()
        }

    def value_of(variable: Variable) -> pd.Series | Floats:
        return _by_row(evaluate(variable, columns, context), variable, table, rows.kept)

    outcome = _role(value_of(parsed.outcome), parsed.outcome.label, "outcome")
    checks.check_outcome(outcome, parsed.outcome.label)
    roles = {f"outcome {parsed.outcome.label}": outcome}
    for dose in parsed.doses:
        values = roles[f"dose {dose.label}"] = _role(value_of(dose), dose.label, "dose")
        checks.check_dose(values, dose.label, joint=len(parsed.doses) > 1)

    coded = {symbol: _covariate(value_of(v), v) for symbol, v in parsed.covariates.items()}
    labels = {symbol: variable.label for symbol, variable in parsed.covariates.items()}
    covariates, names = design_matrix(parsed.terms, coded, labels, n_rows)
    notes = list(rows.notes)
    for symbol, variable in parsed.covariates.items():
        if isinstance(coded[symbol], pd.Categorical) and not variable.forces_categories:
            notes += doubts(coded[symbol], variable.label)
    for column, name in zip(covariates, names, strict=True):
        checks.check_finite(column, name)
    informative = checks.informative_columns(roles, covariates, names)
    return Design(
        formula=formula,
        outcome_name=parsed.outcome.label,
        treatments=tuple(dose.label for dose in parsed.doses),
        covariate_names=tuple(names[j] for j in informative),
        outcome=outcome.copy(),
        dose=np.column_stack(list(roles.values())[1:]),
        covariates=np.column_stack([np.empty((n_rows, 0)), *(covariates[j] for j in informative)]),
        weights=rows.weights,
        weighted=weights is not None,
        cluster=rows.cluster,
        folds=rows.folds,
        rows=lambda: table.frame[rows.kept].copy(),
        n_dropped=len(table) - n_rows,
        notes=tuple(notes),
    )


def _by_row(value: Any, variable: Variable, table: Table, kept: Bools) -> pd.Series | Floats:
    """Return what a variable came to as a normalised column, or a matrix, of the rows kept."""
    name, n_rows = variable.label, int(kept.sum())
    if variable.code is None:
        return value
    shape = shape_of(value)
    # What the caller holds, such as a matrix, has the incomplete rows too.
    length = n_rows if variable.sources else len(table)
    if len(shape) not in (1, 2) or shape[0] != length:
        raise DataError(
            f"The formula's term {name} must give one value for each of the {length:,} rows; "
            f"it gave a {type(value).__name__}" + (f" of shape {shape}." if shape else ".")
        )
    rows = slice(None) if variable.sources else kept
    if len(shape) == 2 and shape[1] != 1:
        try:
            return np.asarray(value, dtype=float)[rows]
        except (TypeError, ValueError):
            raise DataError(f"The formula's term {name} is a table, but not of numbers.") from None
    if len(shape) == 2:
        value = np.asarray(value)[:, 0]
    if not variable.sources:
        value = table.beside(value, name)
    elif isinstance(value, pd.Series) and not value.index.is_monotonic_increasing:
        value = value.sort_index() if set(value.index) == set(range(n_rows)) else value
    column = normalise(pd.Series(value), name)[rows].reset_index(drop=True)
    if count := column.isna().sum():
        raise DataError(
            f"The formula's term {name} is missing or undefined in {count:,} rows. Make it a "
            "column of data, to have those rows dropped."
        )
    return column


def _role(value: pd.Series | Floats, name: str, role: str) -> Floats:
    if not isinstance(value, pd.Series):
        raise DataError(
            f"The {role} {name} has {value.shape[1]} columns, and must have one. The curve can "
            "take any shape, so it needs no polynomial or spline."
        )
    numbers = as_numbers(value, name, role)
    checks.check_finite(numbers, name)
    return numbers


def _covariate(value: pd.Series | Floats, variable: Variable) -> Value:
    if not isinstance(value, pd.Series):
        return value
    return as_covariate(value, variable.label, forced=variable.forces_categories)
