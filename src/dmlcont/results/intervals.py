"""Normal intervals and tests: at one dose, and at all doses at once (sup-t)."""

from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri

from dmlcont.arrays import Floats
from dmlcont.inference.findings import Moments
from dmlcont.results.quantity import Quantity

DRAWS = 20_000  # a 95% critical value then has a simulation error of about 0.01
_BLOCKS = 10  # keeps the memory small on a large grid


@dataclass(frozen=True)
class FlatTest:
    """A sup-t test that the curve is the same at every dose of the grid.

    Attributes
    ----------
    statistic : float
        The largest distance of the curve from its mean, in standard errors of that distance.
    pvalue : float
        The chance of so large a distance under a flat curve.
    """

    statistic: float
    pvalue: float

    def __repr__(self) -> str:
        return f"<Test of a flat curve: statistic={self.statistic:.3f}, pvalue={self.pvalue:.3g}>"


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
    simulated = np.quantile(_largest_t(correlation, seed), 1 - alpha)
    return float(np.clip(simulated, pointwise, bonferroni))


def limits(quantity: Quantity, alpha: float, *, uniform: bool = False) -> tuple[Floats, Floats]:
    """Give the lower and upper confidence limits."""
    moments = quantity.moments
    if uniform:
        critical = uniform_critical_value(moments.covariance, alpha, quantity.info.seed)
    else:
        critical = pointwise_critical_value(alpha)
    margin = critical * quantity.errors
    return moments.values - margin, moments.values + margin


def flat_test(moments: Moments, seed: int) -> FlatTest:
    """Test that estimates are all equal, leaving out those without a variance."""
    used = np.diag(moments.covariance) > 0
    if used.sum() < 2:
        raise ValueError(
            "A test of a flat curve needs estimates with standard errors at two doses or more; "
            f"this fit has {used.sum()}. Fit again with more doses in `grid`."
        )
    covariance = moments.covariance[np.ix_(used, used)]
    # Distances from a precision-weighted mean: a noisy dose cannot blur all the others.
    precision = 1 / np.diag(covariance)
    centring = np.eye(len(covariance)) - precision / precision.sum()
    distances = centring @ moments.values[used]
    spread = centring @ covariance @ centring.T
    varies = np.diag(spread) > 0
    if not varies.any():
        return FlatTest(np.nan, np.nan)
    statistic = np.max(np.abs(distances[varies]) / np.sqrt(np.diag(spread)[varies]))

    largest = _largest_t(correlation_of(spread), seed)
    simulated = (1 + np.sum(largest >= statistic)) / (1 + DRAWS)
    single = p_values(statistic)
    # As for the band. Two doses have one difference between them, and so the usual z test.
    bonferroni = single * (1 if len(spread) == 2 else len(spread))
    return FlatTest(float(statistic), float(np.clip(simulated, single, bonferroni)))


def correlation_of(covariance: Floats) -> Floats:
    """Give the correlations among the estimates that have a positive variance."""
    used = np.diag(covariance) > 0
    errors = np.sqrt(np.diag(covariance)[used])
    return covariance[np.ix_(used, used)] / errors / errors[:, None]


def _largest_t(correlation: Floats, seed: int) -> Floats:
    """Draw max |Z| for Z ~ N(0, correlation): the Gaussian multiplier bootstrap, exactly."""
    # The symmetric root exists for a singular matrix, and does not depend on the signs that
    # LAPACK gives the eigenvectors, so other units and other machines get the same draws.
    eigenvalues, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(eigenvalues, 0))) @ vectors.T
    generator = np.random.default_rng(seed)
    shape = (len(root), DRAWS // _BLOCKS)
    return np.concatenate(
        [np.abs(root @ generator.standard_normal(shape)).max(axis=0) for _ in range(_BLOCKS)]
    )
