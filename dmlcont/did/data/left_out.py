"""The rows, units and periods that a rollout leaves out, each with its reason."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Rows
from dmlcont.did.data.adoption import Adoption
from dmlcont.did.data.cohorts import Usage
from dmlcont.did.data.panel import Panel, Timing
from dmlcont.did.data.rollout import LEAST_CONTROLS, Comparisons, Unused
from dmlcont.errors import Caution, DataError
from dmlcont.language import argument


class Ledger:
    """Gives each unused row of the data the first reason that applies to it."""

    def __init__(self, whole: Panel, rows: Rows, panel: Panel, periods: Floats) -> None:
        """`whole` has all the units, and `panel` those that have a row kept."""
        self.whole, self.panel, self.periods = whole, panel, periods
        self._kept = np.flatnonzero(rows.kept)
        self._cells = panel.unit[rows.kept], np.searchsorted(periods, panel.tick[rows.kept])
        missing = rows.tally.incomplete
        causes = ["a missing value"] * bool(missing)
        causes += ["a weight of zero"] * bool(np.sum(~rows.kept) > missing)
        self._reasons, self._codes = [f"with {' or '.join(causes)}"], np.where(rows.kept, -1, 0)

    def enter(self, cells: Bools, reason: str) -> None:
        """Record a reason for the rows in some cells (n, T), or of some units (n, 1)."""
        shape = self.panel.n_units, len(self.periods)
        rows = self._kept[np.broadcast_to(cells, shape)[self._cells]]
        self._codes[rows[self._codes[rows] < 0]] = len(self._reasons)
        self._reasons.append(reason)

    def unused(self) -> tuple[Unused, ...]:
        """Count them. A unit or a period that goes whole counts under its commonest reason."""
        ticks = self.whole.tick
        period = np.where(np.isnan(ticks), -1, np.unique(ticks, return_inverse=True)[1])
        rows = np.bincount(self._codes + 1, minlength=len(self._reasons) + 1)[1:]
        units, periods = self._gone(self.whole.unit), self._gone(period)
        return tuple(
            Unused(reason, n_rows=int(rows[k]), n_units=int(units[k]), n_periods=int(periods[k]))
            for k, reason in enumerate(self._reasons)
            if rows[k]
        )

    def _gone(self, labels: Ints) -> Ints:
        table = np.zeros((labels.max() + 1, len(self._reasons) + 1), dtype=np.int32)
        np.add.at(table, (labels[labels >= 0], self._codes[labels >= 0] + 1), 1)
        return np.bincount(table[table[:, 0] == 0, 1:].argmax(axis=1), minlength=len(self._reasons))


def drop_unusable(
    ledger: Ledger,
    outcome: Floats,
    adoption: Adoption,
    complete: Bools,
    dose: str,
    timing: Timing,
    missing: str,
) -> list[Caution]:
    """Blank the outcomes that no comparison may use, and return the warnings."""
    panel, notes = ledger.panel, []
    first, earliest = panel.first(complete), panel.tick[panel.first(panel.unit >= 0)]
    too_late = (panel.tick[first] >= adoption.onset) & (earliest < adoption.onset)
    no_dose = np.isnan(adoption.dose) & (np.isfinite(adoption.start) | timing.match_dose)
    for what, lacks in [
        (f"a dose ({dose})", no_dose),
        ("a row with every covariate, before any start", (first < 0) | too_late),
    ]:
        if not len(units := np.flatnonzero(lacks & ~np.isnan(outcome).all(axis=1))):
            continue
        outcome[units] = np.nan
        if missing == "raise" or np.isnan(outcome).all():
            raise DataError(
                f"There is no {what.removeprefix('a ')} for {panel.named(units)}. Impute the "
                f"values, or leave out a covariate that is often missing."
            )
        ledger.enter(lacks[:, None], f"of units that lack {what}")
        notes.append(
            Caution.of(
                "incomplete_units",
                f"Dropped {panel.named(units)} for lack of {what}. The estimates describe the "
                "remaining units, and are biased if those differ from the rest.",
                "Impute the missing values, or leave out a covariate that is often missing.",
                about=what,
                n_units=len(units),
            )
        )
    if timing.match_dose and (undosed := adoption.dose == 0).any():
        outcome[undosed] = np.nan
        ledger.enter(undosed[:, None], "of controls that have no dose to match")
        notes.append(
            Caution.of(
                "controls_without_dose",
                f"Dropped {panel.named(np.flatnonzero(undosed))} whose {dose} is 0, since "
                f"{argument('match_dose', True)} compares with controls that have a dose.",
                "If 0 only says that they are untreated, give them the dose that they would have "
                "had.",
                n_units=undosed.sum(),
            )
        )
    if adoption.second_onset is not None:
        later = ledger.periods >= adoption.second_onset[:, None]
        outcome[later] = np.nan
        early = ", or that may anticipate it" * bool(timing.anticipation)
        ledger.enter(later, f"from a second change of {dose} on{early}")
    return notes


def late_covariates(panel: Panel, asked: Comparisons, missing: str) -> list[Caution]:
    """Word a warning, or refuse, if controls lack their covariates in some base period."""
    periods, late, bases, filled = asked.periods, np.zeros(len(asked.start), dtype=bool), [], []
    for cohort in asked.cohorts:
        horizon = periods[-1] if asked.controls == "never" else cohort.onset
        seen = ~np.isnan(asked.outcome[:, cohort.base])
        if (lacks := seen & (asked.onset > horizon) & (cohort.rows < 0)).any():
            late |= lacks
            bases.append(periods[cohort.base])
            filled.append((cohort, replace(cohort, rows=np.where(lacks, 0, cohort.rows))))
    if not filled:
        return []
    cohorts, ticks = [], []
    for actual, ideal in filled:
        have, could = (
            {cell.period for cell in asked.cells(each) if cell.event >= 0}
            for each in (actual, ideal)
        )
        if have:
            ticks += [periods[period] for period in could - have]
        elif could:
            cohorts.append(periods[np.searchsorted(periods, actual.start)])
    found = (
        f"A covariate is missing in {panel.named(np.flatnonzero(late))} up to the base period "
        f"{panel.dated(bases)}, so they cannot serve as controls for the start that follows."
    )
    lost = [f"the units that start in {panel.dated(cohorts)}"] if cohorts else []
    lost += [f"some cohorts' effects in {panel.dated(ticks)}"] if ticks else []
    found += f" That leaves no controls for {', or for '.join(lost)}." * bool(lost)
    remedy = "Fill in the covariate's earlier values, or leave it out."
    note = Caution.of("late_covariates", found, remedy, n_units=late.sum())
    if missing == "raise":
        raise DataError(str(note))
    return [note]


@dataclass(frozen=True)
class Losses:
    """The units with a start whose effects are not estimated. Each is in one of the five sets."""

    panel: Panel
    comparisons: Comparisons
    usage: Usage
    always: Bools  # treated, or reacting, from the first period that they are seen in
    undated: Bools  # with a start somewhere in a gap, so that their event times are unknown
    no_base: Bools  # without the outcome or the covariates in their base period
    no_later: Bools  # without an outcome in the window, from the start on
    uncompared: Bools  # without enough controls

    @classmethod
    def of(
        cls, panel: Panel, comparisons: Comparisons, usage: Usage, complete: Bools, undated: Bools
    ) -> "Losses":
        periods, start = comparisons.periods, comparisons.start
        seen = ~np.isnan(comparisons.outcome)
        lost = np.isfinite(start) & (usage.n_after == 0) & seen.any(axis=1)
        base = np.searchsorted(periods, comparisons.onset) - 1
        ready = seen[np.arange(len(base)), base]
        ready &= panel.tick[panel.first(complete)] <= periods[base]
        always = lost & (periods[seen.argmax(axis=1)] >= comparisons.onset)
        events = np.round(periods - start[:, None], 9)
        later = np.any(seen & (events >= 0) & (events <= comparisons.window[1]), axis=1)
        rest = lost & ~always & ~undated
        return cls(
            panel=panel,
            comparisons=comparisons,
            usage=usage,
            always=always,
            undated=lost & ~always & undated,
            no_base=rest & ~ready,
            no_later=rest & ready & ~later,
            uncompared=rest & ready & later,
        )

    @cached_property
    def too_late(self) -> Bools:
        """The units that start after all the cohorts that have controls, and serve as such."""
        last = max((cohort.start for cohort in self.comparisons.cohorts), default=np.inf)
        return self.uncompared & (self.comparisons.start > last) & self.usage.seen.any(axis=1)

    def causes(self) -> Iterator[str]:
        """Say why there are few treated units."""
        for units, cause in [
            (self.always, f"are {self._treated} from the first period that they are seen in"),
            (self.undated, "lack the row before their dose changes, which would date their start"),
            (self.no_base, f"lack the outcome or the covariates in {self._bases}"),
            (self.no_later, f"have no outcome from their start on{self._in_window}"),
            (self.uncompared, f"have fewer than {LEAST_CONTROLS} independent controls"),
        ]:
            if units.any():
                yield f"Another {self._named(units)} {cause}."
        if self.no_base.any():
            yield "To take an earlier base, drop that period for all units, or pass anticipation."

    def warnings(self) -> Iterator[Caution]:
        """Word the warnings about units that have no change to compare."""
        if self._idle.any():
            yield Caution.of(
                "few_never_treated",
                f"Dropped {self._named(self._idle)}: never treated, they are too few to compare "
                f"with, which takes {LEAST_CONTROLS} independent ones that are seen before the "
                "start and after it. The effects are therefore differences between doses.",
                "For effects against no dose, add untreated units.",
                n_units=self._idle.sum(),
            )
        if self.always.any():
            yield Caution.of(
                "always_treated",
                f"Dropped {self._named(self.always)}: {self._treated} from the first period seen, "
                "they have no earlier period to compare with.",
                "To keep them, add their earlier periods.",
                n_units=self.always.sum(),
            )
        causes = [
            (self.undated, "the row before their dose changes, which would date their start"),
            (self.no_base, f"the outcome or the covariates in {self._bases}"),
            (self.no_later, f"any outcome from their start on{self._in_window}"),
            (self.uncompared & ~self.too_late, "controls"),
        ]
        lacks = [f"{self._named(of)}, for lack of {what}" for of, what in causes if of.any()]
        if lacks:
            yield Caution.of(
                "treated_left_out",
                f"The effects leave out {'; and '.join(lacks)}. The estimates describe the other "
                "treated units.",
                "To keep them, add what they lack to the data.",
                n_units=sum(units.sum() for units, _ in causes),
            )

    def enter(self, ledger: Ledger) -> None:
        """Give a reason to each row that has none, and is in no comparison."""
        comparisons, unused = self.comparisons, ~self.usage.seen
        starts, (low, high) = np.isfinite(comparisons.start)[:, None], comparisons.window
        events = np.round(comparisons.periods - comparisons.start[:, None], 9)
        bases = [cohort.base for cohort in comparisons.cohorts]
        ready = ~np.isnan(comparisons.outcome[:, bases])
        ready &= np.column_stack([cohort.rows >= 0 for cohort in comparisons.cohorts])
        for cells, reason in [
            (self.always[:, None], f"of units that are {self._treated} from their first period"),
            (self.undated[:, None], "of treated units whose start falls in a gap of their rows"),
            (self.no_base[:, None], "of treated units that lack their base period"),
            (self.no_later[:, None], "of treated units that are not seen from their start on"),
            (starts & ((events < low) | (events > high)), "outside the window"),
            (starts, "of treated units in periods that have too few controls"),
            (self._idle[:, None], "of untreated units that are too few to be controls"),
            (np.isfinite(comparisons.onset)[:, None], "of units that may react to a later start"),
            (~ready.any(axis=1, keepdims=True), "of controls that lack every base period"),
            (unused, "of controls in periods with no treated unit to compare them with"),
        ]:
            ledger.enter(unused & cells, reason)

    def _named(self, units: Bools) -> str:
        return self.panel.named(np.flatnonzero(units))

    @cached_property
    def _idle(self) -> Bools:
        comparisons = self.comparisons
        seen = ~np.isnan(comparisons.outcome).all(axis=1)
        return np.isinf(comparisons.start) & seen & (comparisons.controls == "none")

    @property
    def _treated(self) -> str:
        anticipates = np.any(self.comparisons.onset < self.comparisons.start)
        return "treated, or free to react," if anticipates else "treated"

    @property
    def _bases(self) -> str:
        periods, onsets = self.comparisons.periods, self.comparisons.onset[self.no_base]
        return f"their base period ({self.panel.dated(periods[periods.searchsorted(onsets) - 1])})"

    @property
    def _in_window(self) -> str:
        return ", within the window" * bool(np.isfinite(self.comparisons.window[1]))
