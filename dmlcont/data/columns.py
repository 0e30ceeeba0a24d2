"""Columns of any dtype as one of a few plain kinds, and those as numbers or categories."""

from decimal import Decimal
from numbers import Integral, Real

import numpy as np
import pandas as pd
from pandas.api import types

from dmlcont.arrays import Floats, Ints
from dmlcont.data import categories
from dmlcont.data.rounding import single_labels
from dmlcont.errors import DataError
from dmlcont.formula.factors import as_category, decoded, level_text
from dmlcont.formula.operators import LARGEST_EXACT
from dmlcont.formula.variables import Variable
from dmlcont.language import literal, say

R_INTEGER_NA = -(2**31)  # how reticulate hands one over


def normalise(column: pd.Series, name: str) -> pd.Series:
    """Copy a column as floats, text objects, categories, dates or durations, with a plain index.

    Booleans become 0 and 1, and integers become floats, which do not overflow.
    """
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":  # the common, quick case
        return _floats(column.to_numpy().astype(float, copy=False))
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
    values = values.copy()
    values[values == R_INTEGER_NA] = np.nan
    return pd.Series(values, copy=False)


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
    text = [decoded(v).strip() if ok else None for v, ok in zip(column, known, strict=True)]
    return pd.Series(text, dtype=object)


def exact_form(column: pd.Series, normal: pd.Series) -> pd.Series | None:
    """Return a logical as booleans, or a long identifier as Python's integers; or else None.

    `normal` is the column normalised. Rows that are missing there hold any value here.
    """
    if normal.dtype.kind != "f":
        return None
    if types.is_bool_dtype(column) or (
        column.dtype == object and types.infer_dtype(column) == "boolean"
    ):
        return normal == 1
    if types.is_float_dtype(column) or not np.any(np.abs(normal.to_numpy()) >= LARGEST_EXACT):
        return None
    values = column.astype(object).where(np.isfinite(normal).to_numpy(), 0)
    if not all(isinstance(value, Integral) or value == int(value) for value in values):
        return None
    return pd.Series([int(value) for value in values], dtype=object)


def label_codes(column: pd.Series, name: str) -> Ints:
    """Give each label a code, and missing or blank ones -1. Text is read as a covariate's is."""
    normal = normalise(column, name)
    exact = exact_form(column, normal)
    codes, labels = pd.factorize(normal if exact is None else exact)
    if normal.dtype.kind == "f" and exact is None and (labels.to_numpy() % 1).any():
        codes = np.append(pd.factorize(single_labels(labels.to_numpy()))[0], -1)[codes]
    if normal.dtype.kind == "O":
        # Stata and SPSS have no missing text but the empty one, which files pad in many ways.
        texts = pd.Series([level_text(label) or None for label in labels], dtype=object)
        merged = pd.factorize(texts)[0]
        codes = np.append(merged, -1)[codes]
    return np.where(normal.isna(), -1, codes)


def as_days(column: pd.Series) -> Floats:
    """Return durations in days, or dates as days since 1970."""
    if column.dtype.kind == "M":
        epoch = pd.Timestamp(0, tz="UTC" if column.dt.tz else None)
        column = column - epoch.as_unit(column.dt.unit)
    return (column.dt.total_seconds() / 86_400).to_numpy(dtype=float)


def as_covariate(
    column: pd.Series, variable: Variable, whole: pd.Series
) -> Floats | pd.Categorical:
    """Return numbers, or categories, which are checked since the user did not ask for them.

    `whole` has the dropped rows too, one of which may be what made the column text.
    """
    if column.dtype.kind in "mM":
        return as_days(column)
    if column.dtype.kind == "f":
        return column.to_numpy()
    category = as_category(column)
    if column.dtype == object:
        categories.refuse_numbers_as_text(whole, category, variable)
    else:
        categories.refuse_labelled_numbers(column, variable)
    categories.refuse_identifier(column, category, variable)
    return category


def as_numbers(
    column: pd.Series, variable: Variable, role: str, whole: pd.Series | None = None
) -> Floats:
    """Return a column that must be numeric: the outcome, a dose or the weights."""
    if column.dtype.kind == "f":
        return column.to_numpy()
    name, code = variable.label, variable.in_data
    if column.dtype.kind in "mM":
        days = say("days" if column.dtype.kind == "m" else "days since", code)
        raise DataError(
            f"The {role} {name} holds dates or durations. Convert it to a number, in the unit "
            f"that you want, such as with {days}."
        )
    kind = "text" if column.dtype == object else "categories"
    category = as_category(column)
    levels = list(category.categories)
    if date := categories.a_date(levels):
        raise DataError(
            f"The {role} {name} is text that looks like dates, such as {date!r}. "
            f"{categories.convert_dates(variable)} Then turn it into a number, in the unit that "
            f"you want, such as with {say('days since', code)}."
        )
    if kind == "categories" and (
        found := categories.labelled_numbers(column.cat.categories, 2, variable)
    ):
        raise DataError(f"The {role} {name} {' '.join(found)}")
    remedy = categories.convert_numbers(column if whole is None else whole, variable)
    if role == "outcome" and len(levels) == 2:
        remedy = f"For a 0/1 outcome, write I({variable.written} == {literal(levels[1])})."
    elif kind == "categories":
        remedy += f" From Stata or SPSS, {say('read labels as numbers')}."
    shown = categories.examples(column if whole is None else whole)
    raise DataError(
        f"The {role} {name} holds {kind}, such as {shown}, and must hold numbers. {remedy}"
    )
