"""Rows that a fit leaves out."""

from collections.abc import Iterator

from dmlcont.data.rows import IMPUTE, Tally
from dmlcont.errors import Caution


def dropped_rows(tally: Tally) -> Iterator[Caution]:
    """Word a warning for incomplete rows, and one for singletons."""
    if tally.incomplete:
        yield Caution.of(
            "missing_values",
            f"Dropped {tally.incomplete} of {tally.n_rows} rows for missing values in "
            f"{tally.culprits}. The estimates describe the remaining rows, and are biased if "
            "those differ from the rest.",
            IMPUTE,
            n_dropped=tally.incomplete,
            n_rows=tally.n_rows,
        )
    if count := tally.singletons:
        yield Caution.of(
            "singletons",
            f"Dropped {count} singleton{'s' * (count > 1)}: rows that are {tally.alone}. Their "
            "fixed effects fit them exactly, so they say nothing about the dose.",
            n_dropped=count,
        )
