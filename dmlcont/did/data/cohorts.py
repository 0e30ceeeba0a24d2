"""Choosing a rollout's comparisons, and counting what they use."""

from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.did.data.panel import Panel
from dmlcont.did.data.rollout import LEAST_CONTROLS, Cohort, Comparisons
from dmlcont.errors import Caution, DataError
from dmlcont.language import argument

MAX_EVENTS = 500  # their covariance, for each dose, is kept in the result
MAX_CELLS = 50_000  # each is a regression
MAX_WORK = 10**9  # units times cells, which is several minutes
MAX_MATCHED = 5 * 10**7  # the same with match_dose, which keeps some numbers for each
MAX_CHANGES = 10**8  # units times event times; a fit holds about six such arrays


@dataclass(frozen=True)
class Usage:
    """What the cells hold."""

    n_after: Ints  # (n,) each unit's number of cells from its start on
    total_change: Floats  # (n,) over those
    seen: Bools  # (n, T) the outcomes that enter
    after: Bools  # (n, T) those of a treated unit's cells from its start on
    events: tuple[float, ...]

    @classmethod
    def of(cls, comparisons: Comparisons) -> "Usage":
        total, events = np.zeros(len(comparisons.start)), set()
        seen, after = np.zeros((2, *comparisons.outcome.shape), dtype=bool)
        for cohort in comparisons.cohorts:
            for cell in comparisons.cells(cohort):
                events.add(cell.event)
                for units in (cell.treated, cell.controls):
                    seen[units, cell.period] = seen[units, cohort.base] = True
                if cell.event >= 0:
                    after[cell.treated, cell.period] = True
                    total[cell.treated] += comparisons.change(cell, cell.treated)
        return cls(
            n_after=after.sum(axis=1),
            total_change=total,
            seen=seen,
            after=after,
            events=tuple(sorted(events)),
        )


def find_cohorts(
    panel: Panel, periods: Floats, start: Floats, onset: Floats, complete: Bools, varying: bool
) -> tuple[Cohort, ...]:
    """List the starts that have a period before their onset.

    Each cohort's `rows` are rows of the data, among those with `complete` covariates.
    """
    based, first = np.isfinite(start) & (onset > periods[0]), panel.first(complete)
    starts, members = np.unique(start[based], return_index=True)
    _check_size(len(starts) * len(start), MAX_CHANGES, "units times starts")
    cohorts = []
    for tick, reacts in zip(starts.tolist(), onset[based][members].tolist(), strict=True):
        base = int(np.searchsorted(periods, reacts)) - 1
        rows = np.where(panel.tick[first] <= periods[base], first, -1)
        if varying:
            rows = panel.latest(complete, periods[base])
        cohorts.append(
            Cohort(start=tick, onset=reacts, base=base, rows=np.where(onset >= reacts, rows, -1))
        )
    return tuple(cohorts)


def keep_compared(comparisons: Comparisons, match_dose: bool) -> tuple[Comparisons, Usage]:
    """Keep the units that have a cell from their start on, and their cohorts."""
    starts = np.array([cohort.start for cohort in comparisons.cohorts])
    _check_size(len(starts) * len(comparisons.periods), 100 * MAX_CELLS, "starts times periods")
    events = np.round(comparisons.periods - starts[:, None], 9)
    events = events[(comparisons.window[0] <= events) & (events <= comparisons.window[1])]
    n_units, n_events = len(comparisons.start), len(np.unique(events))
    _check_size(n_events, MAX_EVENTS, "event times")
    _check_size(len(events), MAX_CELLS, "pairs of a start and a period")
    most_work = MAX_MATCHED if match_dose else MAX_WORK
    _check_size(len(events) * n_units, most_work, "units times pairs of a start and a period")
    _check_size(n_events * n_units, MAX_CHANGES, "units times event times")

    treated = Usage.of(comparisons).n_after > 0
    kept = tuple(c for c in comparisons.cohorts if np.any(comparisons.start[treated] == c.start))
    comparisons = replace(comparisons, cohorts=kept, eligible=treated)
    return comparisons, Usage.of(comparisons)


def lacking_controls(comparisons: Comparisons, dropped: list[Caution]) -> None:
    """Refuse never-treated controls where only those that are not yet treated can serve.

    `dropped` has the warnings about units that cannot be used.
    """
    others = replace(comparisons, controls="not_yet")
    if comparisons.controls == "never" and Usage.of(others).n_after.any():
        usable = " and can be used" * bool(dropped)
        raise DataError(
            f"Fewer than {LEAST_CONTROLS} independent units are never treated{usable}, which is "
            f"too few to compare with. {' '.join([*map(str, dropped), 'Pass'])} "
            f"{argument('controls', 'not_yet')}, to use the units that start later too."
        )


def _check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(
            f"This panel has {count:,} {what}, and the limit is {limit:,}. Average over longer "
            f"periods, or pass fewer event times, as in {argument('window', (-12, 12))}."
        )
