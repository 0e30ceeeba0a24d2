"""A panel's periods as numbers, whose differences are event times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.data import categories
from dmlcont.data.columns import normalise
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text
from dmlcont.formula.variables import Variable

CALENDAR = {"years": "Y", "quarters": "Q", "months": "M", "weeks": "W", "days": "D", "seconds": "s"}
YEARS = (1800, 2200)  # in which 200107 is taken for a month, and 20013 for a quarter
CODES = {"months": (100, 12), "quarters": (10, 4), "weeks": (100, 53)}  # base, and parts of a year
ROUNDED = 0.1  # of a step: how far a time such as 2001.083 may lie from a whole number of steps
DIGIT = 0.02  # of a code's last digit: how far single precision may move 2001.07


@dataclass(frozen=True)
class Clock:
    """Reads a column of times, and any start, on one scale."""

    name: str
    ticks: Callable[[pd.Series], Floats]  # of a normalised column; NaN for what is not a time
    step: str = ""  # what it counts, if not the column's own units
    of_starts: Callable[[pd.Series], Floats] | None = None  # if one can fall between two waves

    @classmethod
    def of(cls, times: pd.Series, name: str, dtype: object = None) -> "Clock":
        """Find the clock of a normalised column, given any type that it had before."""
        known = times.dropna().drop_duplicates()
        if times.dtype.kind == "M":
            span = dtype.freq if isinstance(dtype, pd.PeriodDtype) else None
            return _calendar(known, name, _dates, span)
        if times.dtype.kind == "m":
            return cls(name, _days, "days")
        if not np.isnan(numbers := _numbers(known)).any():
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

    def starts(self, given: pd.Series, name: str, zero_is_never: bool) -> Floats:
        """Read first periods. One that is missing is NaN, and one that never comes is infinite."""
        given = normalise(given, name)
        numbers = _numbers(given)
        never = np.isposinf(numbers) | (zero_is_never & (numbers == 0))
        dated = given.notna().to_numpy() & ~never
        found = np.where(never, np.inf, np.nan)
        found[dated] = (self.of_starts or self.ticks)(given[dated])
        if (strange := dated & ~np.isfinite(found)).any():
            raise DataError(
                f"The start ({name}) holds {level_text(given[strange].iloc[0])!r}, which is not a "
                f"period as {self.name} writes them. Give the first period with the dose, in the "
                f"same form as {self.name}."
            )
        return found


def _numbers(values: pd.Series) -> Floats:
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
    texts = pd.Series(_numbers(values)).map(level_text)
    return pd.to_datetime(texts, format="%Y%m%d", errors="coerce")


def _calendar(
    known: pd.Series, name: str, read: Callable[[pd.Series], pd.Series], span: Any = None
) -> Clock:
    """Count in the longest step that keeps the periods apart, since months differ in length.

    `span` is how long each wave lasts, as a frequency of pandas, if the column says so.
    """

    def ticks(frequency: str, values: pd.Series) -> Floats:
        codes, distinct = pd.factorize(values)
        periods = pd.PeriodIndex(read(pd.Series(distinct)), freq=frequency)
        return np.append(np.where(periods.isna(), np.nan, periods.asi8), np.nan)[codes]

    def of_starts(frequency: str, values: pd.Series) -> Floats:
        """Give a start the wave that it falls in; or else its own step, if that wave is to come."""
        codes, distinct = pd.factorize(values)
        found, dates = ticks(frequency, pd.Series(distinct)), read(pd.Series(distinct)).to_numpy()
        waves = known.sort_values()
        begins, own = pd.DatetimeIndex(read(waves)), ticks(frequency, waves)
        lasts = span or _span(begins, frequency)
        ends = (begins.to_period(lasts).end_time if lasts else begins).to_numpy()
        last = np.searchsorted(begins.to_numpy(), dates, side="right") - 1  # to have begun
        after = found + ((last >= 0) & (own[last] == found))
        return np.where((last >= 0) & (dates <= ends[last]), own[last], after)[codes]

    for step, frequency in CALENDAR.items():
        if len(np.unique(ticks(frequency, known))) == len(known):
            return Clock(name, partial(ticks, frequency), step, partial(of_starts, frequency))
    raise DataError(f"The time {name} has periods that are under a second apart. Number them.")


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
    """Read such codes where a point follows the year, as in 2001.07 for July."""
    for base in (10, 100):
        whole = partial(_steps, 0.0, 1 / base, DIGIT)
        codes = whole(pd.Series(known))
        if not np.isnan(codes).any() and (clock := _year_codes(codes, name)):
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
    return Clock(name, _numbers)


def _steps(first: float, step: float, slack: float, values: pd.Series) -> Floats:
    counts = (_numbers(values) - first) / step
    return np.where(np.abs(counts - np.round(counts)) <= slack, np.round(counts), np.nan)


def _parts_of_years(base: int, count: int, values: pd.Series) -> Floats:
    years, parts = np.divmod(_numbers(values), base)
    return np.where((years >= YEARS[0]) & (parts >= 1), years * count + parts, np.nan)


def _ranks(known: Floats, values: pd.Series) -> Floats:
    numbers = _numbers(values)
    return np.where(numbers >= 100 * YEARS[0], np.searchsorted(known, numbers), np.nan)
