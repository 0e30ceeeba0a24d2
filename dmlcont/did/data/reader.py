"""A formula's variables, and the sampling design, from the rows of a long panel."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.checks.data.codes import label_notes
from dmlcont.checks.data.missing_codes import outcome_codes
from dmlcont.data import Roles, Rows, Table, Values, validity
from dmlcont.data.build import read_columns
from dmlcont.data.rows import choose_rows
from dmlcont.did.data.adoption import Adoption, contradictions, from_first_change, with_one_dose
from dmlcont.did.data.panel import Panel, Timing
from dmlcont.errors import Caution, DataError
from dmlcont.formula.parts import Formula, read_formula
from dmlcont.formula.variables import Scope, Variable
from dmlcont.inference import Sampling


class PanelReader:
    """Reads the formula's variables from the rows of a long panel."""

    def __init__(
        self, formula: str, table: Table, context: Mapping[str, Any], timing: Timing, roles: Roles
    ) -> None:
        self.table, self.context, self.timing = table, context, timing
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
        """Choose the rows whose outcome can be used, and forget the units that have none."""
        panel, needed, roles = self.panel, [*self.parsed.outcome.sources], self.roles
        if self.timing.start is None:  # a row's own dose then says whether it has started
            needed += self.parsed.doses[0].sources
        columns = {name: self.columns[name] for name in needed}
        no_unit = (panel.unit < 0) & ~np.isnan(panel.tick)
        columns[panel.unit_name] = pd.Series(np.where(no_unit, np.nan, 0))
        columns[panel.clock.name] = pd.Series(panel.tick)
        if roles.strata is not None and roles.cluster is None:  # a stratum samples units, not rows
            roles = replace(roles, cluster=panel.unit_name)
        rows = choose_rows(self.table, columns, [], roles, missing)
        self.panel = panel.with_units_of(rows.kept)
        return rows

    def outcome(self, kept: Bools) -> tuple[Floats, Floats, list[Caution]]:
        """Return the outcome (n, T), the periods, and any warnings."""
        panel, variable, values = self.panel, self.parsed.outcome, self.values(kept)
        found = values.role(variable, "outcome")
        validity.check_outcome(found, variable.label)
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

    def adoption(self, periods: Floats) -> tuple[Adoption, list[Caution]]:
        """Return each unit's start and dose, and any warnings."""
        (variable,), dose = self.parsed.doses, np.full(len(self.table), np.nan)
        if not (known := self.known(variable)).any():
            raise DataError(f"The dose {variable.label} is missing in every row.")
        dose[known] = self.values(known).role(variable, "dose")
        if self.timing.first_change:
            return from_first_change(self.panel, dose, self.timing, periods), []
        given = self.panel, self.table, dose, variable.label, self.timing
        found = with_one_dose(*given, periods)
        return found, [*contradictions(*given, found)]

    def has_computed_dose(self) -> Bools:
        """Mark the units whose dose is a function, such as a log, of columns that are not 0."""
        (variable,) = self.parsed.doses
        if variable.code is None:
            return np.zeros(self.panel.n_units, dtype=bool)
        columns = (self.columns[name].to_numpy() != 0 for name in variable.sources)
        return self.panel.first(np.all([self.known(variable), *columns], axis=0)) >= 0

    def traits(self) -> Iterator[tuple[str, pd.Series]]:
        """List the other columns of the data that keep each unit whole, as a cluster must."""
        taken = {*self.parsed.outcome.sources, *self.parsed.doses[0].sources}
        for name, positions in self.table.positions.items():
            if name in taken or len(positions) > 1:
                continue
            try:
                codes = pd.factorize(column := self.table.raw(name))[0]
            except (DataError, TypeError, ValueError):  # the fit does not use this column
                continue
            if not len(self.panel.changing(codes, codes >= 0)):
                yield name, column

    def complete_covariates(self) -> tuple[Bools, tuple[str, ...]]:
        """Mark the rows that have every covariate, and name those that change within a unit."""
        variables = self.parsed.covariates.values()
        complete = self.known(*variables)
        names = dict.fromkeys(name for variable in variables for name in variable.sources)
        codes = {name: pd.factorize(self.columns[name])[0] for name in names}
        varying = [name for name in names if len(self.panel.changing(codes[name], complete))]
        # A matrix of the caller's is no column, so nothing says that it stays the same.
        return complete, (*varying, *(v.label for v in variables if not v.sources))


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
) -> tuple[Sampling, int | Ints, list[Caution]]:
    """Take the sampling design and the folds from the rows to the units."""
    place = np.cumsum(rows.kept) - 1
    own = place[panel.first(rows.kept)]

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
            Caution.of(
                "varying_weights",
                f"The weights vary within {panel.named(units)}. Each unit keeps its earliest "
                "weight, since later ones may respond to the dose.",
                "To choose another, give each unit one weight in all its rows.",
                n_units=len(units),
            )
        )
    weights = rows.weights[own] / rows.weights[own].mean()
    if len(clusters) == 1 and labels.count(clusters[0]) == panel.n_units:
        clusters = ()  # each unit is its own cluster anyway
    return Sampling(weights, clusters, strata, small_sample, rows.outside), folds, notes
