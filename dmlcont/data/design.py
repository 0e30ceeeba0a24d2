"""What the first stage hands to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import ClassVar

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data.functions_of import fixed_by, function_of, ranked_labels
from dmlcont.data.groups import Groups
from dmlcont.data.rows import Tally
from dmlcont.data.validity import count_values
from dmlcont.errors import Caution
from dmlcont.fixed_effects import FixedEffects
from dmlcont.formula.parts import Formula
from dmlcont.inference import Sampling


@dataclass(frozen=True)
class Design:
    """The rows that a fit uses, as finite arrays that share no memory with the user's data."""

    formula: str
    outcome_name: str
    treatments: tuple[str, ...]
    covariate_names: tuple[str, ...]
    terms: tuple[str, ...]  # the covariates as the formula has them, in alphabetical order
    role_names: dict[str, str]  # the columns of any weights, clusters and strata
    outcome: Floats  # (n,)
    dose: Floats  # (n, d), in the units of the formula
    covariates: Floats  # (n, p), with no intercept and no constant or repeated column; p may be 0
    weights: Floats  # (n,), positive, with mean 1
    weighted: bool
    clusters: tuple[Ints, ...]  # (n,) codes 0, ..., G - 1, for each of up to two dimensions
    strata: Ints | None  # (n,) codes; no cluster spans two
    small_sample: bool
    folds: int | Ints  # a count, or the user's own folds as codes 0, ..., L - 1
    effects: FixedEffects | None
    absorbed: tuple[str, ...]  # categorical covariates that became fixed effects
    unlearnt: tuple[str, ...]  # terms with dummies that cross-fitting cannot learn
    groups: Groups | None
    instrument_names: tuple[str, ...]
    instruments: Floats  # (n, k), with categories as dummies; k may be 0
    rows: Callable[[], pd.DataFrame]  # a copy of the rows used, for a known density
    n_dropped: int
    tally: Tally  # why they were dropped
    notes: tuple[Caution, ...] = ()  # the warnings about the data, once it has been checked
    instrument_columns: tuple[str, ...] = ()  # the instrument that each of those columns is of
    outside: Ints | int = 0  # by stratum, the sampled units that have no row here
    offset: Floats | None = None  # (n,) a known term of the log of the mean
    # Where rows were dropped for lack of an outcome: reads them too, with "is seen" as the outcome,
    # if there are at least so many.
    selection: "Callable[[int], Design | None] | None" = None
    parsed: Formula | None = None  # for a remedy that changes the formula

    # For a warning's remedy: what a row stands for, and whether the call takes groups and effects.
    row_noun: ClassVar[str] = ""
    can_be_split: ClassVar[bool] = True

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.weights, self.clusters, self.strata, self.small_sample, self.outside)

    def with_outcome(self, outcome: Floats) -> "Design":
        """Return the same rows with another outcome."""
        return replace(self, outcome=outcome)

    @property
    def cluster(self) -> Ints | None:
        return self.sampling.cluster

    @cached_property
    def binary(self) -> bool:
        """Whether the outcome is 0/1."""
        return bool(np.isin(self.outcome, (0, 1)).all())

    @cached_property
    def outcome_range(self) -> tuple[float, float]:
        """The limits beyond which no mean of the outcome can lie."""
        return float(self.outcome.min()), float(self.outcome.max())

    @cached_property
    def n_doses(self) -> int:
        """The number of distinct values of the first treatment."""
        return count_values(self.dose[:, 0])

    @cached_property
    def determined(self) -> dict[str, str]:
        """Each instrument, or else each dose, that is an exact function of a covariate, with that.

        They are named with their role, as in ``instrument rule``.
        """
        return self.determined_among(slice(None))

    def determined_among(self, rows: Bools | slice) -> dict[str, str]:
        """Return the same for some rows, such as a group's."""
        role, owners, columns = "dose", self.treatments, self.dose
        if self.instrument_names:
            role, owners, columns = "instrument", self.instrument_columns, self.instruments
        found = {}
        for name in dict.fromkeys(owners):
            # A factor's dummies are all functions of a covariate just when its codes are.
            own = columns[rows][:, [owner == name for owner in owners]]
            codes = own @ np.arange(1, own.shape[1] + 1)
            for j in islice(function_of(codes, self.covariates[rows]), 1):
                found[f"{role} {name}"] = self.covariate_names[j]
        return found

    @cached_property
    def confining(self) -> str:
        """The name of the groups, a fixed effect or a covariate that is a function of a dose."""
        sets = {self.groups.name: self.groups.codes} if self.groups else {}
        sets |= {e.title: e.codes for e in self.effects.each} if self.effects else {}
        for dose in self.dose.T:
            for name, codes in sets.items():
                if [*fixed_by(dose, ranked_labels(codes, dose)[:, None])]:
                    return name
            for j in fixed_by(dose, self.covariates):
                return self.covariate_names[j]
        return ""
