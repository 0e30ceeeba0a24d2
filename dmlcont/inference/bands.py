"""Critical values and limits: at one estimate, and at all of them at once (sup-t)."""

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from dmlcont.arrays import Floats

DRAWS = 20_000  # a 95% critical value then has a simulation error of about 0.01
_BLOCKS = 10  # keeps the memory small on a large grid


@dataclass(frozen=True)
class Distribution:
    """Student's t for each estimate, which is the normal for infinite degrees of freedom."""

    df: Floats | float = np.inf

    def tail(self, t: Floats | float) -> Floats:
        """Return the probability of more than t."""
        return np.where(np.isinf(self.df), ndtr(-t), stdtr(self.df, -t))

    def quantile(self, tail: Floats | float) -> Floats:
        """Return the value that is exceeded with this probability."""
        return -np.where(np.isinf(self.df), ndtri(tail), stdtrit(self.df, tail))

    def p_values(self, t: Floats | float) -> Floats:
        """Return two-sided p-values."""
        return 2 * self.tail(np.abs(t))

    def as_normal(self, t: Floats) -> Floats:
        """Return the normal scores that have the same tail probabilities."""
        scores = -np.sign(t) * ndtri(np.maximum(self.tail(np.abs(t)), 1e-300))
        return np.where(np.isinf(self.df), t, scores)

    def critical(self, alpha: float) -> Floats:
        """Return the number of standard errors in a pointwise interval."""
        return self.quantile(check_alpha(alpha) / 2)

    def uniform(self, covariance: Floats, alpha: float, seed: int) -> Floats:
        """Return the critical values of a sup-t band, which covers all the estimates at once.

        Let c be the 1 − α quantile of maxⱼ|Zⱼ|, for Z ~ N(0, the estimates' correlation). That is
        the multiplier bootstrap of Colangelo and Lee (2023), with Gaussian multipliers. Ours: each
        estimate takes the quantile of its own t at the tail probability Φ(−c).
        """
        correlation, tail = correlation_of(covariance), check_alpha(alpha) / 2
        # The tail lies between the pointwise one and Bonferroni's. The bounds trim the simulation's
        # error, and Bonferroni's stands in where too few draws reach the tail.
        bonferroni = tail / max(len(correlation), 1)
        if len(correlation) < 2 or alpha * DRAWS < 10:
            return self.quantile(bonferroni)
        simulated = ndtr(-np.quantile(largest_t(correlation, seed), 1 - alpha))
        return self.quantile(float(np.clip(simulated, bonferroni, tail)))


NORMAL = Distribution()


def check_alpha(alpha: float) -> float:
    """Refuse what is no significance level."""
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise ValueError(
            f"alpha must lie between 0 and 1, such as 0.05 for 95% intervals; got {alpha!r}."
        )
    return alpha


def t_scores(values: Floats, errors: Floats) -> Floats:
    """Divide estimates by their standard errors, which may be zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return values / errors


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


def limits_at(
    values: Floats, errors: Floats, critical: Floats, risk: bool
) -> tuple[Floats, Floats]:
    """Give the limits β̂ ± c·se for a critical value c, or for a risk the Wilson score limits.

    For a risk p, those of Wilson (1927) are

        (p + a/2 ± √(a·p(1 − p) + a²/4)) / (1 + a),  with a = c²/m for m trials.

    They stay in [0, 1], and allow for the larger variance that a larger rare risk would have. Ours:
    m = p(1 − p)/se², the number of trials that would give the standard error.
    """
    if not risk:
        return values - critical * errors, values + critical * errors
    least = np.minimum(errors, 0.5)  # a risk of zero counts as one event
    risk_inside = np.clip(values, least, 1 - least)
    ratio = (critical * errors) ** 2 / (risk_inside * (1 - risk_inside))
    centre, margin = values + ratio / 2, np.sqrt(ratio * values * (1 - values) + ratio**2 / 4)
    low, high = ((centre + sign * margin) / (1 + ratio) for sign in (-1, 1))
    return np.clip(low, 0, values), np.clip(high, values, 1)
