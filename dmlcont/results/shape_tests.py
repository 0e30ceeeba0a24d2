"""The sup-t test that some estimates have a shape, such as a constant or a straight line."""

from dataclasses import dataclass, field

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.inference import NORMAL, Distribution, Moments, combine_moments, correlation_of
from dmlcont.inference.bands import DRAWS, largest_t

KNOWN = 1e-5  # of the least standard error: so much weight holds a fit to an estimate


@dataclass(frozen=True)
class ShapeTest:
    """A sup-t test that estimates have some shape.

    Attributes
    ----------
    statistic : float
        The largest distance of an estimate from that shape, in standard errors of the distance.
    pvalue : float
        The probability of so large a distance if the shape is right.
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


def shape_test(
    moments: Moments, reliable: Bools, terms: Floats, shape: str, seed: int
) -> ShapeTest:
    """Test that the estimates are a linear combination of `terms`, by a sup-t test.

    The distances are d = Rβ̂, the residuals from a fit with the weights 1/se². The statistic is max
    |dⱼ| / se(dⱼ), and its null distribution is drawn from N(0, RVR′), as for the uniform band. This
    use of the test is ours. An estimate without variance is known.
    """
    # The dose that a curve is measured from is zero by definition, and tests nothing.
    used = (moments.errors > 0) | ((moments.errors == 0) & terms.any(axis=1))
    n_restrictions = used.sum() - (np.linalg.matrix_rank(terms[used]) if used.any() else 0)
    if n_restrictions < 1 or not np.any(moments.errors > 0):
        raise ValueError(
            f"A test of {shape} needs estimates with standard errors at more doses; "
            f"this fit has {np.sum(moments.errors > 0)}. Fit again with more doses in `grid`."
        )
    # The fit is weighted by precision, so that a noisy dose cannot blur all the others.
    errors, is_reliable = moments.errors[used], bool(reliable[used].all())
    known = errors == 0
    errors = np.where(known, KNOWN * errors[~known].min(), errors)
    weighted = terms[used] * (errors.min() / errors)[:, None]
    residual = np.eye(len(errors)) - weighted @ np.linalg.pinv(weighted, 1e-12)
    correlation = moments.covariance[np.ix_(used, used)] / errors / errors[:, None]
    scaled = Moments(moments.values[used] / errors, correlation, moments.df[used])
    distances = combine_moments(scaled, residual)
    if np.any(np.abs(distances.values[known]) > 1):  # the known ones lack the shape
        return ShapeTest(statistic=np.inf, pvalue=0.0, shape=shape, reliable=is_reliable)
    if not (varies := ~known & (np.diag(distances.covariance) > 1e-14)).any():
        return ShapeTest(statistic=np.nan, pvalue=np.nan, shape=shape, reliable=False)
    scores = np.abs(distances.values[varies]) / distances.errors[varies]
    normal = Distribution(distances.df[varies]).as_normal(scores).max()

    largest = largest_t(correlation_of(distances.covariance[np.ix_(varies, varies)]), seed)
    simulated = (1 + np.sum(largest >= normal)) / (1 + DRAWS)
    single = NORMAL.p_values(normal)
    # As for the band. With one degree of freedom, this is the usual t test.
    bonferroni = single * (1 if n_restrictions == 1 else len(scores))
    pvalue = float(np.clip(simulated, single, bonferroni))
    return ShapeTest(
        statistic=float(scores.max()), pvalue=pvalue, shape=shape, reliable=is_reliable
    )
