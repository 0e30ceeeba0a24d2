"""From the user's expressions and functions to each row's new dose."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.data import Reading, Table, Values
from dmlcont.data.build import read_columns
from dmlcont.data.columns import as_numbers, normalise
from dmlcont.data.rounding import without_rounding
from dmlcont.data.validity import check_finite
from dmlcont.errors import DataError
from dmlcont.estimands.shift.digest import digest
from dmlcont.formula.evaluation import evaluate
from dmlcont.formula.variables import Scope, Variable, read_variable, shape_of
from dmlcont.language import either, symbol


@dataclass(frozen=True)
class Policy:
    """A shift as the user wrote it, on the rows that the fit uses."""

    name: str
    text: str  # empty for a function
    reads: tuple[str, ...] | None  # its columns; a function's are not known
    # Takes values for the dose's column, and other columns to put in the order of `shuffled`.
    apply: Callable[[Floats, Sequence[str]], Any]
    digest: str = ""  # tells one function from another, for `pool`

    def __call__(self, column: Floats, shuffling: Sequence[str] = ()) -> Floats:
        """Return its new values, or raise an error that names it."""
        try:
            return _as_column(self.apply(column.copy(), shuffling), len(column))
        except DataError as error:
            raise refusal(self.name, error) from error
        except Exception as error:
            raise refusal(self.name, f"it failed with {type(error).__name__}: {error}") from error


@dataclass(frozen=True)
class Request:
    """The shifts, with the column that they change. The R package relies on these fields."""

    policies: tuple[Policy, ...]
    column: str
    values: Floats  # (n,) the column's own
    term: Callable[[Floats], Floats] | None  # makes the dose of it, unless it is the dose itself
    outcome: tuple[str, ...]  # the columns that no shift may read
    adjusted: tuple[str, ...]  # those of the covariates, the fixed effects and the groups
    others: tuple[str, ...]  # all the rest

    def doses(self, new: Floats, dose: Floats, label: str) -> Floats:
        """Take new values of the column to the dose as the formula has it, such as their log."""
        if self.term is None:
            return new
        # Beside the old values, so that a term such as scale(x) shows that it would undo a shift.
        before, after = np.split(self.term(np.concatenate([self.values, new])), 2)
        if not np.isfinite(after).all():
            raise DataError(
                f"it makes {label} infinite or undefined in some rows. Keep {self.column} "
                f"where that is defined, with pmax or pmin, or make {self.column} itself the dose."
            )
        if not np.allclose(before, self.term(self.values), rtol=0, atol=1e-9 * dose.std()):
            raise DataError(
                f"the dose {label} depends on the other rows' {self.column}, so a shift would "
                f"change its meaning. Make {self.column} itself the dose: a shift's effect does "
                "not depend on its units."
            )
        return np.where(new == self.values, dose, after)


@dataclass(frozen=True)
class EvaluatedElsewhere:
    """Shifts that R evaluates, given which rows are kept. The R package relies on this name."""

    request: Callable[[Bools], Request]


def refusal(name: str, cause: object) -> DataError:
    """Word an error about one shift."""
    text = str(cause).replace("The formula's term ", "")
    return DataError(f"The shift {name!r} cannot be used: {text}")


def shuffled(n_rows: int) -> np.ndarray:
    """Return a fixed order of the rows, by which to see what a function depends on."""
    return np.random.default_rng(0).permutation(n_rows)


def read_request(shifts: Any, reading: Reading, context: Mapping[str, Any]) -> Request:
    """Read the argument `shifts`, against the formula and the data."""
    parsed, table = reading.parsed, reading.values.table
    if len(parsed.doses) > 1:
        raise DataError(
            f"A shift changes one dose, and the formula has {len(parsed.doses)}. Put the others "
            "after the |, as covariates that stay as they are."
        )
    if isinstance(shifts, EvaluatedElsewhere):
        return shifts.request(reading.rows.kept)
    (dose,) = parsed.doses
    if len(dose.sources) != 1:
        raise DataError(
            f"A shift gives new values for the dose's column, and {dose.label} is made of "
            f"{' and '.join(dose.sources) or 'none'}. Make the dose one column of data."
        )
    (column,) = dose.sources
    values = reading.design.dose[:, 0]
    if dose.code is not None:
        own = reading.values.columns[column]
        values = without_rounding(as_numbers(own, Variable.of_column(column), "dose's column"))
    adjusted = [name for variable in parsed.covariates.values() for name in variable.sources]
    adjusted += [name for effect in parsed.effects for name in (*effect.columns, *effect.slopes)]
    adjusted += [reading.rows.by[0]] if reading.rows.by and reading.rows.by[0] in table else []
    # A part of the outcome may be a covariate, as the baseline is in I(after - before).
    outcome = [name for name in parsed.outcome.sources if name not in (*adjusted, column)]
    policies = (
        _of_text(name, shift, column, reading, context)
        if isinstance(shift, str)
        else replace(_of_function(name, shift, column, reading), digest=digest(shift))
        for name, shift in _named(shifts, column)
    )
    return Request(
        policies=tuple(policies),
        column=column,
        values=values,
        term=None if dose.code is None else lambda new: _term(dose, new, context),
        outcome=tuple(outcome),
        adjusted=tuple(name for name in dict.fromkeys(adjusted) if name != column),
        others=tuple(name for name in table.positions if name not in (column, *outcome, *adjusted)),
    )


def _named(shifts: Any, column: str) -> list[tuple[str, Any]]:
    usage = (
        f"Give an expression such as {symbol(column) + ' + 1'!r}, a function of the data, or a "
        "list or a dict of them."
    )
    if isinstance(shifts, Mapping):
        named = [(str(name), shift) for name, shift in shifts.items()]
    else:
        listed = shifts if isinstance(shifts, list | tuple) else [shifts]
        named = [(_name(shift, k), shift) for k, shift in enumerate(listed, 1)]
    if not named:
        raise ValueError(f"shifts is empty. {usage}")
    for name, shift in named:
        if not (isinstance(shift, str) or callable(shift)):
            raise ValueError(f"The shift {name!r} is of type {type(shift).__name__}. {usage}")
    check_names(name for name, _ in named)
    return named


def _name(shift: Any, number: int) -> str:
    if isinstance(shift, str):
        return " ".join(shift.split())
    name = getattr(shift, "__name__", "")
    return name if callable(shift) and name.isidentifier() else f"shift {number}"


def check_names(names: Iterable[str]) -> None:
    """Refuse names that could not label the rows of a table."""
    seen = set()
    for name in names:
        if not name.strip():
            raise ValueError("A shift, or its name, is empty. Fill it in, or leave it out.")
        if name in seen:
            holder = either("dict", "list")
            raise ValueError(f"Two shifts are called {name!r}. Name each in a {holder}.")
        seen.add(name)


def _of_text(
    name: str, text: str, column: str, reading: Reading, context: Mapping[str, Any]
) -> Policy:
    table, text = reading.values.table, text.strip().removeprefix("~").strip()
    try:
        variable = read_variable(text, Scope(table, context))
        whole = read_columns(table, context, variable.sources)
    except DataError as error:
        raise refusal(name, error) from None
    values = Values(table, *whole, reading.rows.kept, context)
    exact = {source: each for source, each in values.exact.items() if source != column}
    for source, each in values.columns.items():
        # A comparison would read a missing value as false, and leave the row out in silence.
        if count := each.isna().sum():
            raise refusal(
                name,
                f"it reads {source}, which is missing in {count:,} of the rows used. Fill those "
                "in, or add it to the covariates to have them dropped.",
            )

    def apply(dose: Floats, shuffling: Sequence[str]) -> Any:
        def given(columns: Mapping[str, pd.Series]) -> dict[str, pd.Series]:
            return {k: _shuffle(v) if k in shuffling else v for k, v in columns.items()}

        columns = given(values.columns) | {column: pd.Series(dose)}
        found = evaluate(variable, columns, given(exact), context)
        return found.sort_index() if isinstance(found, pd.Series) else found

    return Policy(name, " ".join(text.split()), variable.sources, apply)


def _of_function(name: str, function: Callable[..., Any], column: str, reading: Reading) -> Policy:
    positions = reading.values.table.positions

    def apply(dose: Floats, shuffling: Sequence[str]) -> Any:
        frame = reading.design.rows()
        for place in (place for source in shuffling for place in positions.get(source, ())):
            frame.isetitem(place, _shuffle(frame.iloc[:, place]).array)
        frame[frame.columns[positions[column][0]] if column in positions else column] = dose
        rows = Table(pd.DataFrame(index=frame.index))
        found = function(frame)
        if isinstance(found, pd.DataFrame) and found.shape[1] == 1:
            found = found.iloc[:, 0]
        if not (isinstance(found, pd.Series) and len(found) == len(dose)):
            return found
        return rows.beside(_in_order(found, rows.frame.index), "its result")

    return Policy(name, "", None, apply)


def _in_order(values: pd.Series, index: pd.Index) -> pd.Series:
    """Undo a sort or a groupby by the rows' labels. A plain index may have been reset."""
    own = values.index
    if own.equals(index) or own.equals(pd.RangeIndex(len(own))) or own.nlevels != index.nlevels:
        return values
    is_a_shuffle = own.is_unique and index.is_unique and index.isin(own).all()
    return values.reindex(index) if is_a_shuffle else values


