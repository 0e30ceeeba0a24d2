"""Kernels, and their boundary versions."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import ndtr

from dmlcont.arrays import Floats

# A Gaussian kernel smooths as much as an Epanechnikov kernel this many times as wide.
GAUSSIAN_REACH = 2.214


class Kernel(ABC):
    """A symmetric density k(u)."""

    reach: float  # the half-width of its window, in bandwidths

    @abstractmethod
    def __call__(self, u: Floats) -> Floats: ...

    @abstractmethod
    def integrals(self, u: Floats) -> Floats:
        """Return antiderivatives of k(u), u·k(u) and u²·k(u)."""

    def at_boundary(self, u: Floats, lower: Floats, upper: Floats) -> Floats:
        """Return the kernel with mass 1 and mean 0 on [lower, upper]; k itself in the interior."""
        m0, m1, m2 = self.integrals(upper) - self.integrals(lower)
        determinant = m0 * m2 - m1**2
        return self(u) * (m2 / determinant - m1 / determinant * u)


class Epanechnikov(Kernel):
    """¾(1 − u²) on [−1, 1]."""

    reach = 1.0

    def __call__(self, u: Floats) -> Floats:
        return 0.75 * np.maximum(1 - u * u, 0)

    def integrals(self, u: Floats) -> Floats:
        u = np.clip(u, -1, 1)
        return 0.75 * np.array([u ** (j + 1) / (j + 1) - u ** (j + 3) / (j + 3) for j in range(3)])


class Gaussian(Kernel):
    """The standard normal density."""

    reach = GAUSSIAN_REACH

    def __call__(self, u: Floats) -> Floats:
        return np.exp(-0.5 * u * u) / np.sqrt(2 * np.pi)

    def integrals(self, u: Floats) -> Floats:
        return np.array([ndtr(u), -self(u), ndtr(u) - u * self(u)])


KERNELS: dict[str, Kernel] = {"epanechnikov": Epanechnikov(), "gaussian": Gaussian()}
