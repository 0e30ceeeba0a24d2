"""Confidence intervals: at one dose, and at all doses at once (sup-t)."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.results.distribution import Distribution
from dmlcont.results.view import View


def critical_values(view: View, of: Distribution, alpha: float, uniform: bool) -> Floats:
    """Give the number of standard errors in pointwise intervals, or in the view's uniform band."""
    if uniform:
        return of.uniform(view.moments.covariance, alpha, view.info.seed)
    return of.critical(alpha)


def limits(view: View, alpha: float, *, uniform: bool = False) -> tuple[Floats, Floats]:
    """Give the lower and upper confidence limits."""
    critical = critical_values(view, view.distribution, alpha, uniform)
    return limits_at(view.moments.values, view.errors, critical, view.is_risk)


def limits_at(
    values: Floats, errors: Floats, critical: Floats, risk: bool
) -> tuple[Floats, Floats]:
    """Give the limits for a critical value.

    A risk gets Wilson's, with the number of trials that would give its standard error. They stay
    in [0, 1], and allow for the larger variance that a larger rare risk would have.
    """
    if not risk:
        return values - critical * errors, values + critical * errors
    nearest = np.minimum(errors, 0.5)  # a risk of zero counts as one event
    share = np.clip(values, nearest, 1 - nearest)
    pull = (critical * errors) ** 2 / (share * (1 - share))
    centre, margin = values + pull / 2, np.sqrt(pull * values * (1 - values) + pull**2 / 4)
    low, high = ((centre + sign * margin) / (1 + pull) for sign in (-1, 1))
    return np.clip(low, 0, values), np.clip(high, values, 1)
