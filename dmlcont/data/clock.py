"""A column of periods as numbers, whose differences count the steps between them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.data import categories
from dmlcont.errors import DataError
from dmlcont.fixed_effects import Levels
from dmlcont.formula.factors import level_text
from dmlcont.formula.variables import Variable

CALENDAR = {"years": "Y", "quarters": "Q", "months": "M", "weeks": "W", "days": "D", "seconds": "s"}
YEARS = (1800, 2200)  # in which 200107 is taken for a month, and 20013 for a quarter
CODES = {"months": (100, 12), "quarters": (10, 4), "weeks": (100, 53)}  # base, and parts of a year
ROUNDED = 0.1  # of a step: how far a time such as 2001.083 may lie from a whole number of steps
DIGIT = 0.02  # of a code's last digit: how far single precision may move 2001.07
MOST_WEEKS = 4  # between waves such as 2001.48 and 2001.52, for them to be codes of weeks

FIRST_LOOK = 50  # rows, which rule out nearly every other column


@dataclass(frozen=True)
class Clock:
    """Reads times on the scale of one column."""

    name: str
    ticks: Callable[[pd.Series], Floats]  # of a normalised column; NaN for what is not a time
    step: str = ""  # what it counts, if not the column's own units
    dates: Callable[[pd.Series], pd.Series] | None = None  # reads them as dates, if they are

    @classmethod
    def of(cls, times: pd.Series, name: str) -> "Clock":
        """Find the clock of a normalised column."""
        known = times.dropna().drop_duplicates()
        if times.dtype.kind == "M":
            return _calendar(known, name, _dates)
        if times.dtype.kind == "m":
            return cls(name, _days, "days")
        if not np.isnan(numbers := as_numbers(known)).any():
            return _counting(np.unique(numbers), name)
        if isinstance(times.dtype, pd.CategoricalDtype) and times.cat.ordered:
            places = {level_text(level): k for k, level in enumerate(times.cat.categories)}
            return cls(name, partial(_places, places), "periods")
        remedy = "Make it numbers, dates or ordered categories."
        if categories.a_date([level_text(level) for level in known]):
            remedy = categories.convert_dates(Variable.of_column(name))
        raise DataError(
            f"The time {name} holds labels such as {categories.examples(times)}, which have no "
            f"order. {remedy}"
        )


def as_numbers(values: pd.Series) -> Floats:
    """Read a normalised column as numbers, with NaN for anything else."""
    if values.dtype.kind in "mM":
        return np.full(len(values), np.nan)
    if values.dtype.kind != "f":
        values = pd.to_numeric(values.astype(object), errors="coerce")
    return values.to_numpy(dtype=float)


def _days(values: pd.Series) -> Floats:
    if values.dtype.kind != "m":
        return np.full(len(values), np.nan)
    return (values / pd.Timedelta(days=1)).to_numpy(dtype=float)


def _places(places: dict[str, int], values: pd.Series) -> Floats:
    return values.astype(object).map(level_text).map(places).to_numpy(dtype=float)


def _dates(values: pd.Series) -> pd.Series:
    """Return dates as the clock on the wall shows them. Text must be in ISO form."""
    if values.dtype.kind == "O":
        values = pd.to_datetime(values.astype(object), format="ISO8601", errors="coerce")
    if values.dtype.kind != "M":
        return pd.Series(pd.NaT, index=values.index, dtype="datetime64[ns]")
    return values.dt.tz_localize(None)


def _coded_dates(values: pd.Series) -> pd.Series:
    texts = pd.Series(as_numbers(values)).map(level_text)
    return pd.to_datetime(texts, format="%Y%m%d", errors="coerce")


def _calendar(known: pd.Series, name: str, read: Callable[[pd.Series], pd.Series]) -> Clock:
    """Count in the longest step that keeps the periods apart, since months differ in length."""

    def ticks(frequency: str, values: pd.Series) -> Floats:
        codes, distinct = pd.factorize(values)
        periods = pd.PeriodIndex(read(pd.Series(distinct)), freq=frequency)
        return np.append(np.where(periods.isna(), np.nan, periods.asi8), np.nan)[codes]

    for step, frequency in CALENDAR.items():
        if len(np.unique(ticks(frequency, known))) == len(known):
            return Clock(name, partial(ticks, frequency), step, dates=read)
    raise DataError(f"The time {name} has periods that are under a second apart. Number them.")


def _counting(known: Floats, name: str) -> Clock:
    if not np.isfinite(known).all():
        raise DataError(f"The time {name} is infinite in some rows. Correct those values.")
    if (known % 1).any():
        return _fractional(known, name)
    eight_digits = YEARS[0] <= known[0] / 10**4 and known[-1] / 10**4 <= YEARS[1]
    if eight_digits and _coded_dates(pd.Series(known)).notna().all():
        return _calendar(pd.Series(known), name, _coded_dates)
    return _year_codes(known, name) or Clock(name, partial(_steps, 0.0, 1.0, 0.0))


def _year_codes(known: Floats, name: str) -> Clock | None:
    """Read whole numbers that are a year and then its month, its quarter or its week."""
    for step, (base, count) in CODES.items():
        years, parts = np.divmod(known, base)
        is_code = YEARS[0] <= years[0] < years[-1] <= YEARS[1]
        if is_code and np.all((parts >= 1) & (parts <= count)):
            if step == "weeks":  # a year has 52 or 53 of them
                return Clock(name, partial(_ranks, known), "periods")
            return Clock(name, partial(_parts_of_years, base, count), step)
    return None


def _decimal_codes(known: Floats, name: str) -> Clock | None:
    """Read such codes where a point follows the year, as in 2001.07 for July.

    Fractions of a year look the same. They are meant where every wave has the same one, and where
    the waves would be weeks that lie over a month apart, as 2001.25 and 2001.5 would.
    """
    for base in (10, 100):
        whole = partial(_steps, 0.0, 1 / base, DIGIT)
        codes = whole(pd.Series(known))
        if not np.isnan(codes).any() and (clock := _year_codes(codes, name)):
            are_sparse_weeks = clock.step not in CODES and np.median(np.diff(codes)) > MOST_WEEKS
            if are_sparse_weeks or np.ptp(codes % base) == 0:
                return None
            of_codes: Callable[[Floats], Any] = partial(np.searchsorted, codes)
            if clock.step in CODES:
                of_codes = partial(_next_parts, *CODES[clock.step])
            return replace(clock, ticks=partial(_of_codes, whole, of_codes))
    return None


def _of_codes(
    whole: Callable[[pd.Series], Floats], ticks: Callable[[Floats], Any], values: pd.Series
) -> Floats:
    codes = whole(values)
    return np.where(np.isnan(codes), np.nan, ticks(codes))


def _next_parts(base: int, count: int, codes: Floats) -> Floats:
    """Count to the first month or quarter on or after each code, which may be a bare year."""
    years, parts = np.divmod(codes, base)
    return years * count + np.clip(parts, 1, count + 1)


def _fractional(known: Floats, name: str) -> Clock:
    """Count the steps of times such as 2001.25, whose differences would not be exactly equal."""
    if len(known) > 1:
        is_even = np.ptp(np.diff(known)) <= 2 * ROUNDED * np.diff(known).min()
        if not is_even and (clock := _decimal_codes(known, name)):
            return clock
        counts = np.r_[0, np.cumsum(np.round(np.diff(known) / np.diff(known).min()))]
        ticks = partial(_steps, known[0], np.ptp(known) / counts[-1], ROUNDED)
        if not np.isnan(ticks(pd.Series(known))).any():
            return Clock(name, ticks, "periods")
    return Clock(name, as_numbers)


def _steps(first: float, step: float, slack: float, values: pd.Series) -> Floats:
    counts = (as_numbers(values) - first) / step
    return np.where(np.abs(counts - np.round(counts)) <= slack, np.round(counts), np.nan)


def _parts_of_years(base: int, count: int, values: pd.Series) -> Floats:
    years, parts = np.divmod(as_numbers(values), base)
    return np.where((years >= YEARS[0]) & (parts >= 1), years * count + parts, np.nan)


def _ranks(known: Floats, values: pd.Series) -> Floats:
    numbers = as_numbers(values)
    return np.where(numbers >= 100 * YEARS[0], np.searchsorted(known, numbers), np.nan)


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
