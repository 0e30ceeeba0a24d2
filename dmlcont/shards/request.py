"""What a call needs of a Dask frame, and what it may not ask of one that is split."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.data import Design, Roles
from dmlcont.data.build import read_columns
from dmlcont.data.table import Table
from dmlcont.data.values import Values
from dmlcont.densities import as_density
from dmlcont.densities.known import Known
from dmlcont.errors import DataError
from dmlcont.estimands.curve.estimand import CurveOptions
from dmlcont.formula.parts import Formula, read_formula
from dmlcont.formula.variables import Scope
from dmlcont.learners import as_learner
from dmlcont.stages import Call

# Rows of the blank frame that stands in for the data. A variable of the caller's with this length
# would pass for a column, so it is no round number.
BLANK_ROWS = 1009
COLLECT = "or collect the data with data.compute(), if it fits in memory."


@dataclass(frozen=True)
class Request:
    """A call, read against the names of a frame's columns."""

    call: Call  # with its roles spelt out, and only those variables of the caller's that it names
    options: CurveOptions
    parsed: Formula
    columns: list[Any]  # all that it reads, as the frame labels them
    clusters: list[Any]  # the dimensions, as given

    @classmethod
    def of(cls, call: Call, options: CurveOptions, labels: list[Any]) -> "Request":
        table = Table(pd.DataFrame(np.nan, range(BLANK_ROWS), labels))
        roles, scope = call.roles.spelt_out(table), Scope(table, call.context)
        instruments = [name for each in roles.instrument_variables(scope) for name in each.sources]
        reserved = [*roles.reserved(table), *instruments]
        parsed = read_formula(call.formula, scope, reserved)
        used = {*reserved, *(name for variable in parsed.variables for name in variable.sources)}
        used |= {name for effect in parsed.effects for name in (*effect.columns, *effect.slopes)}
        used |= set(re.findall(r"[\w.]+|(?<=`)[^`]*(?=`)", call.formula))  # as in `. - id`
        for name in reserved:
            table.raw(name)  # refuses a name that is no column
        sees_all = isinstance(as_density(options.density), Known)
        return cls(
            replace(call, roles=roles, context=_named(call)),
            options,
            parsed,
            [label for label in labels if sees_all or str(label) in used],
            roles.cluster_dimensions(table),
        )

    def check_split(self) -> None:
        """Refuse what cannot be fitted in shards."""
        call, options, roles = self.call, self.options, self.call.roles
        density = as_density(options.density)
        learners = [options.learner, getattr(density, "learner", None) or "auto"]
        by_row = {"weights": roles.weights, "by": roles.by, "cluster": [*self.clusters, None][0]}
        if not np.isscalar(roles.folds):
            by_row["folds"] = roles.folds
        refused = {
            "two-way clusters, which tie every shard to the others. Cluster one way": len(
                self.clusters
            )
            > 1,
            "strata. Leave them out, which widens the intervals a little": roles.strata is not None,
            "a known density. Let it be estimated": isinstance(density, Known),
            "a learner that runs in R. Use another": not all(
                as_learner(e).parallel for e in learners
            ),
            "n_jobs, as Dask's workers set how much runs at once. Leave it out": call.n_jobs
            is not None,
        }
        for name, value in by_row.items():
            refused[f"values for {name}. Name a column"] = not isinstance(value, str | None)
        for what, applies in refused.items():
            if applies:
                raise DataError(
                    f"A Dask frame this large is fitted in shards, and cannot take {what}; "
                    + COLLECT
                )

    @property
    def planning(self) -> Call:
        """The same call with only what the grid and the mass points depend on."""
        roles = Roles(self.call.roles.weights, self.call.roles.cluster)
        return replace(self.call, formula=self.parsed.spelling.head, roles=roles, missing="drop")

    @property
    def planning_columns(self) -> list[Any]:
        names = {
            name for each in (self.parsed.outcome, *self.parsed.doses) for name in each.sources
        }
        names |= {self.call.roles.weights, *self.clusters}
        return [label for label in self.columns if str(label) in names]

    def check_terms(self, design: Design) -> None:
        """Refuse an outcome or a dose whose value in one row depends on the others."""
        table, context = Table(design.rows()), self.call.context
        some = np.arange(len(table)) % 3 == 0
        main = [self.parsed.outcome, *self.parsed.doses]
        columns = read_columns(table, context, [name for each in main for name in each.sources])
        values = Values(table, *columns, some, context)
        for variable, whole in zip(main, [design.outcome, *design.dose.T], strict=True):
            if not np.allclose(values.role(variable, "term"), whole[some], 1e-12, 0):
                raise DataError(
                    f"{variable.label} depends on other rows than its own, so it would mean "
                    "something else in each shard of a large Dask frame. Make it a column first."
                )


def _named(call: Call) -> Mapping[str, Any]:
    """Keep the variables that the call's text could name, as all of them would travel."""
    words = set(re.findall(r"\w+", f"{call.formula} {call.roles.instruments}"))
    return {name: value for name, value in call.context.items() if name in words}
