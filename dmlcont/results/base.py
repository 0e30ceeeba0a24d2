"""What every kind of result can do: describe how it was made, and be saved."""

import os
from copy import deepcopy
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dmlcont.data import Level
from dmlcont.results import storage
from dmlcont.results.estimates import Estimates
from dmlcont.results.methods_text import with_works
from dmlcont.results.records import Findings, FitInfo
from dmlcont.results.view import View

# The classes that `load` and `pool` make, by the name that a file gives their kind.
KINDS: dict[str, type["BaseResults"]] = {}


class BaseResults:
    """The findings of one call. It holds summaries and no row of the data, and it pickles.

    A subclass that names a `kind` can be saved and loaded.
    """

    _kind: ClassVar[str]
    _records: ClassVar[tuple[type[Findings], type[FitInfo]]] = Findings, FitInfo
    _view_class: ClassVar[type[View]] = View

    def __init_subclass__(cls, kind: str = "", **options: Any) -> None:
        super().__init_subclass__(**options)
        if kind:
            cls._kind, KINDS[kind] = kind, cls

    def __init__(self, findings: Findings, info: FitInfo) -> None:
        # A copy, in case an array is a view of one that the user still holds.
        self._view = self._view_class.of(deepcopy(findings), info)

    def glance(self) -> pd.DataFrame:
        """Return one row of counts and settings, to stack with those of other fits."""
        info = self._view.info
        row = {
            "formula": info.formula,
            "outcome": info.outcome,
            "nobs": info.nobs,
            "n_dropped": info.n_dropped,
            "n_clusters": info.n_clusters or np.nan,
            "weighted": info.weighted,
            "n_covariates": info.n_covariates,
            "n_unreliable": int(np.sum(~self._view.reliable)),
            "learner": info.learner,
            "folds": info.folds,
            "repeats": info.repeats,
            "random_state": info.seed,
            "outcome_r2": info.outcome_r2,
            "n_second_clusters": info.second_clusters or np.nan,
            "fixed_effects": ", ".join(info.effects),
            "by": info.group or info.by,
            "imputations": info.imputations,
            "n_strata": info.n_strata or np.nan,
            "small_sample": info.small_sample,
        }
        return pd.DataFrame([row])

    def describe_methods(self) -> str:
        """Return a paragraph on how this fit was made, followed by the works to cite.

        It is plain text, meant as the first draft of a paper's section on methods.
        """
        return with_works(self._view.methods(), self._view.works, self._view.info)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a JSON file that `load` reads.

        Parameters
        ----------
        path : str or path
            A file already there is replaced in one step, or else left as it was.
        """
        storage.write(path, self._kind, self._view.findings, self._view.info)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), (self._view.findings, self._view.info)


class Results(BaseResults, Estimates, kind="estimates"):
    """A result whose own quantity is a vector of `Estimates`."""

    def __init__(self, findings: Findings, info: FitInfo) -> None:
        super().__init__(findings, info)
        Estimates.__init__(self, self._view)

    @property
    def groups(self) -> dict[Level, Any]:
        """The results of each level of `by`, in order; empty for a fit without it."""
        views, kind = self._view.groups(), KINDS[self._kind]
        return {level: kind(view.findings, view.info) for level, view in views.items()}
