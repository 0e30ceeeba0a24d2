"""Confidence intervals: at one dose, and at all doses at once (sup-t)."""

from collections.abc import Iterator
from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri

from dmlcont.arrays import Floats
from dmlcont.results.view import View

DRAWS = 20_000  # a 95% critical value then has a simulation error of about 0.01
_BLOCKS = 10  # keeps the memory small on a large grid


def z_scores(values: Floats, errors: Floats) -> Floats:
    """Divide estimates by their standard errors, which may be zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return values / errors


def p_values(z: Floats) -> Floats:
    """Give two-sided normal p-values."""
    return 2 * ndtr(-np.abs(z))


def pointwise_critical_value(alpha: float) -> float:
    """Give the two-sided normal critical value."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ValueError(
            f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals; got {alpha!r}."
        )
    return float(-ndtri(alpha / 2))


def uniform_critical_value(covariance: Floats, alpha: float, seed: int) -> float:
    """Give the 1 − alpha quantile of the largest |t| over the doses that have a variance."""
    pointwise = pointwise_critical_value(alpha)
    correlation = correlation_of(covariance)
    if len(correlation) < 2:
        return pointwise
    # The quantile lies between the pointwise value and Bonferroni's. The bounds trim the
    # simulation's error, and the upper one stands in where too few draws reach the tail.
    bonferroni = pointwise_critical_value(alpha / len(correlation))
    if alpha * DRAWS < 10:
        return bonferroni
    simulated = np.quantile(largest_t(correlation, seed), 1 - alpha)
    return float(np.clip(simulated, pointwise, bonferroni))


def critical_value(view: View, alpha: float, uniform: bool) -> float:
    """Give the number of standard errors in a pointwise interval or a uniform band."""
    if uniform:
        return uniform_critical_value(view.moments.covariance, alpha, view.info.seed)
    return pointwise_critical_value(alpha)


def limits(view: View, alpha: float, *, uniform: bool = False) -> tuple[Floats, Floats]:
    """Give the lower and upper confidence limits."""
    critical = critical_value(view, alpha, uniform)
    return limits_at(view.moments.values, view.errors, critical, view.is_risk)


def limits_at(values: Floats, errors: Floats, critical: float, risk: bool) -> tuple[Floats, Floats]:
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


def correlation_of(covariance: Floats) -> Floats:
    """Give the correlations among the estimates that have a positive variance."""
    used = np.diag(covariance) > 0
    errors = np.sqrt(np.diag(covariance)[used])
    return covariance[np.ix_(used, used)] / errors / errors[:, None]


def largest_t(correlation: Floats, seed: int) -> Floats:
    """Draw max |Z| for Z ~ N(0, correlation): the Gaussian multiplier bootstrap, exactly."""
    return np.concatenate([np.abs(z).max(axis=0) for z in normal_draws(correlation, seed)])


def normal_draws(correlation: Floats, seed: int) -> Iterator[Floats]:
    """Draw Z ~ N(0, correlation), in blocks with a column for each draw."""
    # The symmetric root exists for a singular matrix, and does not depend on the signs that
    # LAPACK gives the eigenvectors, so other units and other machines get the same draws.
    eigenvalues, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    generator = np.random.default_rng(seed)
    shape = (len(root), DRAWS // _BLOCKS)
    return (root @ generator.standard_normal(shape) for _ in range(_BLOCKS))
