"""A formula's variables, and the sampling design, from the rows of a long panel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data import checks, labels
from dmlcont.data.build import read_columns
from dmlcont.data.columns import normalise
from dmlcont.data.missing_codes import outcome_codes
from dmlcont.data.panel import Panel, starts_and_doses
from dmlcont.data.roles import Roles
from dmlcont.data.rows import Rows, choose_rows, label_notes
from dmlcont.data.table import Table
from dmlcont.data.values import Values
from dmlcont.errors import DataError
from dmlcont.formula.parts import Formula, read_formula
from dmlcont.formula.variables import Scope, Variable
from dmlcont.sampling import Sampling


@dataclass(frozen=True)
class Timing:
    """The arguments of `dml_did` that lay out the panel, as the user gave them."""

    unit: Any
    time: Any
    start: Any
    controls: Any
    window: Any


class PanelReader:
    """Reads the formula's variables from the rows of a long panel."""

    def __init__(
        self, formula: str, table: Table, context: Mapping[str, Any], timing: Timing, roles: Roles
    ) -> None:
        self.table, self.context, self.start = table, context, timing.start
        self.formula, self.roles = formula, roles.spelt_out(table)
        layout = {"unit": timing.unit, "time": timing.time}
        for option, name in layout.items():
            if not isinstance(name, str):
                raise DataError(f"{option} must be a column's name; got {name!r:.60}.")
        if timing.unit == timing.time:
            raise DataError(f"unit and time are both {timing.unit}. Name a column for each.")
        if isinstance(timing.start, str) and timing.start in table:
            layout["start"] = timing.start
        reserved = [*self.roles.reserved(table), *layout.values()]
        self.parsed = read_formula(formula, Scope(table, context), reserved)
        _check_formula(self.parsed, layout)
        self.panel = Panel.of(table, timing.unit, timing.time, self.parsed)
        used = [name for variable in self.parsed.variables for name in variable.sources]
        self.columns, self.exact = read_columns(table, context, used)

    def values(self, rows: Bools) -> Values:
        return Values(self.table, self.columns, self.exact, rows, self.context)

    def known(self, *variables: Variable) -> Bools:
        """Mark the rows that belong to a unit and a period, and have all of some variables."""
        sources = {name for variable in variables for name in variable.sources}
        return np.all([self.panel.unit >= 0, *(self.columns[n].notna() for n in sources)], axis=0)

    def rows(self, missing: str) -> Rows:
        """Choose the rows whose outcome can be used."""
        panel, needed = self.panel, [*self.parsed.outcome.sources]
        if self.start is None:  # a row's own dose then says whether it has started
            needed += self.parsed.doses[0].sources
        columns = {name: self.columns[name] for name in needed}
        no_unit = (panel.unit < 0) & ~np.isnan(panel.tick)
        columns[panel.unit_name] = pd.Series(np.where(no_unit, np.nan, 0))
        columns[panel.clock.name] = pd.Series(panel.tick)
        return choose_rows(self.table, columns, [], self.roles, missing)

    def outcome(self, kept: Bools) -> tuple[Floats, Floats, list[str]]:
        """Return the outcome (n, T), the periods, and any warnings."""
        panel, variable, values = self.panel, self.parsed.outcome, self.values(kept)
        found = values.role(variable, "outcome")
        checks.check_outcome(found, variable.label)
        periods, column = np.unique(panel.tick[kept], return_inverse=True)
        if panel.n_units * len(periods) > 100 * len(found) + 10**6:
            raise DataError(
                f"The {panel.n_units:,} units share few of their {len(periods):,} periods. Round "
                f"{panel.clock.name} to periods that they have in common, such as months."
            )
        outcome = np.full((panel.n_units, len(periods)), np.nan)
        outcome[panel.unit[kept], column] = found
        notes = [*label_notes(panel.unit_name, panel.names[kept])]
        for name in variable.sources:
            if values.columns[name].dtype.kind == "f":
                notes += outcome_codes(name, values.columns[name].to_numpy(), found)
        return outcome, periods, notes

    def starts_and_doses(self) -> tuple[Floats, Floats]:
        (variable,), dose = self.parsed.doses, np.full(len(self.table), np.nan)
        if not (known := self.known(variable)).any():
            raise DataError(f"The dose {variable.label} is missing in every row.")
        dose[known] = self.values(known).role(variable, "dose")
        return starts_and_doses(self.panel, self.table, dose, variable.label, self.start)

    def doubts(self, start: Floats, dose: Floats) -> list[str]:
        """Word a warning if a start of 0, which means never, might have meant the period 0."""
        named = isinstance(self.start, str) and self.start in self.table
        times = normalise(self.table.raw(self.panel.clock.name), self.panel.clock.name)
        if not (named and times.dtype.kind == "f" and times.min() < 0):
            return []
        zero = self.panel.first(self.table.raw(self.start).isin([0]).to_numpy()) >= 0
        if not len(units := np.flatnonzero(zero & np.isinf(start) & (dose != 0))):
            return []
        return [
            f"{self.start} is 0 in {self.panel.named(units)}, which means never treated, although "
            f"they have a dose. If the period 0 is meant, add the same number to {self.start} and "
            f"{self.panel.clock.name}."
        ]

    def complete_covariates(self) -> tuple[Bools, tuple[str, ...]]:
        """Mark the rows that have every covariate, and name those that change within a unit."""
        variables = self.parsed.covariates.values()
        complete = self.known(*variables)
        names = dict.fromkeys(name for variable in variables for name in variable.sources)
        codes = {name: pd.factorize(self.columns[name])[0] for name in names}
        varying = [name for name in names if len(self.panel.changing(codes[name], complete))]
        # A matrix of the caller's is no column, so nothing says that it stays the same.
        return complete, (*varying, *(v.label for v in variables if not v.sources))

    def drop_incomplete(
        self, outcome: Floats, start: Floats, dose: Floats, complete: Bools, missing: str
    ) -> list[str]:
        """Blank the outcomes of units that lack a dose, or covariates from before their start."""
        panel, first, notes = self.panel, self.panel.first(complete), []
        earliest = panel.tick[panel.first(panel.unit >= 0)]
        too_late = (panel.tick[first] >= start) & (earliest < start)
        for what, lacks in [
            (f"a dose ({self.parsed.doses[0].label})", np.isfinite(start) & np.isnan(dose)),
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
            notes.append(
                f"Dropped {panel.named(units)} for lack of {what}. The estimates describe the "
                "remaining units, and are biased if those differ from the rest."
            )
        return notes


def _check_formula(parsed: Formula, layout: Mapping[str, str]) -> None:
    if len(parsed.doses) > 1:
        raise DataError(
            "dml_did takes one dose, and no joint dose. Write covariates after a |, as in "
            "'y ~ dose | x1 + x2'."
        )
    if parsed.effects:
        raise DataError(
            "dml_did takes no fixed effects: its changes remove each unit's level, and its "
            "controls each period's. Leave out the formula's third part. For a trend in each "
            "region, make the region a covariate."
        )
    used = {name for variable in parsed.covariates.values() for name in variable.sources}
    for role, name in layout.items():
        if name in used:
            raise DataError(
                f"{name} is the {role}, which dml_did adjusts for by itself. Leave it out of the "
                "covariates, or write 1 for none."
            )


def sampling_of_units(
    panel: Panel, rows: Rows, small_sample: bool
) -> tuple[Sampling, int | Ints, list[str]]:
    """Take the sampling design and the folds from the rows to the units."""
    place = np.cumsum(rows.kept) - 1
    first = panel.first(rows.kept)
    own = place[np.where(first >= 0, first, rows.kept.argmax())]  # an unused unit may be anywhere

    def of_units(codes: Ints, option: str) -> Ints:
        if len(units := panel.changing(codes[place], rows.kept)):
            raise DataError(
                f"{option} varies within {panel.named(units)}, and must keep each unit whole. "
                "Give every row of a unit the same label."
            )
        return codes[own]

    strata = None if rows.strata is None else of_units(rows.strata, "strata")
    clusters = tuple(of_units(codes, "cluster") for codes in rows.clusters)
    folds = rows.folds if isinstance(rows.folds, int) else of_units(rows.folds, "folds")
    notes = []
    if len(units := panel.changing(rows.weights[place], rows.kept)):
        notes.append(
            f"The weights vary within {panel.named(units)}. Each unit keeps its earliest weight, "
            "since later ones may respond to the dose."
        )
    weights = rows.weights[own] / rows.weights[own].mean()
    if len(clusters) == 1 and labels.count(clusters[0]) == np.sum(first >= 0):
        clusters = ()  # each unit is its own cluster anyway
    return Sampling(weights, clusters, strata, small_sample), folds, notes
