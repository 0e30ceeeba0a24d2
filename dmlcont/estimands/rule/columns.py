"""The plain columns that a rule may ask about, cut into a few bins each."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints, quantiles
from dmlcont.data import Reading
from dmlcont.data.columns import as_days, normalise
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text

MOST_BINS = 32
R_NUMBER = re.compile(r"-?\d(\.\d+)?e[+-]\d\d")  # a factor in R calls 100000 "1e+05"


@dataclass(frozen=True)
class Binned:
    """A column as codes: of its labels, or else the number of cuts that each value exceeds."""

    name: str
    codes: Ints
    cuts: Floats
    labels: tuple[str, ...] = ()

    @property
    def count(self) -> int:
        return len(self.labels) or len(self.cuts) + 1

    @classmethod
    def of_numbers(cls, name: str, values: Floats, weights: Floats) -> "Binned":
        """Cut between all the values if they are few, and else at round numbers near quantiles."""
        marks = np.unique(values)
        if len(marks) <= MOST_BINS:
            cuts = [
                low if low == float(f"{low:.6g}") else _roundest(low, (low + high) / 2)
                for low, high in pairwise(marks.tolist())
            ]
        else:
            inner = quantiles(values, np.arange(1, 2 * MOST_BINS + 1, 2) / (2 * MOST_BINS), weights)
            cuts = [_roundest(low, high) for low, high in pairwise(inner.tolist())]
        found = np.unique(cuts)
        return cls(name, np.searchsorted(found, values), found)

    @classmethod
    def of_labels(cls, name: str, column: pd.Series) -> "Binned":
        own, texts = texts_of(column)
        keys = [label_key(text) for text in texts]
        _, first, codes = np.unique(keys, return_index=True, return_inverse=True)
        return cls(name, codes[own], np.empty(0), tuple(texts[k] for k in first))


@dataclass(frozen=True)
class PlainColumns:
    """The columns that the covariates are made of. The R package relies on this name.

    R sends its formula's terms ready made, and so passes one of these as `on`.
    """

    columns: Mapping[str, pd.Series]  # for all the rows, dropped ones included
    categorical: Collection[str]  # numbers that the formula takes as labels
    on: Any


def texts_of(column: pd.Series) -> tuple[Ints, list[str]]:
    """Return each row's code, which is −1 if it is missing, and each code's value as a label."""
    codes, values = pd.factorize(column)
    texts = (level_text(value) for value in list(values))
    return codes, [level_text(float(text)) if R_NUMBER.fullmatch(text) else text for text in texts]


def label_key(label: str) -> str:
    """Return what labels are matched by, as a file may give True back as 1, or as "TRUE"."""
    return {"true": "1", "false": "0"}.get(label.lower(), label)


def read_columns(on: Any, reading: Reading) -> tuple[list[Binned], list[Binned]]:
    """Return the columns that the rule may ask about, and all those of the covariates."""
    plain = on if isinstance(on, PlainColumns) else _plain_columns(on, reading)
    every, unfit = {}, {}
    for name, whole in plain.columns.items():
        column = normalise(whole, name)[reading.rows.kept]
        is_time = column.dtype.kind in "mM"
        if column.isna().any():
            unfit[name] = "it has missing values. Fill them in, or give them a label"
            continue
        if is_time:
            unfit[name] = "it holds dates or durations. Make it a number, such as a year"
            column = pd.Series(as_days(column))
        if pd.api.types.infer_dtype(whole) == "boolean":
            column = column.astype(bool)
        if column.dtype.kind != "f" or name in plain.categorical or column.nunique() == 2:
            every[name] = Binned.of_labels(name, column)
        else:
            every[name] = Binned.of_numbers(name, column.to_numpy(), reading.design.weights)
        if plain is not on and name not in reading.values.table:
            unfit[name] = "it is no column of data. Make it one"
    names = [name for name in every if name not in unfit] if plain.on is None else _names(plain.on)
    for name in names:
        if name in unfit:
            raise DataError(f"The rule cannot ask about {name}: {unfit[name]}.")
        if name not in every:
            listed = ", ".join(list(every)[:8]) + ", ..." * (len(every) > 8)
            raise DataError(
                f"on names {name}, which is not among the covariates' columns ({listed or 'none'})."
                " A rule asks about the plain columns behind them, as about age for log(age). Name "
                "those, or make a further column a covariate, after the |."
            )
    if not names:
        raise DataError(
            "The rule has no column to ask about. Put covariates after the formula's |, and name "
            "some of them in on, or leave on out. For the best single dose, use dml and best_dose."
        )
    return [every[name] for name in names], list(every.values())


def _plain_columns(on: Any, reading: Reading) -> PlainColumns:
    table, columns, categorical = reading.values.table, dict[str, pd.Series](), set()
    for symbol, variable in reading.parsed.covariates.items():
        for name in variable.sources:  # as the user holds it, so that True is not yet 1
            columns[name] = table.raw(name) if name in table else reading.values.whole[name]
        value = reading.coded.get(symbol)
        if isinstance(value, pd.Categorical) and len(variable.sources) == 1:
            (name,) = variable.sources
            if reading.values.columns[name].nunique() == len(value.categories):
                categorical.add(name)
    return PlainColumns(columns, categorical, on)


def _names(on: Any) -> list[str]:
    names = list(on) if isinstance(on, list | tuple | pd.Index | np.ndarray) else [on]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f"on must be a column's name, or a list of names; got {on!r:.80}.")
    return list(dict.fromkeys(map(str, names)))


def _roundest(low: float, high: float) -> float:
    """Return the number with the fewest digits from low to high."""
    if low <= 0 <= high:
        return 0.0
    rounded = (float(f"{(low + high) / 2:.{digits}g}") for digits in range(1, 18))
    return next((value for value in rounded if low <= value <= high), low)
