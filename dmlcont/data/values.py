"""A formula's variables on the rows kept, as numbers or categories."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.data import categories, validity
from dmlcont.data.columns import as_covariate, as_numbers, normalise
from dmlcont.data.rounding import without_rounding
from dmlcont.data.table import Table
from dmlcont.errors import DataError
from dmlcont.formula.evaluation import evaluate
from dmlcont.formula.factors import Factor, as_category
from dmlcont.formula.remedies import is_lag, lag_error
from dmlcont.formula.terms import Value
from dmlcont.formula.variables import Variable, shape_of


class Values:
    """Evaluates variables on some rows, given the normalised and the exact columns of all rows."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, pd.Series],
        exact: Mapping[str, pd.Series],
        kept: Bools,
        caller: Mapping[str, Any],
    ) -> None:
        self.whole = columns
        if not kept.all():
            columns, exact = (
                {name: data[kept].reset_index(drop=True) for name, data in each.items()}
                for each in (columns, exact)
            )
        self.table, self.kept, self.caller = table, kept, caller
        self.columns, self.exact = columns, exact

    def role(self, variable: Variable, role: str) -> Floats:
        """Return the outcome or a dose."""
        value = _by_row(self._evaluate(variable), variable, self.table, self.kept)
        return _role(value, variable, role, self._whole(variable, value))

    def covariate(self, variable: Variable) -> Value:
        """Return a covariate or an instrument. Categories that were asked for are a `Factor`."""
        given = self._evaluate(variable)
        value = _by_row(given, variable, self.table, self.kept)
        if not isinstance(value, pd.Series):
            return value
        if isinstance(given, Factor) and given.chosen:
            value = value.cat.remove_unused_categories()
            return Factor.from_codes(value.cat.codes, value.cat.categories)
        if isinstance(given, Factor) or (variable.forces_categories and value.dtype.kind == "O"):
            category = as_category(value)
            return Factor.from_codes(category.codes, category.categories)
        if getattr(getattr(given, "dtype", None), "kind", "") == "b":
            return value.to_numpy() == 1
        return as_covariate(value, variable, self._whole(variable, value))

    def _whole(self, variable: Variable, value: Any) -> Any:
        return self.whole[variable.sources[0]] if variable.code is None else value

    def _evaluate(self, variable: Variable) -> Any:
        try:
            return evaluate(variable, self.columns, self.exact, self.caller)
        except DataError as error:
            # Arithmetic on a column that was not read as numbers fails in many obscure ways.
            if isinstance(error.__cause__, TypeError):
                for name in variable.sources:
                    column = self.columns[name]
                    if column.dtype.kind == "O" and categories.is_mostly_numbers(
                        as_category(column)
                    ):
                        part = Variable(f"{name} in {variable.label}", (name,))
                        as_numbers(column, part, "column", self.whole[name])
            raise


def _by_row(value: Any, variable: Variable, table: Table, kept: Bools) -> pd.Series | Floats:
    """Return what a variable came to as a normalised column, or a matrix, of the rows kept."""
    name, n_rows = variable.label, int(kept.sum())
    if variable.code is None:
        return value.astype(float) if value.dtype == bool else value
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
        if is_lag(name):
            raise lag_error(name, *variable.sources[:1])
        raise DataError(
            f"The formula's term {name} is missing or undefined in {count:,} rows. Make it a "
            "column of data, to have those rows dropped."
        )
    return column


def _role(value: pd.Series | Floats, variable: Variable, role: str, whole: pd.Series) -> Floats:
    name = variable.label
    if not isinstance(value, pd.Series):
        raise DataError(
            f"The {role} {name} has {value.shape[1]} columns, and must have one. The curve can "
            "take any shape, so it needs no polynomial or spline."
        )
    numbers = as_numbers(value, variable, role, whole)
    validity.check_finite(numbers, name)
    return without_rounding(numbers) if role == "dose" else numbers
