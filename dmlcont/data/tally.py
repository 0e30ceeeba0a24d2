"""The rows that a fit drops, counted so that the counts of several shards add up."""

from collections import Counter
from dataclasses import dataclass

IMPUTE = "Impute the values or, if the column is only a covariate, leave it out."
MOST_NAMED = 10


@dataclass(frozen=True)
class Tally:
    """How many rows were incomplete, and how many were singletons."""

    n_rows: int
    incomplete: int
    missing: Counter[str]  # by column, among the incomplete rows
    singletons: int = 0
    alone: str = ""  # where the singletons are alone

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.n_rows + other.n_rows,
            self.incomplete + other.incomplete,
            self.missing + other.missing,
            self.singletons + other.singletons,
            self.alone,
        )

    @property
    def culprits(self) -> str:
        """The columns with missing values, from the worst down."""
        worst = (+self.missing).most_common()
        listed = ", ".join(f"{name} ({count})" for name, count in worst[:MOST_NAMED])
        more = len(worst) - MOST_NAMED
        return f"{listed} and {more} more columns" if more > 0 else listed

    @property
    def notes(self) -> tuple[str, ...]:
        notes = []
        if self.incomplete:
            notes.append(
                f"Dropped {self.incomplete} of {self.n_rows} rows for missing values in "
                f"{self.culprits}. The estimates describe the remaining rows, and are biased if "
                f"those differ from the rest. {IMPUTE}"
            )
        if count := self.singletons:
            notes.append(
                f"Dropped {count} singleton{'s' * (count > 1)}: rows that are {self.alone}. Their "
                "fixed effects fit them exactly, so they say nothing about the dose."
            )
        return tuple(notes)