def _shuffle(column: pd.Series) -> pd.Series:
    return column.iloc[shuffled(len(column))].reset_index(drop=True)


def _as_column(value: Any, n_rows: int) -> Floats:
    shape = shape_of(list(value) if isinstance(value, tuple) else value)
    if shape not in ((n_rows,), (n_rows, 1)):
        gave = f"an array of shape {shape}" if len(shape) > 1 else f"a {type(value).__name__}"
        gave = f"{shape[0]:,}" if len(shape) == 1 else gave
        if shape == (1,) or (not shape and np.isscalar(value)):
            gave = (
                "one. For a cap or a floor write pmin or pmax, and not min or max. To give "
                "everyone one dose, add 0 times the dose's column"
            )
        raise DataError(
            f"it must give a value for each of the {n_rows:,} rows used, and gave {gave}."
        )
    given = value if isinstance(value, pd.Series) else pd.Series(np.ravel(value))
    column = normalise(given, "its result")
    if column.dtype.kind != "f" or pd.api.types.is_bool_dtype(given):
        raise DataError(
            f"it must give new doses, as numbers, and gave values such as {given.iloc[0]}. To "
            "change only some rows, write ifelse(condition, new dose, old dose)."
        )
    new = column.to_numpy()
    for fault, rows in (("missing", np.isnan(new)), ("infinite", np.isinf(new))):
        if rows.any():
            raise DataError(
                f"its result is {fault} in {rows.sum():,} rows. Give every row a new dose, which "
                "is its own if it is to stay."
            )
    check_finite(new, "its result")
    return new


def _term(dose: Variable, values: Floats, context: Mapping[str, Any]) -> Floats:
    """Evaluate the dose's term; all of it is NaN if any row's is undefined."""
    with suppress(DataError):
        found = evaluate(dose, {dose.sources[0]: pd.Series(values)}, {}, context)
        return np.asarray(found, dtype=float).ravel()
    return np.full(len(values), np.nan)
