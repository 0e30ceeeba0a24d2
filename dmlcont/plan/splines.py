"""Natural cubic splines, in a basis that runs from the smoothest function to the roughest."""

from typing import Any

import numpy as np

from dmlcont.arrays import Floats, quantiles


class NaturalSplineBasis:
    """A basis of the natural splines with knots at some quantiles, without the constant.

    The kth function goes through the kth cosine at the knots, so the first few carry most of any
    smooth curve.
    """

    def __init__(self, values: Floats, weights: Floats, n_knots: int) -> None:
        from scipy.interpolate import CubicSpline

        distinct = np.unique(values)
        # At observed values, so that no two knots of a rounded dose share the same rows.
        # A quantile may be such a value, and rounding must not then decide for the next one.
        wanted = quantiles(values, np.linspace(0, 1, n_knots), weights) - 1e-9 * np.ptp(distinct)
        places = np.searchsorted(distinct, wanted)
        self.knots = distinct[np.unique([0, *np.minimum(places, len(distinct) - 1)])]
        count = len(self.knots)
        heights = np.cos(np.pi * np.outer(np.linspace(0, 1, count), np.arange(1, count)))
        self._spline: Any = CubicSpline(self.knots, heights, bc_type="natural")

    def __call__(self, values: Floats, derivative: int = 0) -> Floats:
        """Return the functions (n, knots − 1), which are flat beyond the outer knots."""
        return self._spline(np.clip(values, self.knots[0], self.knots[-1]), derivative)
