"""A long panel's rows by unit and period, with each unit's start and dose."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import labels
from dmlcont.data.clock import Clock
from dmlcont.data.columns import label_codes, normalise
from dmlcont.data.table import Table
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text
from dmlcont.formula.parts import Formula
from dmlcont.formula.respelling import EffectTerm
from dmlcont.language import say
from dmlcont.remedies import suggested_call

MOST_NAMED = 5
SAME_DOSE = 1e-9  # a relative difference that is rounding error


@dataclass(frozen=True)
class Panel:
    """Where each row of the data belongs. A row without a unit or a time belongs nowhere."""

    unit_name: str
    clock: Clock
    names: pd.Series  # the units' labels, row by row
    unit: Ints  # (rows,) codes 0, ..., n - 1, or -1
    tick: Floats  # (rows,) on the clock
    order: Ints  # the rows that belong somewhere, by unit and then by time
    other_call: str  # the call with fixed effects, for data that is no rollout

    @classmethod
    def of(cls, table: Table, unit: str, time: str, parsed: Formula) -> "Panel":
        """Place the rows, and refuse two in one place."""
        times = normalise(table.raw(time), time)
        if times.isna().all():
            raise DataError(f"The time {time} is missing in every row.")
        clock = Clock.of(times, time)
        codes, tick = label_codes(table.raw(unit), unit), clock.ticks(times)
        placed = np.flatnonzero((codes >= 0) & ~np.isnan(tick))
        if not len(placed):
            raise DataError(f"No row has both a unit ({unit}) and a time ({time}).")
        found = np.full(len(table), -1)
        found[placed] = labels.renumber(codes[placed])
        order = placed[np.lexsort((tick[placed], found[placed]))]
        formula = parsed.spelling.respell([], [EffectTerm((unit,)), EffectTerm((time,))])
        call = suggested_call("dml", formula, unless_given={"cluster": unit})
        panel = cls(unit, clock, table.raw(unit), found, tick, order, call)
        panel._check_rows()
        return panel

    @property
    def n_units(self) -> int:
        return labels.count(self.unit)

    def named(self, units: Ints) -> str:
        """Name some units, as in "3 units (county=12, 40, 51)"."""
        units = np.unique(units)
        rows = self.order[np.searchsorted(self.unit[self.order], units[:MOST_NAMED])]
        listed = ", ".join(level_text(name) for name in self.names.iloc[rows])
        more = ", ..." if len(units) > MOST_NAMED else ""
        return f"{len(units):,} unit{'s' * (len(units) > 1)} ({self.unit_name}={listed}{more})"

    def first(self, among: Bools) -> Ints:
        """Return each unit's earliest row among some, or -1."""
        rows, found = self.order[among[self.order]][::-1], np.full(self.n_units, -1)
        found[self.unit[rows]] = rows  # the last assignment stands
        return found

    def latest(self, among: Bools, tick: float) -> Ints:
        """Return each unit's last row among some, at or before a time, or -1."""
        rows = self.order[(among & (self.tick <= tick))[self.order]]
        found = np.full(self.n_units, -1)
        found[self.unit[rows]] = rows
        return found

    def changing(self, values: np.ndarray, among: Bools) -> Ints:
        """List the units in which some rows' values differ."""
        rows = self.order[among[self.order]]
        units, values = self.unit[rows], values[rows]
        return np.unique(units[1:][(units[1:] == units[:-1]) & (values[1:] != values[:-1])])

    def _check_rows(self) -> None:
        units, ticks = self.unit[self.order], self.tick[self.order]
        same_unit, time = units[1:] == units[:-1], self.clock.name
        cross_sections = (
            "For repeated cross-sections, average the rows of each place and period, and give the "
            "place as the unit."
        )
        if (twice := same_unit & (ticks[1:] == ticks[:-1])).any():
            raise DataError(
                f"There are two or more rows for one {time} in {self.named(units[1:][twice])}. "
                f"If a merge doubled them, use {say('without duplicates')}. {cross_sections} Or "
                f"use fixed effects: {self.other_call}."
            )
        if not same_unit.any():
            raise DataError(
                f"No unit ({self.unit_name}) is seen in two periods, so none has a change to "
                f"compare. {cross_sections}"
            )


def starts_and_doses(
    panel: Panel, table: Table, dose: Floats, name: str, start: Any
) -> tuple[Floats, Floats]:
    """Return each unit's first period and its dose, given the rows' doses, which may be NaN.

    A start that never comes is infinite, and a dose that no row gives is NaN.
    """
    known, placed = ~np.isnan(dose), panel.unit >= 0
    dosed, last = panel.first(known & (dose != 0)), panel.latest(known & (dose != 0), np.inf)
    own = np.where(dosed >= 0, dose[last], np.where(panel.first(known) >= 0, 0.0, np.nan))
    if start is None:
        starts = np.where(dosed >= 0, panel.tick[dosed], np.inf)
    else:
        starts = _given_starts(panel, table, start)
    starts[starts > panel.tick[placed].max()] = np.inf

    of_unit, begins = own[panel.unit], starts[panel.unit]
    same = np.abs(dose - of_unit) <= SAME_DOSE * np.abs(of_unit)
    # Before the start, a row may show no dose or the dose to come.
    differs = placed & known & np.isfinite(begins) & ~same & ((panel.tick >= begins) | (dose != 0))
    if differs.any():
        units = panel.unit[differs]
        row = panel.first(differs)[units.min()]
        when = "after its start" if (panel.tick >= begins)[differs].any() else "before its start"
        raise DataError(
            f"The dose {name} changes {when} in {panel.named(units)}, as between "
            f"{of_unit[row]:.10g} and {dose[row]:.10g}. Difference in differences needs one dose "
            "that starts and then stays. To study the dose that each unit began with, hold it at "
            f"that value. For a dose that keeps moving, use fixed effects: {panel.other_call}."
        )
    return starts, own


def _given_starts(panel: Panel, table: Table, start: Any) -> Floats:
    if not (isinstance(start, str) and start in table) and np.ndim(start) == 0:
        if isinstance(start, bool | np.bool_) or pd.isna(start):
            raise DataError(f"start must be a period, or a column's name; got {start!r}.")
        try:
            (period,) = panel.clock.starts(pd.Series([start]), "start", zero_is_never=False)
        except DataError:
            if isinstance(start, str):
                raise table.unknown(start) from None
            raise
        return np.full(panel.n_units, period)
    name = start if isinstance(start, str) else "start"
    column = table.raw(start) if isinstance(start, str) else table.beside(start, name)
    starts = panel.clock.starts(column, name, zero_is_never=True)
    if len(units := panel.changing(starts, known := ~np.isnan(starts))):
        raise DataError(
            f"The start ({name}) varies within {panel.named(units)}. It must be the unit's first "
            "period with the dose, the same in each of its rows. If the dose is 0 until it starts, "
            "leave start out."
        )
    first = panel.first(known)
    return np.where(first >= 0, starts[first], np.inf)
