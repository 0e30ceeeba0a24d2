"""When each unit of a panel starts, and which dose it then has."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.data import Table
from dmlcont.data.columns import normalise
from dmlcont.data.rounding import NEGLIGIBLE, SAME_DOSE, SINGLE
from dmlcont.did.data.panel import Panel, Timing
from dmlcont.did.data.starts import given_starts
from dmlcont.errors import Caution, DataError
from dmlcont.language import argument, say
from dmlcont.remedies import suggested_call


@dataclass(frozen=True)
class Adoption:
    """Each array has shape (n,). Times are on the panel's clock, and infinite for never."""

    start: Floats  # also infinite if it is after the data
    onset: Floats  # from when the unit may react, which is its start without anticipation
    dose: Floats  # NaN if no row gives it
    exposure: Floats  # the dose that the unit has as a control; NaN for none
    undated: Bools  # under anticipation, those whose dose starts somewhere in a gap of their rows
    first_level: Floats | None = None  # from which the dose steps, with `first_change`
    second_onset: Floats | None = None  # from when the unit may react to a second change
    enters_late: Bools | None = None  # its first level is from after the first period


def with_one_dose(
    panel: Panel, table: Table, dose: Floats, name: str, timing: Timing, periods: Floats
) -> Adoption:
    """Read a dose that starts and then stays, given the rows' doses, which may be NaN."""
    known, placed = ~np.isnan(dose), panel.unit >= 0
    dosed, last = panel.first(known & (dose != 0)), panel.latest(known & (dose != 0), np.inf)
    own = np.where(dosed >= 0, dose[last], np.where(panel.first(known) >= 0, 0.0, np.nan))
    if timing.start is None:
        announced = np.where(dosed >= 0, panel.tick[dosed], np.inf)
    else:
        announced = given_starts(panel, table, timing)
    start = np.where(announced > panel.tick[placed].max(), np.inf, announced)

    of_unit, begins = own[panel.unit], start[panel.unit]
    # Before the start, a row may show no dose or the dose to come.
    differs = placed & known & ~_are_same(dose, of_unit) & ((panel.tick >= begins) | (dose != 0))
    if (refused := differs & (np.isfinite(begins) | timing.match_dose)).any():
        raise _moving_dose(panel, name, refused, dose, of_unit, begins)
    exposure = np.where((own == 0) & ~_have_real_zeros(own, announced, timing), np.nan, own)
    exposure[panel.unit[differs]] = np.nan
    earliest = announced if timing.anticipation else start
    if timing.start is None:
        earliest = _earliest(panel, known, start, periods, timing)
    onset = _onsets(earliest, periods, timing.anticipation)
    return Adoption(
        start, onset, dose=own, exposure=exposure, undated=np.isfinite(start) & (earliest < start)
    )


def from_first_change(panel: Panel, dose: Floats, timing: Timing, periods: Floats) -> Adoption:
    """Start each unit when its dose first leaves its first level, and take that step as its dose.

    This is the first-switch design of de Chaisemartin and D'Haultfœuille (2024), cut off where a
    unit switches again, so that each effect is that of one step.
    """
    known, unit = ~np.isnan(dose), panel.unit
    first = panel.first(known)
    level = np.where(first >= 0, dose[first], np.nan)
    moved = panel.first(known & ~_are_same(dose, level[unit]))
    start = np.where(moved >= 0, panel.tick[moved], np.inf)
    new_level = np.where(moved >= 0, dose[moved], level)
    again = panel.first(known & (panel.tick > start[unit]) & ~_are_same(dose, new_level[unit]))
    second = np.where(again >= 0, panel.tick[again], np.inf)
    earliest, second = (_earliest(panel, known, each, periods, timing) for each in (start, second))
    steps = _steps(level, new_level)
    return Adoption(
        start=start,
        onset=_onsets(earliest, periods, timing.anticipation),
        dose=steps,
        exposure=np.where(np.isfinite(start), steps, np.nan),  # the step to come
        undated=earliest < start,
        first_level=level,
        enters_late=panel.tick[first] > periods[0],
        second_onset=_onsets(second, periods, timing.anticipation),
    )


