"""The user's data behind one interface, whichever library holds it."""

from collections.abc import Mapping
from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.errors import DataError
from dmlcont.formula.operators import LARGEST_EXACT


class Table:
    """Reads columns by name, as text, and never writes to the data."""

    def __init__(self, data: Any) -> None:
        self.frame = _as_frame(data)
        if len(self.frame) == 0:
            raise DataError("data has no rows. Check the filter or the merge that made it.")
        self.positions: dict[str, list[int]] = {}
        self._read: dict[str, pd.Series] = {}
        for position, name in enumerate(self.frame.columns):
            self.positions.setdefault(str(name), []).append(position)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: object) -> bool:
        return name in self.positions

    def raw(self, name: str) -> pd.Series:
        """Return a column as the user holds it."""
        if name not in self:
            raise self.unknown(name)
        if len(self.positions[name]) > 1:
            raise DataError(
                f"data has {len(self.positions[name])} columns called {name}. Rename or drop all "
                "but one."
            )
        if name not in self._read:  # pandas is slow to pick a column by its position
            self._read[name] = self.frame.iloc[:, self.positions[name][0]]
        return self._read[name]

    def beside(self, values: Any, name: str) -> pd.Series:
        """Return values from outside the data, which must have one for each row."""
        if type(values).__module__.startswith("dask"):  # a series' index is checked like any other
            values = values.compute()
        if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
            values = values.iloc[:, 0]
        if not isinstance(values, pd.Series):
            values = _as_series(values, name)
        elif len(values) == len(self) and self._misaligned(values.index):
            raise DataError(
                f"{name} has another index than data, so its rows may be in another order. Make "
                "it a column of data, or add .to_numpy() to match the rows by position."
            )
        if len(values) != len(self):
            raise DataError(
                f"{name} has {len(values):,} values, but data has {len(self):,} rows. Give one for "
                "each row, incomplete rows included."
            )
        return values

    def _misaligned(self, index: pd.Index) -> bool:
        ours, plain = self.frame.index, pd.RangeIndex(len(self))
        if index.equals(ours):
            return False
        # A plain index claims no order, unless the data's is a shuffle of it.
        return not index.equals(plain) or set(ours) == set(plain)

    def unknown(self, name: str) -> DataError:
        """Word the error for a name that is no column."""
        if name in self.frame.index.names:
            return DataError(f"{name} is the index of data, not a column. Use data.reset_index().")
        names = list(self.positions)
        by_spelling = {known.strip().casefold(): known for known in names}
        if nearest := get_close_matches(name.casefold(), by_spelling, n=1, cutoff=0.5):
            found = by_spelling[nearest[0]]
            quoted = found if found.replace(".", "_").isidentifier() else f"`{found}`"
            return DataError(f"data has no column {name}. Did you mean {quoted}?")
        shown = ", ".join(repr(known[:60]) for known in names[:8]) + ", ..." * (len(names) > 8)
        misread = len(names) == 1 or any(known.startswith("Unnamed: ") for known in names[1:])
        remedy = " Read the file again with the right sep= or skiprows=." * misread
        return DataError(f"data has no column {name}. Its columns are {shown}.{remedy}")


def _as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return _from_columns(data)
    if type(data).__module__.startswith("dask"):  # narwhals is dropping it, and warns
        raise DataError(
            "data is a Dask frame, which only dml takes, and only with its default family. "
            "Collect it first, with data.compute()."
        )
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        is_lazy = isinstance(frame, narwhals.LazyFrame)
        found = type(data).__name__ + " that is not in memory. Collect it first" * is_lazy
        raise DataError(
            f"data is a {found}. Pass a pandas or polars frame, an Arrow "
            "table, or a dict of columns."
        )
    # Column by column, because polars' own conversion needs pyarrow.
    return _from_columns({column.name: _plain(column) for column in frame.iter_columns()}).astype(
        {name: "category" for name, kind in frame.schema.items() if _is_category(kind)}
    )


def _plain(column: Any) -> Any:
    """Return an array where one holds every digit, and otherwise a list."""
    import narwhals

    wide = column.dtype in (narwhals.Int128, narwhals.UInt128)
    whole = column.dtype.is_integer() and not wide and not column.null_count()
    return column.to_numpy() if whole or column.dtype.is_float() else column.to_list()


def _is_category(dtype: Any) -> bool:
    import narwhals

    return dtype in (narwhals.Categorical, narwhals.Enum)


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    series = {
        name: values if isinstance(values, pd.Series) else _as_series(values, f"The column {name}")
        for name, values in columns.items()
    }
    names = list(series)
    for name in names[1:]:
        if len(series[name]) != len(series[names[0]]):
            raise DataError(
                f"The columns of data differ in length: {names[0]} has {len(series[names[0]]):,} "
                f"values and {name} has {len(series[name]):,}."
            )
    indices = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(index.equals(indices[0]) for index in indices):
        raise DataError(
            "The series in data have different indices, so their rows may be in different orders. "
            "Join them in a DataFrame, or add .to_numpy() to match the rows by position."
        )
    frame = pd.DataFrame({name: values.reset_index(drop=True) for name, values in series.items()})
    return frame.set_axis(indices[0]) if indices else frame


def _as_series(values: Any, name: str) -> pd.Series:
    if not isinstance(values, list | tuple | np.ndarray | pd.api.extensions.ExtensionArray):
        values = _from_other_library(values)
    if isinstance(values, np.ndarray):
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise DataError(
                f"{name} must have one value for each row; its shape is {values.shape}."
            )
        if np.ma.is_masked(values) and values.dtype.kind in "iu":
            values = values.tolist()
    series = pd.Series(values)
    # Beside a None, pandas makes floats of integers, and long identifiers would merge.
    long = isinstance(values, list | tuple) and series.dtype.kind == "f"
    if (
        long
        and series.abs().max() >= LARGEST_EXACT
        and any(isinstance(v, Integral) for v in values)
    ):
        return pd.Series(values, dtype=object)
    return series


def _from_other_library(values: Any) -> Any:
    import narwhals

    if hasattr(values, "to_pylist"):  # Arrow's arrays
        return values.to_pylist()
    if isinstance(values, pd.Index):
        return values.array if values.nlevels == 1 else np.asarray(values)
    column = narwhals.from_native(values, pass_through=True, allow_series=True)
    return _plain(column) if isinstance(column, narwhals.Series) else np.asarray(values)
