"""A panel in which units start a dose and then keep it, as arrays with a row for each unit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import Design
from dmlcont.inference import Sampling
from dmlcont.keys import key

LEAST_CONTROLS = 3  # independent ones; what rests on one or two has no reliable interval


@dataclass(frozen=True)
class Unused:
    """The rows that a fit leaves out for one reason, and the units and periods that go whole."""

    reason: str = key("reason")
    n_rows: int = key("n_rows")
    n_units: int = key("n_units")
    n_periods: int = key("n_periods")


@dataclass(frozen=True)
class RolloutInfo:
    """What a summary says of a rollout."""

    unit: str = key("unit")
    time: str = key("time")
    step: str = key("step")  # what event time counts, if not the units of `time`
    n_rows: int = key("n_rows")
    n_units: int = key("n_units")
    n_treated: int = key("n_treated")
    n_never: int = key("n_never")  # of the units used, those that are never treated
    # those that start too late to have controls of their own
    n_uncompared: int = key("n_uncompared")
    n_periods: int = key("n_periods")
    n_cohorts: int = key("n_cohorts")
    n_covariates: int = key("n_covariates")  # the user's, without the cohorts' columns
    controls: str = key("controls")  # "not_yet", "never", or "none" where nobody is untreated
    events: tuple[float, ...] = key("events")  # the event times that have estimates
    bases: tuple[float, ...] = key("bases")  # those of the periods that the changes start from
    varying: tuple[str, ...] = key("varying")  # covariates that change over time
    match_dose: bool = key("match_dose", False)
    anticipation: int = key("anticipation", 0)
    first_change: bool = key("first_change", False)
    # the event times before the start at which units may react
    anticipated: tuple[float, ...] = key("anticipated", ())
    unused: tuple[Unused, ...] = key("unused", ())
    n_undosed: int = key("n_undosed", 0)  # the controls that have a start, and a dose of 0
    # the treated units that lack some of their cohort's later periods
    n_partly_seen: int = key("n_partly_seen", 0)
    n_steps_down: int = key("n_steps_down", 0)
    # The codes of the warnings that are about some doses alone.
    curve_notes: tuple[str, ...] = key("curve_notes", ())

    @property
    def has_controls(self) -> bool:
        return self.controls != "none"

    def exposure_name(self, dose: str) -> str:
        """Name the dose that a control has."""
        return f"later step in {dose}" if self.first_change else dose


@dataclass(frozen=True, eq=False)
class Cohort:
    """The units that start together."""

    start: float
    onset: float  # from when they may react
    base: int  # the last period before that
    rows: Ints  # (n,) each unit's row of covariates as of that period, or -1


@dataclass(frozen=True)
class Cell:
    """A cohort in one period, with the units that are seen both then and in its base period."""

    cohort: Cohort
    period: int
    event: float
    horizon: float  # the controls' onset is after this
    treated: Ints
    controls: Ints


@dataclass(frozen=True)
class Comparisons:
    """Which units are compared with which."""

    outcome: Floats  # (n, T), NaN where a unit is not seen
    periods: Floats  # (T,) in order
    start: Floats  # (n,) infinite for a unit that is never treated
    onset: Floats  # (n,) from when it may react; infinite if that is after the data
    sampling: Sampling
    controls: str  # as in RolloutInfo
    window: tuple[float, float]
    cohorts: tuple[Cohort, ...]
    eligible: Bools  # (n,) the units that may count as treated

    def cells(self, cohort: Cohort) -> Iterator[Cell]:
        """List a cohort's cells that have enough units."""
        ready = (cohort.rows >= 0) & ~np.isnan(self.outcome[:, cohort.base])
        members = np.flatnonzero(ready & self.eligible & (self.start == cohort.start))
        later = np.flatnonzero(ready & (self.onset > cohort.onset) & (self.controls != "none"))
        for period, tick in enumerate(self.periods.tolist()):
            event = round(tick - cohort.start, 9)
            if period == cohort.base or not self.window[0] <= event <= self.window[1]:
                continue
            horizon = self.periods[-1] if self.controls == "never" else max(tick, cohort.onset)
            treated = members[~np.isnan(self.outcome[members, period])]
            seen = ~np.isnan(self.outcome[later, period])
            controls = later[seen & (self.onset[later] > horizon)]
            if len(treated) and (self.controls == "none" or self._are_enough(controls)):
                yield Cell(
                    cohort,
                    period,
                    event,
                    horizon=float(horizon),
                    treated=treated,
                    controls=controls,
                )

    def change(self, cell: Cell, units: Ints) -> Floats:
        """Return ΔY = Y_t − Y_base."""
        return self.outcome[units, cell.period] - self.outcome[units, cell.cohort.base]

    def _are_enough(self, controls: Ints) -> bool:
        counts = (len(np.unique(codes[controls])) for codes in self.sampling.clusters)
        return min(counts, default=len(controls)) >= LEAST_CONTROLS


@dataclass(frozen=True)
class TreatedUnits(Design):
    """A row for each treated unit. Its outcome is a change, which has no natural range."""

    row_noun, can_be_split = " treated units", False
    binary, outcome_range = False, (-np.inf, np.inf)

    n_period_columns: int = 0  # the last covariates, which describe the periods seen
    periods_determine_dose: bool = False
    last_shared_event: float = np.nan  # up to which the units of a cohort have the same periods

    def within_events(self) -> "TreatedUnits":
        """Leave out the periods seen, which a comparison at one event time does not need."""
        kept = slice(len(self.covariate_names) - self.n_period_columns)
        names, columns = self.covariate_names[kept], self.covariates[:, kept]
        return replace(self, covariate_names=names, covariates=columns, n_period_columns=0)


@dataclass(frozen=True)
class Rollout:
    """What the first stage of `dml_did` hands to the next."""

    comparisons: Comparisons
    covariates: Floats  # (r, p), which each cohort's `rows` point into
    covariate_names: tuple[str, ...]
    exposure: Floats  # (n,) the dose that a unit has as a control too; NaN for none
    folds: int | Ints  # of all the units
    treated: Ints  # the units that the curve is about
    n_after: Ints  # (n,) each unit's number of cells from its start on
    design: TreatedUnits  # the treated units, with their mean change as the outcome
    info: RolloutInfo
