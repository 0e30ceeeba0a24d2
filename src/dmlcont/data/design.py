"""What the first stage hands to the next."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from dmlcont.arrays import Floats, Ints


@dataclass(frozen=True)
class Design:
    """The rows that a fit uses, as finite arrays that share no memory with the user's data."""

    formula: str
    outcome_name: str
    treatments: tuple[str, ...]
    covariate_names: tuple[str, ...]
    outcome: Floats  # (n,)
    dose: Floats  # (n, d), in the units of the formula
    covariates: Floats  # (n, p), with no intercept and no constant or repeated column; p may be 0
    weights: Floats  # (n,), positive, with mean 1
    weighted: bool
    cluster: Ints | None  # (n,) codes 0, ..., G - 1
    folds: int | Ints  # a count, or the user's own folds as codes 0, ..., L - 1
    rows: Callable[[], pd.DataFrame]  # a copy of the rows used, for a known density
    n_dropped: int
    notes: tuple[str, ...]  # warnings, which dml() gives
