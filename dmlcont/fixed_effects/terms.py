"""One fixed effect: a level for each label, and any slopes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints

ROUNDING = 1e-24  # of a sum of squares; doubles round at 1e-32, and years cubed keep 1e-20
EXACT_FIT = 1 - 1e-9  # a leverage


@dataclass(frozen=True)
class Levels:
    """Each label has a level of its own, and a slope of its own in each of `slopes`."""

    title: str
    codes: Ints
    slopes: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The effect as a formula has it, such as ``unit[year]``."""
        return f"{self.title}[{', '.join(self.slopes)}]" if self.slopes else self.title

    def on(self, rows: Bools | Ints) -> "Levels":
        """Return the effect in some rows, with its labels coded 0, 1, ..."""
        slopes = {name: values[rows] for name, values in self.slopes.items()}
        return Levels(self.title, labels.renumber(self.codes[rows]), slopes)

    def basis(self) -> list[Floats]:
        """Make a constant and the slopes' variables orthonormal within each label.

        This is Gram-Schmidt. A column is zero in the labels where it adds nothing to those before.
        """
        codes = self.codes
        basis = [1 / np.sqrt(np.bincount(codes)[codes], dtype=float)]
        for values in self.slopes.values():
            left = values
            for earlier in 2 * basis:  # the second pass removes the first one's rounding errors
                left = left - earlier * np.bincount(codes, earlier * left)[codes]
            size = np.bincount(codes, left**2)
            size[size <= ROUNDING * np.bincount(codes, values**2)] = np.inf
            basis.append(left / np.sqrt(size)[codes])
        return basis

    def fits_exactly(self) -> Bools:
        """Find the singletons: rows that this effect alone fits, whatever their values."""
        return np.sum(np.square(self.basis()), axis=0) > EXACT_FIT
