"""Sup-t tests of a curve's shape: flat, straight, or parallel between groups."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.inference.findings import Moments
from dmlcont.results.distribution import DRAWS, NORMAL, correlation_of, largest_t
from dmlcont.results.view import View


@dataclass(frozen=True)
class ShapeTest:
    """A sup-t test that estimates have some shape.

    Attributes
    ----------
    statistic : float
        The largest distance of an estimate from that shape, in standard errors of the distance.
    pvalue : float
        The chance of so large a distance if the shape is right.
    """

    statistic: float
    pvalue: float
    shape: str = field(default="a flat curve", repr=False)

    def __repr__(self) -> str:
        return f"<Test of {self.shape}: statistic={self.statistic:.3f}, pvalue={self.pvalue:.3g}>"

    @property
    def sentence(self) -> str:
        """The result, for a summary."""
        return f"Test of {self.shape}: sup-t = {self.statistic:.2f}, {p_text(self.pvalue)}."


def p_text(pvalue: float) -> str:
    """Write a p-value."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def flat_test(curve: View) -> ShapeTest:
    """Test that the estimates are all equal."""
    return _test(curve.moments, np.ones((len(curve.grid), 1)), "a flat curve", curve.info.seed)


def linear_test(curve: View) -> ShapeTest:
    """Test that they lie on a straight line, or for a joint dose on a plane."""
    doses = curve.grid - curve.grid.mean(axis=0)
    terms = np.column_stack(
        [np.ones(len(doses)), doses / np.maximum(np.abs(doses).max(axis=0), 1e-300)]
    )
    return _test(curve.moments, terms, "a straight line", curve.info.seed)


def parallel_test(moments: Moments, reliable: Bools, seed: int) -> ShapeTest:
    """Test that groups' curves, laid end to end, differ by constants. `reliable` is (groups, m)."""
    n_groups, n_doses = reliable.shape
    terms = np.hstack(
        [np.repeat(np.eye(n_groups), n_doses, 0), np.tile(np.eye(n_doses), (n_groups, 1))]
    )
    # A thin group's standard errors are too small, and would reject on their own.
    used = reliable.ravel()
    if not used.any() or used.sum() <= np.linalg.matrix_rank(terms[used]):
        used = np.ones_like(used)
    kept = Moments(moments.values[used], moments.covariance[np.ix_(used, used)])
    return _test(kept, terms[used], "parallel curves", seed)


def _test(moments: Moments, terms: Floats, shape: str, seed: int) -> ShapeTest:
    """Measure the distances from the best fit of `terms`, where there is a variance."""
    used = np.diag(moments.covariance) > 0
    freedom = used.sum() - (np.linalg.matrix_rank(terms[used]) if used.any() else 0)
    if freedom < 1:
        raise ValueError(
            f"A test of {shape} needs estimates with standard errors at more doses; "
            f"this fit has {used.sum()}. Fit again with more doses in `grid`."
        )
    # The fit is weighted by precision, so that a noisy dose cannot blur all the others.
    errors = np.sqrt(np.diag(moments.covariance)[used])
    weighted = terms[used] * (errors.min() / errors)[:, None]
    residual = np.eye(len(errors)) - weighted @ np.linalg.pinv(weighted, 1e-12)
    distances = residual @ (moments.values[used] / errors)
    spread = residual @ correlation_of(moments.covariance) @ residual.T
    if not (varies := np.diag(spread) > 1e-14).any():
        return ShapeTest(np.nan, np.nan, shape)
    spread = spread[np.ix_(varies, varies)]
    statistic = np.max(np.abs(distances[varies]) / np.sqrt(np.diag(spread)))

    largest = largest_t(correlation_of(spread), seed)
    simulated = (1 + np.sum(largest >= statistic)) / (1 + DRAWS)
    single = NORMAL.p_values(statistic)
    # As for the band. With one degree of freedom, this is the usual z test.
    bonferroni = single * (1 if freedom == 1 else len(spread))
    return ShapeTest(float(statistic), float(np.clip(simulated, single, bonferroni)), shape)
