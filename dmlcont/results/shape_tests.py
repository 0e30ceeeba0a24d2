"""Sup-t tests of a curve's shape: flat, straight, or parallel between groups."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.inference.findings import Moments
from dmlcont.inference.linear_maps import combine_moments
from dmlcont.results.distribution import DRAWS, NORMAL, Distribution, correlation_of, largest_t
from dmlcont.results.view import View, unsmoothed

KNOWN = 1e-5  # of the least standard error: so much weight holds a fit to an estimate


@dataclass(frozen=True)
class ShapeTest:
    """A sup-t test that estimates have some shape.

    Attributes
    ----------
    statistic : float
        The largest distance of an estimate from that shape, in standard errors of the distance.
    pvalue : float
        The chance of so large a distance if the shape is right.
    reliable : bool
        Whether all the estimates that it uses are reliable.
    """

    statistic: float
    pvalue: float
    shape: str = field(default="a flat curve", repr=False)
    reliable: bool = True

    def __repr__(self) -> str:
        numbers = f"statistic={self.statistic:.3f}, pvalue={self.pvalue:.3g}"
        return f"<Test of {self.shape}: {numbers}{'' if self.reliable else ', not reliable'}>"

    @property
    def sentence(self) -> str:
        """The result, for a summary."""
        text = f"Test of {self.shape}: sup-t = {self.statistic:.2f}, {p_text(self.pvalue)}."
        return text if self.reliable else f"{text} It uses estimates that are not reliable."


def p_text(pvalue: float) -> str:
    """Write a p-value."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"


def flat_test(curve: View) -> ShapeTest:
    """Test that the estimates are all equal."""
    return _of_curve(curve, np.ones((len(curve.grid), 1)), "a flat curve")


def linear_test(curve: View) -> ShapeTest:
    """Test that they lie on a straight line, or for a joint dose on a plane."""
    doses = curve.grid - curve.grid.mean(axis=0)
    terms = np.column_stack(
        [np.ones(len(doses)), doses / np.maximum(np.abs(doses).max(axis=0), 1e-300)]
    )
    return _of_curve(curve, terms, "a straight line")


def _of_curve(curve: View, terms: Floats, shape: str) -> ShapeTest:
    curve = unsmoothed(curve)
    # A curve that is measured from one of its doses goes through zero there.
    terms = terms - terms[curve.at_reference].sum(axis=0)
    return shape_test(curve.moments, curve.reliable, terms, shape, curve.info.seed)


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
    kept = combine_moments(moments, np.eye(len(used))[used])
    return shape_test(kept, reliable.ravel()[used], terms[used], "parallel curves", seed)


def shape_test(
    moments: Moments, reliable: Bools, terms: Floats, shape: str, seed: int
) -> ShapeTest:
    """Measure the distances from the best fit of `terms`. An estimate without variance is known."""
    # The dose that a curve is measured from is zero by definition, and tests nothing.
    used = (moments.errors > 0) | ((moments.errors == 0) & terms.any(axis=1))
    freedom = used.sum() - (np.linalg.matrix_rank(terms[used]) if used.any() else 0)
    if freedom < 1 or not np.any(moments.errors > 0):
        raise ValueError(
            f"A test of {shape} needs estimates with standard errors at more doses; "
            f"this fit has {np.sum(moments.errors > 0)}. Fit again with more doses in `grid`."
        )
    # The fit is weighted by precision, so that a noisy dose cannot blur all the others.
    errors, trusted = moments.errors[used], bool(reliable[used].all())
    known = errors == 0
    errors = np.where(known, KNOWN * errors[~known].min(), errors)
    weighted = terms[used] * (errors.min() / errors)[:, None]
    residual = np.eye(len(errors)) - weighted @ np.linalg.pinv(weighted, 1e-12)
    correlation = moments.covariance[np.ix_(used, used)] / errors / errors[:, None]
    scaled = Moments(moments.values[used] / errors, correlation, moments.df[used])
    distances = combine_moments(scaled, residual)
    if np.any(np.abs(distances.values[known]) > 1):  # the known ones lack the shape
        return ShapeTest(np.inf, 0.0, shape, trusted)
    if not (varies := ~known & (np.diag(distances.covariance) > 1e-14)).any():
        return ShapeTest(np.nan, np.nan, shape, False)
    scores = np.abs(distances.values[varies]) / distances.errors[varies]
    normal = Distribution(distances.df[varies]).as_normal(scores).max()

    largest = largest_t(correlation_of(distances.covariance[np.ix_(varies, varies)]), seed)
    simulated = (1 + np.sum(largest >= normal)) / (1 + DRAWS)
    single = NORMAL.p_values(normal)
    # As for the band. With one degree of freedom, this is the usual t test.
    bonferroni = single * (1 if freedom == 1 else len(scores))
    pvalue = float(np.clip(simulated, single, bonferroni))
    return ShapeTest(float(scores.max()), pvalue, shape, trusted)
