"""A density that the user knows, as in an experiment."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.errors import DataError
from dmlcont.plan.scale import DoseScale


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
