"""Kernels."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats


@dataclass(frozen=True)
class Kernel:
    """A symmetric density k(u). Its sizes are in bandwidths."""

    density: Callable[[Floats], Floats]
    reach: float  # the half-width of an Epanechnikov kernel that smooths as much
    support: float  # beyond this it is zero, to rounding error
    widening: float  # a local quadratic this wide has the variance of the paper's correction


def _epanechnikov(u: Floats) -> Floats:
    return 0.75 * np.maximum(1 - u * u, 0)


def _gaussian(u: Floats) -> Floats:
    return np.exp(-0.5 * u * u) / np.sqrt(2 * np.pi)


KERNELS = {
    "epanechnikov": Kernel(_epanechnikov, reach=1.0, support=1.0, widening=1.6),
    "gaussian": Kernel(_gaussian, reach=2.214, support=8.5, widening=1.33),
}
