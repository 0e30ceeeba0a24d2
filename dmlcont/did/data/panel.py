"""A long panel's rows by unit and period, and the arguments that lay it out."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Table, label_codes
from dmlcont.data.clock import Clock
from dmlcont.data.columns import normalise
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text
from dmlcont.formula.parts import Formula
from dmlcont.formula.respelling import EffectTerm
from dmlcont.language import say
from dmlcont.remedies import suggested_call

MOST_NAMED = 5


@dataclass(frozen=True)
class Timing:
    """The arguments of `dml_did` that lay out the panel and choose its comparisons."""

    unit: Any
    time: Any
    start: Any
    controls: str
    window: Any
    match_dose: bool
    anticipation: int
    first_change: bool


@dataclass(frozen=True)
class Panel:
    """Where each row of the data belongs. A row without a unit or a time belongs nowhere."""

    unit_name: str
    clock: Clock
    names: pd.Series  # the units' labels, row by row
    times: pd.Series  # the periods' labels, likewise
    unit: Ints  # (rows,) codes 0, ..., n - 1, or -1
    tick: Floats  # (rows,) on the clock
    order: Ints  # the rows that belong somewhere, by unit and then by time
    formula: str  # as a suggested call writes it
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
        own_arguments = [each.name for each in fields(Timing)]
        call = suggested_call("dml", formula, unless_given={"cluster": unit}, without=own_arguments)
        own = parsed.spelling.respell([])
        panel = cls(
            unit_name=unit,
            clock=clock,
            names=table.raw(unit),
            times=times,
            unit=found,
            tick=tick,
            order=order,
            formula=own,
            other_call=call,
        )
        panel._check_rows()
        return panel

    @property
    def n_units(self) -> int:
        return labels.count(self.unit)

    def with_units_of(self, rows: Bools) -> "Panel":
        """Keep the units that have one of some rows, in their order."""
        kept = self.first(rows) >= 0
        unit = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.unit]
        return replace(self, unit=unit, order=self.order[unit[self.order] >= 0])

    def dated(self, ticks: Sequence[float] | Floats) -> str:
        """Name some periods of the data, as in "year=2003, 2005"."""
        ticks = np.unique(ticks)
        rows = [int(np.argmax(self.tick == tick)) for tick in ticks[:MOST_NAMED]]
        listed = (level_text(time).removesuffix(" 00:00:00") for time in self.times.iloc[rows])
        return f"{self.clock.name}={', '.join(listed)}{', ...' * (len(ticks) > MOST_NAMED)}"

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
