"""Choosing a rollout's comparisons, and counting the units that they use and leave out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data.panel import Panel
from dmlcont.data.rollout import LEAST_CONTROLS, Cohort, Comparisons
from dmlcont.errors import DataError
from dmlcont.language import argument

MAX_EVENTS = 500  # their covariance, for each dose, is kept in the result
MAX_CELLS = 50_000  # each is a regression
MAX_WORK = 10**9  # units times cells, which is several minutes
MAX_CHANGES = 10**8  # units times event times; a fit holds about six such arrays


@dataclass(frozen=True)
class Usage:
    """What the cells hold."""

    n_after: Ints  # (n,) each unit's number of cells from its start on
    total_change: Floats  # (n,) over those
    seen: Bools  # (n, T) the outcomes that enter
    events: tuple[float, ...]

    @classmethod
    def of(cls, comparisons: Comparisons) -> "Usage":
        n_units, events = len(comparisons.start), set()
        n_after, total = np.zeros(n_units, dtype=np.intp), np.zeros(n_units)
        seen = np.zeros(comparisons.outcome.shape, dtype=bool)
        for cohort in comparisons.cohorts:
            for cell in comparisons.cells(cohort):
                events.add(cell.event)
                for units in (cell.treated, cell.controls):
                    seen[units, cell.period] = seen[units, cohort.base] = True
                if cell.event >= 0:
                    n_after[cell.treated] += 1
                    total[cell.treated] += comparisons.change(cell, cell.treated)
        return cls(n_after, total, seen, tuple(sorted(events)))


def find_cohorts(
    panel: Panel, periods: Floats, start: Floats, complete: Bools, varying: bool
) -> tuple[Cohort, ...]:
    """List the starts that have a period before them.

    Each cohort's `rows` are rows of the data, among those with `complete` covariates.
    """
    starts, first = (
        np.unique(start[np.isfinite(start) & (start > periods[0])]),
        panel.first(complete),
    )
    _check_size(len(starts) * len(start), MAX_CHANGES, "units times starts")
    cohorts = []
    for tick in starts.tolist():
        base = int(np.searchsorted(periods, tick)) - 1
        rows = np.where(panel.tick[first] <= periods[base], first, -1)
        if varying:
            rows = panel.latest(complete, periods[base])
        cohorts.append(Cohort(tick, base, np.where(start >= tick, rows, -1)))
    return tuple(cohorts)


def settle(comparisons: Comparisons) -> tuple[Comparisons, Usage]:
    """Keep the units that have a cell from their start on, and their cohorts."""
    starts = np.array([cohort.start for cohort in comparisons.cohorts])
    _check_size(len(starts) * len(comparisons.periods), 100 * MAX_CELLS, "starts times periods")
    events = np.round(comparisons.periods - starts[:, None], 9)
    events = events[(comparisons.window[0] <= events) & (events <= comparisons.window[1])]
    n_units, n_events = len(comparisons.start), len(np.unique(events))
    _check_size(n_events, MAX_EVENTS, "event times")
    _check_size(len(events), MAX_CELLS, "pairs of a start and a period")
    _check_size(len(events) * n_units, MAX_WORK, "units times pairs of a start and a period")
    _check_size(n_events * n_units, MAX_CHANGES, "units times event times")

    treated = Usage.of(comparisons).n_after > 0
    kept = tuple(c for c in comparisons.cohorts if np.any(comparisons.start[treated] == c.start))
    comparisons = replace(comparisons, cohorts=kept, eligible=treated)
    return comparisons, Usage.of(comparisons)


def lacking_controls(comparisons: Comparisons) -> None:
    """Refuse never-treated controls where only those that are not yet treated can serve."""
    others = replace(comparisons, controls="not_yet")
    if comparisons.controls == "never" and Usage.of(others).n_after.any():
        raise DataError(
            f"Fewer than {LEAST_CONTROLS} independent units are never treated, which is too few to "
            f"compare with. Pass {argument('controls', 'not_yet')}, to use the units that start "
            "later too."
        )


def left_out(panel: Panel, comparisons: Comparisons, usage: Usage) -> Iterator[str]:
    """Word the warnings about treated units that have no change to compare."""
    periods, start, seen = comparisons.periods, comparisons.start, ~np.isnan(comparisons.outcome)
    lost = np.isfinite(start) & (usage.n_after == 0) & seen.any(axis=1)
    always = lost & (periods[seen.argmax(axis=1)] >= start)
    if comparisons.controls == "none" and (idle := np.isinf(start) & seen.any(axis=1)).any():
        yield (
            f"Dropped {panel.named(np.flatnonzero(idle))}: never treated, they are too few to "
            f"compare with, which takes {LEAST_CONTROLS} independent ones. The effects are "
            "therefore differences between doses."
        )
    if always.any():
        yield (
            f"Dropped {panel.named(np.flatnonzero(always))}: treated from the first period seen, "
            "they have no period before the start to compare with."
        )
    if (gaps := lost & ~always & ~uncompared(comparisons, usage)).any():
        yield (
            f"The effects leave out {panel.named(np.flatnonzero(gaps))}, for lack of the outcome "
            "or the covariates in the period before the start, or of any outcome after it. The "
            "estimates describe the other treated units."
        )


def uncompared(comparisons: Comparisons, usage: Usage) -> Bools:
    """Mark the units that start after all the cohorts that have controls."""
    last = max(cohort.start for cohort in comparisons.cohorts)
    return np.isfinite(comparisons.start) & (comparisons.start > last) & usage.seen.any(axis=1)


def _check_size(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DataError(
            f"This panel has {count:,} {what}, and the limit is {limit:,}. Average over longer "
            f"periods, or pass fewer event times, as in {argument('window', (-12, 12))}."
        )
