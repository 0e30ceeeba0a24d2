"""A rounded dose, such as years of schooling, whose values are evenly spaced."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.plan.scale import Axis

ROWS_PER_VALUE = 5  # with fewer, the dose is as good as continuous
MAX_VALUES = 2000
SUBDIVISIONS = 12  # of a spacing, for integrals
STENCIL = 4  # values that a cubic goes through


@dataclass(frozen=True)
class Lattice:
    """Every value that the dose could take between its extremes, on the smoothing scale."""

    values: Floats
    cells: Floats  # the width that each value stands for
    positions: Ints  # each row's value

    @classmethod
    def of(cls, dose: Floats, axis: Axis) -> "Lattice | None":
        """Find the lattice of a dose in its own units, if it has one."""
        distinct = np.unique(dose)
        count = np.ptp(distinct) / np.diff(distinct).min()
        if len(distinct) > len(dose) / ROWS_PER_VALUE or count > MAX_VALUES:
            return None
        values, spacing = np.linspace(distinct[0], distinct[-1], round(count) + 1, retstep=True)
        steps = (dose - distinct[0]) / spacing
        if np.abs(steps - np.round(steps)).max() > 0.01:
            return None
        positions = np.round(steps).astype(np.intp)
        return cls(axis.forward(values), spacing * axis.derivative(values), positions)

    def spacing(self, points: Floats) -> Floats:
        """Return the distance between neighbouring values at some points."""
        return np.interp(points, self.values, self.cells)

    def misses(self, points: Floats, width: Floats) -> bool:
        """Say whether a kernel is too narrow for `gather` to resolve."""
        return bool(np.any(width < self.spacing(points) / 4))

    def gather(self, kernel: Callable[[Floats], Floats]) -> Floats:
        """Move the mass of kernels (doses, m) onto the values, by cubic interpolation.

        Merely evaluated at the values, a kernel loses its moments, and then the bias correction
        fails and the curve ripples once a spacing. This keeps them, up to the third.
        """
        gaps = np.diff(self.values)
        fractions = (np.arange(SUBDIVISIONS) + 0.5) / SUBDIVISIONS
        fine = self.values[:-1, None] + gaps[:, None] * fractions
        mass = kernel(fine.ravel()).reshape(*fine.shape, -1) * gaps[:, None, None] / SUBDIVISIONS
        first = np.clip(np.arange(len(gaps)) - 1, 0, len(self.values) - STENCIL)
        nodes = [self.values[first + k, None] for k in range(STENCIL)]
        lagrange = np.ones((STENCIL, *fine.shape))
        for k, other in permutations(range(STENCIL), 2):
            lagrange[k] *= (fine - nodes[other]) / (nodes[k] - nodes[other])
        gathered = np.zeros((len(self.values), mass.shape[-1]))
        for k in range(STENCIL):
            np.add.at(gathered, first + k, np.einsum("gs,gsm->gm", lagrange[k], mass))
        return gathered / self.cells[:, None]
