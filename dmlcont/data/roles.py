"""The arguments that give columns a role beside the formula."""

from dataclasses import dataclass, replace
from typing import Any

from dmlcont.data.table import Table
from dmlcont.errors import DataError
from dmlcont.formula.parts import read_sum
from dmlcont.formula.variables import Scope, Variable


@dataclass(frozen=True)
class Roles:
    """As the user gave them: each a column's name, a value for each row, or None."""

    weights: Any = None
    cluster: Any = None
    folds: Any = None
    by: Any = None
    instruments: Any = None
    strata: Any = None
    offset: Any = None

    def spelt_out(self, table: Table) -> "Roles":
        """Read other ways to name columns, such as ``["sex"]``, ``C(sex)`` and ``unit+year``."""
        named: dict[str, Any] = {"cluster": _named("cluster", self.cluster, table) or self.cluster}
        for option, each in (("by", "group"), ("strata", "stratum")):
            if len(columns := _named(option, getattr(self, option), table)) > 1:
                raise DataError(
                    f"{option} takes one column, and got {', '.join(columns)}. For a {each} for "
                    "each combination, make that a column of data."
                )
            if columns:
                named[option] = columns[0]
        return replace(self, **named)

    def cluster_dimensions(self, table: Table) -> list[Any]:
        """Tell a list of columns from a list of labels, which has one for each row."""
        given = self.cluster
        if given is None:
            return []
        listed = isinstance(given, list | tuple) and 0 < len(given) != len(table)
        if getattr(given, "ndim", 0) == 2 and hasattr(given, "iloc"):
            given = [given.iloc[:, j] for j in range(given.shape[1])]
        elif not (listed and (len(given) <= 3 or all(str(name) in table for name in given))):
            return [given]
        if len(given) > 2:
            raise DataError(
                f"cluster has {len(given)} dimensions, and the limit is two. Keep the two along "
                "which shocks are most likely to be shared."
            )
        return list(given)

    def instrument_variables(self, scope: Scope) -> tuple[Variable, ...]:
        """Read each instrument, which is a column or a term such as ``C(office)``."""
        given = self.instruments
        names = [given] if isinstance(given, str) else [] if given is None else given
        listed = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if not listed or (given is not None and not names):
            raise DataError(
                f"instruments must be a column's name, or a list of them; got {given!r:.60}."
            )
        variables = tuple(dict.fromkeys(v for name in names for v in read_sum(name, scope)))
        for variable in variables:
            for name in variable.sources or [variable.label]:
                if name not in scope.table:
                    raise scope.table.unknown(name)
        return variables

    def names(self, table: Table) -> dict[str, str]:
        """Name the columns of the sampling design. Values given row by row have no name."""
        given = {
            "weights": [self.weights],
            "clusters": self.cluster_dimensions(table),
            "strata": [self.strata],
            "offset": [self.offset],
        }
        names = {
            role: sorted(v for v in each if isinstance(v, str)) for role, each in given.items()
        }
        return {role: " and ".join(each) for role, each in names.items() if each}

    def reserved(self, table: Table) -> list[str]:
        """List the columns that a formula's dot leaves out, beside the instruments'."""
        given = [self.weights, self.by, self.strata, self.offset, *self.cluster_dimensions(table)]
        given += [self.folds] * isinstance(self.folds, str)
        return [str(name) for name in given if isinstance(name, str | int)]


def _named(option: str, given: Any, table: Table) -> list[str]:
    """List the columns of labels that an option names; none, if it has a label for each row."""
    texts = [given] if isinstance(given, str) else given
    short = isinstance(texts, list | tuple) and len(texts) < min(len(table), 4)
    if not (short and all(isinstance(text, str) for text in texts)):
        return []
    variables = [variable for text in texts for variable in read_sum(text, Scope(table, {}))]
    for variable in variables:
        if variable.code not in (None, "C(_0)", "factor(_0)", "as_factor(_0)"):
            raise DataError(
                f"{option} takes columns, and {variable.label} is not one. Make it one."
            )
    return [variable.sources[0] for variable in variables]
