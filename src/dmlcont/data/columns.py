"""Columns of any dtype as one of a few plain kinds, and those as numbers or categories."""

from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api import types

from dmlcont.arrays import Floats, Ints
from dmlcont.data.categories import (
    examples,
    refuse_identifier,
    refuse_numbers_as_text,
)
from dmlcont.errors import DataError
from dmlcont.formula.factors import as_category

R_INTEGER_NA = -(2**31)  # how reticulate hands one over


def normalise(column: pd.Series, name: str) -> pd.Series:
    """Copy a column as floats, text objects, categories, dates or durations, with a plain index.

    Booleans become 0 and 1, and integers become floats, which do not overflow.
    """
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.copy()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    if isinstance(column.dtype, np.dtype | pd.DatetimeTZDtype) and column.dtype.kind in "mM":
        return column.copy()
    if types.is_complex_dtype(column):
        raise DataError(f"{name} holds complex numbers. Use their real part, or their size.")
    if types.is_numeric_dtype(column) or types.is_bool_dtype(column):
        return _floats(column.to_numpy(dtype=float, na_value=np.nan))
    return _from_objects(pd.Series(column.to_numpy(dtype=object), dtype=object), name)


def _floats(values: Floats) -> pd.Series:
    return pd.Series(np.where(values == R_INTEGER_NA, np.nan, values))


def _from_objects(column: pd.Series, name: str) -> pd.Series:
    known = column.notna()
    kinds = set(map(type, column[known]))
    if all(issubclass(kind, Real | Decimal | np.bool_) for kind in kinds):
        return _floats(column.where(known, np.nan).to_numpy(dtype=float))
    inferred = types.infer_dtype(column[known])
    if inferred in ("date", "datetime", "datetime64"):
        return pd.to_datetime(column, utc=True).dt.tz_localize(None)
    if inferred in ("timedelta", "timedelta64"):
        return pd.to_timedelta(column.where(known, None))
    for kind in kinds:
        if issubclass(kind, list | dict | set | np.ndarray | complex):
            raise DataError(
                f"{name} holds a {kind.__name__} in a cell. Give each row one number or one text."
            )
    text = [str(value).strip() if ok else None for value, ok in zip(column, known, strict=True)]
    return pd.Series(text, dtype=object)


def label_codes(column: pd.Series, name: str) -> Ints:
    """Code labels in order of appearance, and give missing ones -1."""
    exact = types.is_integer_dtype(column)  # as floats, long identifiers would merge
    column = column if exact else normalise(column, name)
    codes, labels = pd.factorize(column)
    if exact and R_INTEGER_NA in list(labels):
        codes = np.where(codes == list(labels).index(R_INTEGER_NA), -1, codes)
    return codes


def as_covariate(column: pd.Series, name: str, *, forced: bool) -> Floats | pd.Categorical:
    """Return numbers or categories; `forced` says that the user asked for categories."""
    if column.dtype.kind == "M":
        epoch = pd.Timestamp(0, tz="UTC" if column.dt.tz else None)
        column = column - epoch.as_unit(column.dt.unit)
    if column.dtype.kind == "m":
        return (column.dt.total_seconds() / 86_400).to_numpy(dtype=float)
    if column.dtype.kind == "f":
        return column.to_numpy()
    category = as_category(column)
    if not forced:
        if column.dtype == object:
            refuse_numbers_as_text(category, name)
        refuse_identifier(category, name)
    return category


def as_numbers(column: pd.Series, name: str, role: str) -> Floats:
    """Return a column that must be numeric: the outcome, a dose or the weights."""
    if column.dtype.kind == "f":
        return column.to_numpy()
    if column.dtype.kind in "mM":
        raise DataError(
            f"The {role} {name} holds dates or durations. Convert it to a number, in the unit "
            "that you want, such as with .dt.days."
        )
    kind = "text" if column.dtype == object else "categories"
    category = as_category(column)
    remedy = "Convert it with pandas.to_numeric, after dealing with any other values."
    if role == "outcome" and len(category.categories) == 2 and kind == "text":
        remedy = f"For a 0/1 outcome, write I({name} == {category.categories[1]!r})."
    raise DataError(
        f"The {role} {name} holds {kind}, such as {examples(category)}, and must hold numbers. "
        + remedy
    )
