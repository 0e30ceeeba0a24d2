"""Periods that are written as codes, such as 202012 and 202101, which are not evenly spaced."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.data.clock import YEARS, Clock
from dmlcont.data.levels import Levels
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


def in_periods(effect: Levels) -> Levels:
    """Count the periods of any codes in which an effect has slopes."""
    columns = {name: pd.Series(values) for name, values in effect.slopes.items()}
    clocks = {name: calendar_of(column, name) for name, column in columns.items()}
    counted = {name: clock.ticks(columns[name]) for name, clock in clocks.items() if clock}
    return replace(effect, slopes={**effect.slopes, **counted})


def coded_trends(parsed: Formula, columns: Mapping[str, pd.Series]) -> Iterator[str]:
    """Word a warning for each covariate or trend that takes such codes as numbers."""
    numeric = (v for v in parsed.covariates.values() if v.code != "I(_0)")
    names = [v.sources[0] for v in numeric if len(v.sources) == 1 and not v.forces_categories]
    slopes = [name for effect in parsed.effects for name in effect.slopes]
    for name in dict.fromkeys([*names, *slopes]):
        column = columns[name]
        if column.dtype.kind != "f" or not column.iloc[:FIRST_LOOK].min() > 100:
            continue
        clock, known = calendar_of(column, name), np.unique(column.to_numpy())
        if (clock and name in names) or (not clock and _carries(known)):
            steps = np.diff(known) / (np.diff(clock.ticks(pd.Series(known))) if clock else 1)
            k, step = int(np.argmax(steps)), clock.step if clock else "periods"
            yield (
                f"{name} seems to hold codes of {step}, but is used as a number, so a trend in it "
                f"jumps from {known[k]:.10g} to {known[k + 1]:.10g}. That can bias the estimates. "
                f"Make it dates, or number the {step}."
                + f" If it is a quantity, write I({symbol(name)})."
                * (name in names)
            )


def _carries(known: Floats) -> bool:
    """Say whether numbers count by one, and leap only where a year would end, as 1512 to 1601."""
    steps = np.diff(known)
    before, after = known[:-1][steps != 1], known[1:][steps != 1]
    ends = [(100, (12, 52, 53)), (1000, (365, 366))]
    return 0 < len(after) < len(steps) / 2 and any(
        np.all(np.isin(before % base, last) & (after == before - before % base + base + 1))
        for base, last in ends
    )
