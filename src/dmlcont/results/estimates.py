"""A vector of estimates with its covariance."""

from dataclasses import replace

import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.results.frames import tidy_frame
from dmlcont.results.intervals import limits, p_values, z_scores
from dmlcont.results.quantity import Quantity


class Estimates:
    """Estimates at the doses of a grid, with their covariance."""

    def __init__(self, quantity: Quantity) -> None:
        self._quantity = quantity

    @property
    def params(self) -> pd.Series:
        return self._series(self._quantity.moments.values)

    @property
    def bse(self) -> pd.Series:
        return self._series(self._quantity.errors)

    @property
    def tvalues(self) -> pd.Series:
        return self._series(z_scores(self._quantity.moments.values, self._quantity.errors))

    @property
    def pvalues(self) -> pd.Series:
        return self._series(p_values(self.tvalues.to_numpy()))

    @property
    def nobs(self) -> int:
        return self._quantity.info.nobs

    @property
    def grid(self) -> pd.DataFrame:
        return self._frame(self._quantity.grid, self._quantity.info.treatments)

    @property
    def bandwidth(self) -> pd.DataFrame:
        return self._frame(self._quantity.effect.bandwidth, self._quantity.info.treatments)

    @property
    def conventional(self) -> "Estimates":
        return Estimates(replace(self._quantity, conventional=True))

    def cov_params(self) -> pd.DataFrame:
        return self._frame(self._quantity.moments.covariance, self._quantity.labels)

    def conf_int(self, alpha: float = 0.05, *, uniform: bool = False) -> pd.DataFrame:
        low, high = limits(self._quantity, alpha, uniform=uniform)
        return pd.DataFrame({0: low, 1: high}, index=list(self._quantity.labels))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        quantity = self._quantity
        return tidy_frame(quantity, quantity.moments.values, quantity.errors, alpha)

    def _series(self, values: Floats) -> pd.Series:
        return pd.Series(values, index=list(self._quantity.labels), copy=True)

    def _frame(self, values: Floats, columns: tuple[str, ...]) -> pd.DataFrame:
        return pd.DataFrame(values, list(self._quantity.labels), list(columns), copy=True)
