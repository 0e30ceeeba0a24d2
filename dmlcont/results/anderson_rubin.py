"""The average effects that an instrument, however weak, does not rule out."""

import numpy as np

from dmlcont.inference.findings import ANDERSON_RUBIN
from dmlcont.language import say
from dmlcont.results.distribution import Distribution
from dmlcont.results.view import View, stored


def anderson_rubin(curve: View, alpha: float) -> list[tuple[float, float]]:
    """List the pieces of the set where (m₁ − θm₂)² ≤ c² Var(m₁ − θm₂), for the means of qs and qr.

    That is aθ² − 2bθ + c ≤ 0. It is an interval just when the first stage is significant.
    """
    if not curve.info.instruments:
        raise ValueError(
            f"{say('anderson_rubin')} needs instruments, and this fit has none. Its "
            f"{say('average')} has the usual interval."
        )
    moments = stored(curve, ANDERSON_RUBIN).corrected
    critical = Distribution(moments.df[0]).critical(alpha)
    (c, b), (_, a) = np.outer(moments.values, moments.values) - critical**2 * moments.covariance
    if not (discriminant := b**2 - a * c) >= 0 or a == 0:
        return [(-np.inf, np.inf)]
    low, high = sorted(float((b + sign * np.sqrt(discriminant)) / a) for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-np.inf, low), (high, np.inf)]
