"""The arguments that give columns a role beside the formula."""

from dataclasses import dataclass
from typing import Any

from dmlcont.data.table import Table
from dmlcont.errors import DataError


@dataclass(frozen=True)
class Roles:
    """As the user gave them: each a column's name, a value for each row, or None."""

    weights: Any = None
    cluster: Any = None
    folds: Any = None
    by: Any = None
    instruments: Any = None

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

    @property
    def instrument_names(self) -> tuple[str, ...]:
        given = self.instruments
        names = [given] if isinstance(given, str) else [] if given is None else given
        listed = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
        if not listed or (given is not None and not names):
            raise DataError(
                f"instruments must be a column's name, or a list of them; got {given!r:.60}."
            )
        return tuple(dict.fromkeys(names))

    def reserved(self, table: Table) -> list[str]:
        """List the columns that a formula's dot leaves out."""
        given = [self.weights, self.by, *self.cluster_dimensions(table), *self.instrument_names]
        given += [self.folds] * isinstance(self.folds, str)
        return [str(name) for name in given if isinstance(name, str | int)]
