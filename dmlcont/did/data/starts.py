"""The argument `start`, read on the panel's clock."""

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.data import Table
from dmlcont.data.clock import CALENDAR, as_numbers
from dmlcont.data.columns import normalise
from dmlcont.did.data.panel import Panel, Timing
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text


def given_starts(panel: Panel, table: Table, timing: Timing) -> Floats:
    """Return each unit's start, which is infinite for never, from one period or a column."""
    start = timing.start
    if not (isinstance(start, str) and start in table) and np.ndim(start) == 0:
        if isinstance(start, bool | np.bool_) or pd.isna(start):
            raise DataError(f"start must be a period, or a column's name; got {start!r}.")
        try:
            (period,) = _read(panel, table, pd.Series([start]), "start", zero_is_never=False)
        except DataError:
            if isinstance(start, str):
                raise table.unknown(start) from None
            raise
        return np.full(panel.n_units, period)
    name = start if isinstance(start, str) else "start"
    column = table.raw(start) if isinstance(start, str) else table.beside(start, name)
    starts = _read(panel, table, column, name, zero_is_never=True)
    if len(units := panel.changing(starts, known := ~np.isnan(starts))):
        raise DataError(
            f"The start ({name}) varies within {panel.named(units)}. It must be the unit's first "
            "period with the dose, the same in each of its rows. If the dose is 0 until it starts, "
            "leave start out."
        )
    first = panel.first(known)
    return np.where(first >= 0, starts[first], np.inf)


def _read(panel: Panel, table: Table, given: pd.Series, name: str, zero_is_never: bool) -> Floats:
    """Read first periods. One that is missing is NaN, and one that never comes is infinite."""
    given, time = normalise(given, name), panel.clock.name
    numbers = as_numbers(given)
    never = np.isposinf(numbers) | (zero_is_never & (numbers == 0))
    dated = given.notna().to_numpy() & ~never
    found = np.where(never, np.inf, np.nan)
    found[dated] = _ticks(panel, given[dated], table.raw(time).dtype)
    if (strange := dated & ~np.isfinite(found)).any():
        raise DataError(
            f"The start ({name}) holds {level_text(given[strange].iloc[0])!r}, which is not a "
            f"period as {time} writes them. Give the first period with the dose, in the "
            f"same form as {time}."
        )
    return found


def _ticks(panel: Panel, starts: pd.Series, dtype: object) -> Floats:
    """Give a date the wave that it falls in; or else its own step, if that wave is to come.

    The times' own `dtype` may say how long each wave lasts.
    """
    clock = panel.clock
    if clock.dates is None:
        return clock.ticks(starts)
    codes, distinct = pd.factorize(starts)
    found, dates = clock.ticks(pd.Series(distinct)), clock.dates(pd.Series(distinct)).to_numpy()
    waves = panel.times.dropna().drop_duplicates()
    begins, own = pd.DatetimeIndex(clock.dates(waves)).sort_values(), np.sort(clock.ticks(waves))
    lasts = dtype.freq if isinstance(dtype, pd.PeriodDtype) else _span(begins, CALENDAR[clock.step])
    ends = (begins.to_period(lasts).end_time if lasts else begins).to_numpy()
    last = np.searchsorted(begins.to_numpy(), dates, side="right") - 1  # to have begun
    after = found + ((last >= 0) & (own[last] == found))
    return np.where((last >= 0) & (dates <= ends[last]), own[last], after)[codes]


def _span(waves: pd.DatetimeIndex, step: str) -> str | None:
    """Find the calendar unit that some dates stand for, as 1 January does for its year.

    They must all be at its first instant, and it must be their step or set two side by side. So
    waves on each 1 March are instants.
    """
    for frequency in CALENDAR.values():
        periods = waves.to_period(frequency)
        is_pace = frequency == step or 1 in np.diff(periods.asi8)
        if is_pace and (periods.start_time == waves).all():
            return frequency
    return None
