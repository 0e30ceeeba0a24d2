"""Periods that are written as codes, such as 202012 and 202101, which are not evenly spaced."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from dmlcont.data.clock import YEARS, Clock
from dmlcont.errors import DataError
from dmlcont.formula.parts import Formula
from dmlcont.language import symbol

FIRST_LOOK = 50  # rows, which rule out nearly every other column


def calendar_of(column: pd.Series, name: str) -> Clock | None:
    """Return the clock of a column of numbers, if it holds codes that jump between periods."""
    first = column.to_numpy()[:FIRST_LOOK]
    if np.any(first < YEARS[0]) or np.any(first > 10**4 * YEARS[1]):
        return None
    known = pd.Series(np.unique(column.dropna().to_numpy()))
    if len(known) < 3:  # any line goes through two periods
        return None
    try:
        clock = Clock.of(known, name)
    except DataError:
        return None
    steps = np.diff(known) / np.maximum(np.diff(clock.ticks(known)), 1e-9)
    return clock if clock.step and steps.max() > 2 * steps.min() else None


def coded_trends(parsed: Formula, columns: Mapping[str, pd.Series]) -> Iterator[str]:
    """Word a warning for each covariate that takes such codes as numbers."""
    numeric = (v for v in parsed.covariates.values() if v.code is None)
    for name in dict.fromkeys(variable.sources[0] for variable in numeric):
        column = columns[name]
        if column.dtype.kind == "f" and (clock := calendar_of(column, name)):
            known = np.unique(column.to_numpy())
            k = int(np.argmax(np.diff(known) / np.diff(clock.ticks(pd.Series(known)))))
            yield (
                f"The covariate {name} seems to hold codes of {clock.step}, but is used as a "
                f"number, so a trend in it jumps from {known[k]:.10g} to {known[k + 1]:.10g}. That "
                f"can bias the estimates. Make it dates, or number the {clock.step}. If it is a "
                f"quantity, write I({symbol(name)})."
            )
