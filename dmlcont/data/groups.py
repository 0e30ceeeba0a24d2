"""The groups of the argument `by`."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text

MAX_GROUPS = 20

Level = bool | int | float | str


@dataclass(frozen=True)
class Groups:
    """Each row's group, as a position in `levels`."""

    name: str
    levels: tuple[Level, ...]
    codes: Ints

    @classmethod
    def of(cls, name: str, column: pd.Series, codes: Ints) -> "Groups":
        """Order the labels of the rows used: a categorical's as it does, and others by value."""
        _, first, codes = np.unique(codes, return_index=True, return_inverse=True)
        if not 1 < len(first) <= MAX_GROUPS:
            remedy = "Merge some, or cut a number into a few bands." if len(first) > 1 else ""
            raise DataError(
                f"by needs 2 to {MAX_GROUPS} groups, and {name} has {len(first):,} in the rows "
                f"used. {remedy or 'Leave by out.'}"
            )
        levels = [_level(column[codes == k].unique().tolist()) for k in range(len(first))]
        keys: list[Any] = [(isinstance(level, str), level) for level in levels]
        if isinstance(column.dtype, pd.CategoricalDtype):
            keys = column.cat.codes.iloc[first].tolist()
        order = sorted(range(len(levels)), key=keys.__getitem__)
        return cls(name, tuple(levels[k] for k in order), np.argsort(order)[codes])

    def dummies(self) -> dict[str, Floats]:
        """Return an indicator of each group but the first, by name."""
        return {
            f"{self.name}[T.{level}]": (self.codes == k).astype(float)
            for k, level in enumerate(self.levels)
            if k
        }


def _level(spellings: list[Any]) -> Level:
    """Name a group as the data does; or, where that has several forms, by the one they share."""
    forms = list(dict.fromkeys(map(_plain, spellings)))
    return forms[0] if len(forms) == 1 else level_text(spellings[0])


def _plain(value: Any) -> Level:
    """Return a label as a value that a saved file can hold."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real) and np.isfinite(number := float(value)):
        return int(number) if number.is_integer() else number
    return str(value).strip()