def contradictions(
    panel: Panel, table: Table, dose: Floats, name: str, timing: Timing, found: Adoption
) -> Iterator[Caution]:
    """Word the warnings about units whose rows' doses say one start, and `start` another."""
    if timing.start is None:
        return
    dosed, undosed = panel.first(~np.isnan(dose) & (dose != 0)), panel.first(dose == 0)
    switches = (dosed >= 0) & (undosed >= 0) & (panel.tick[undosed] < panel.tick[dosed])
    early = switches & (panel.tick[dosed] < found.onset)
    # A matched control is meant to show the dose, as in exposure times a dummy for later years.
    if early.any() and not timing.match_dose:
        yield Caution.of(
            "dose_before_start",
            f"The dose {name} switches on in {panel.named(np.flatnonzero(early))}, although their "
            "start is later, missing or 0. They serve as controls while they have the dose, which "
            "biases the effects if they are treated.",
            "Correct their start; or leave start out, to take it from the dose.",
            n_units=early.sum(),
        )
    time = panel.clock.name
    if not (isinstance(timing.start, str) and timing.start in table):
        return
    times = normalise(table.raw(time), time)
    if not (times.dtype.kind == "f" and times.min() <= 0):
        return
    zero = panel.first(table.raw(timing.start).isin([0]).to_numpy()) >= 0
    if len(units := np.flatnonzero(zero & np.isinf(found.start) & (dosed >= 0))):
        yield Caution.of(
            "start_of_zero",
            f"{timing.start} is 0 in {panel.named(units)}, which means never treated, although "
            f"they have a dose and {time} reaches 0. They serve as controls.",
            f"If the period 0 is meant, add the same number to {timing.start} and {time}. If "
            f"never is meant, make their start {say('missing')}.",
            n_units=len(units),
        )


def zero_doses(panel: Panel, name: str, found: Adoption, computed: Bools) -> Iterator[Caution]:
    """Word a warning if a dose of 0, which means none, seems to be a dose like any other.

    `computed` marks the units whose dose is a function of columns that are not 0, as log(1) is.
    """
    starts = np.isfinite(found.start)
    among_others = np.any(found.dose[starts] < 0) and np.any(found.dose[starts] > 0)
    if len(units := np.flatnonzero(starts & (found.dose == 0) & (computed | among_others))):
        yield Caution.of(
            "dose_of_zero",
            f"The dose {name} is 0 in {panel.named(units)}, although they have a start. A dose of "
            "0 means none, so they serve as controls, which biases the effects if they are "
            "treated.",
            "If so, use a dose that is not 0 for them, such as this one plus a constant. If not, "
            f"make their start {say('missing')}.",
            n_units=len(units),
        )


def late_entrants(panel: Panel, name: str, found: Adoption, seen: Bools) -> Iterator[Caution]:
    """Word a warning if units may have stepped before they entered, given the outcomes `seen`."""
    used = seen.any(axis=1)
    if found.enters_late is None or not len(units := np.flatnonzero(found.enters_late & used)):
        return
    n_never = int(np.isinf(found.start[units]).sum())
    yield Caution.of(
        "late_entry",
        f"The dose {name} is first seen after the first period in {panel.named(units)}, so an "
        f"earlier step cannot be seen. They count as untreated until it changes, and {n_never:,} "
        "of them as never treated. That assumes that they took no step before they entered, or "
        "that its effect no longer changes.",
        "Add their earlier rows with the dose, even without the outcome; or drop these units.",
        n_units=len(units),
        n_never=n_never,
    )


