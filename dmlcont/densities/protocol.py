"""The density protocol, and a density that the user knows, as in an experiment."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.errors import DataError
from dmlcont.learners.protocol import Learner, Predictor, Training
from dmlcont.plan.scale import DoseScale


class Density(ABC):
    """A way to estimate f(t | x), the generalised propensity score. Subclass it, and write `fit`.

    Like a learner, a density holds options only, and fitting returns a function.
    """

    @property
    def name(self) -> str:
        """The name in summaries and messages."""
        return type(self).__name__

    def check(self, n_treatments: int) -> None:  # noqa: B027
        """Raise a ValueError, before any fit, if it cannot serve this many treatments."""

    @abstractmethod
    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        """Estimate the density of ``training.dose`` given the covariates, at all points together.

        Parameters
        ----------
        training : Training
            The rows to learn from, with at least one covariate.
        points : ndarray of shape (m, d)
            The doses at which the density is needed, on the smoothing scale.
        learner : Learner
            The learner for any regression: the density's own `learner`, or else the fit's.

        Returns
        -------
        callable
            Takes covariates of shape (r, p) to densities of shape (r, m), on the smoothing scale.
            They may be zero or negative: the floor is applied later.
        """


@dataclass(frozen=True)
class Known:
    """Wraps ``function(t, data)``. Nothing is fitted, so it needs no folds."""

    function: Callable[[Any, pd.DataFrame], Any]
    name = "known"

    def evaluate(self, points: Floats, scale: DoseScale, rows: pd.DataFrame) -> Floats:
        """Return the density (n, m) on the smoothing scale."""
        doses = scale.inverse(points)
        density = np.empty((len(rows), len(doses)))
        for j, dose in enumerate(doses):
            at = float(dose[0]) if len(dose) == 1 else dose.copy()
            values = np.asarray(self.function(at, rows), dtype=float)
            if values.size not in (1, len(rows)):
                raise DataError(
                    f"The known density gave {values.size} values at dose {at}, for {len(rows)} "
                    "rows. Compute it from its second argument, which holds the rows used."
                )
            if not (np.isfinite(values).all() and values.min() >= 0):
                raise DataError(
                    f"The known density is missing, infinite or negative at dose {at}. "
                    "Return one finite value, zero or more, for each row."
                )
            density[:, j] = values.ravel()
        density /= scale.derivative(doses).prod(axis=1)
        return density
