"""What the first stage hands to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints
from dmlcont.data.checks import LEAST_DOSES, count_values
from dmlcont.data.effects import FixedEffects
from dmlcont.data.groups import Groups
from dmlcont.data.tally import Tally
from dmlcont.sampling import Sampling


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
    notes: tuple[str, ...]  # warnings, which dml() gives
    outside: Ints | int = 0  # by stratum, the sampled units that have no row here
    is_change: bool = False  # whether the outcome is a unit's change, which has no natural range
    is_staggered: bool = False  # whether the dose starts at several dates, and then stays

    @cached_property
    def sampling(self) -> Sampling:
        return Sampling(self.weights, self.clusters, self.strata, self.small_sample, self.outside)

    @property
    def cluster(self) -> Ints | None:
        return self.sampling.cluster

    @cached_property
    def binary(self) -> bool:
        """Whether the outcome is 0/1."""
        return not self.is_change and bool(np.isin(self.outcome, (0, 1)).all())

    @cached_property
    def has_arms(self) -> bool:
        """Whether the dose has so few values that each is estimated from its own rows."""
        return count_values(self.dose[:, 0]) < LEAST_DOSES