def _have_real_zeros(dose: Floats, start: Floats, timing: Timing) -> Bools:
    """Mark the units for which a dose of 0 would be an exposure like any other.

    If no unit without a start has a dose, their 0 only says that they are never treated.
    """
    if timing.match_dose:  # no treated unit has a dose of 0 to match
        return np.zeros(len(dose), dtype=bool)
    return np.isfinite(start) | np.nan_to_num(dose[np.isinf(start)]).any()


def _are_same(first: Floats, second: Floats) -> Bools:
    return np.abs(first - second) <= SAME_DOSE * np.abs(second)


def _steps(before: Floats, after: Floats) -> Floats:
    """Subtract levels. Steps that differ only by the levels' rounding are one dose."""
    steps = after - before
    moves = np.flatnonzero(np.nan_to_num(steps))
    levels = np.r_[before[moves], after[moves]]
    if not (levels % 1).any():
        return steps
    values, codes = np.unique(steps[moves], return_inverse=True)
    slack = min(SINGLE * np.abs(levels).max(), NEGLIGIBLE * np.abs(values).min())
    runs = np.r_[0, np.cumsum(np.diff(values) > slack)]
    leaders = values[np.searchsorted(runs, runs)]
    short = np.array([float(f"{value:.5g}") for value in leaders])
    leaders = np.where(np.abs(short - leaders) <= slack, short, leaders)
    # A lone step stays as it is, and a long chain of close ones is a dense continuous dose.
    shared = (np.bincount(runs[codes])[runs] > 1) & (np.abs(values - leaders) <= 2 * slack)
    steps[moves] = np.where(shared, leaders, values)[codes]
    return steps


def _earliest(panel: Panel, known: Bools, seen: Floats, periods: Floats, timing: Timing) -> Floats:
    """Return the first wave in which a change of dose may have come, given when it is first seen.

    That is the wave after the unit's last row with the old dose. Without anticipation a gap does no
    harm, since it takes away the unit's base period.
    """
    if not timing.anticipation:
        return seen
    before = panel.latest(known & (panel.tick < seen[panel.unit]), np.inf)
    following = np.append(periods, np.inf)[np.searchsorted(periods, panel.tick[before], "right")]
    return np.where(np.isfinite(seen) & (before >= 0), np.minimum(following, seen), seen)


def _onsets(start: Floats, periods: Floats, anticipation: int) -> Floats:
    """Go back some waves from each start. Past the data, waves come at the last pace."""
    if not anticipation:
        return start
    pace = periods[-1] - periods[-2] if len(periods) > 1 else 1.0
    ahead = np.maximum(np.ceil(np.round((start - periods[-1]) / pace, 9)) - 1, 0)
    wave = np.searchsorted(periods, start) + ahead - anticipation
    inside = np.clip(wave, 0, len(periods) - 1).astype(np.intp)
    return np.where(wave < len(periods), periods[inside], np.inf)


def _moving_dose(
    panel: Panel, name: str, rows: Bools, dose: Floats, kept: Floats, start: Floats
) -> DataError:
    """Word the refusal. The arrays have a value for each row."""
    units = panel.unit[rows]
    row = panel.first(rows)[units.min()]
    found = f"{panel.named(units)}, as between {kept[row]:.10g} and {dose[row]:.10g}"
    if np.isinf(start[rows]).all():
        return DataError(
            f"The dose {name} changes in {found}, which are never treated. "
            f"{argument('match_dose', True)} needs one dose for each control. Hold it at its value "
            "before the others' start."
        )
    when = "after its start" if (panel.tick >= start)[rows].any() else "before its start"
    steps = suggested_call(
        "dml_did", panel.formula, {"first_change": True}, without=("start", "match_dose")
    )
    return DataError(
        f"The dose {name} changes {when} in {found}. Difference in differences needs one dose "
        f"that starts and then stays. To study each unit's first step, use {steps}. For a dose "
        f"that keeps moving, use fixed effects: {panel.other_call}."
    )
