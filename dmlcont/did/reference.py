"""What a rollout's curve is measured from: its controls, or its own first dose."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.did.changes import FROM_START, Changes
from dmlcont.estimands.reference import Reference
from dmlcont.inference import Linearised, Sampling


class Controls(Reference):
    """The untreated units' change. It has been subtracted already, but its error has not."""

    is_zero = False

    def __init__(self, changes: Changes, of_treated: Sampling) -> None:
        super().__init__(changes.sampling)
        self.changes, self.weights = changes, of_treated.weights
        if not changes.matched:  # they move every dose alike
            self.slope_sampling = of_treated

    def with_its_error(self, curve: Linearised) -> Linearised:
        return self.changes.against_controls(curve, FROM_START)

    def slope(self, slopes: Linearised, dose: Floats) -> Linearised:
        if not self.changes.matched:
            return slopes
        assert slopes.riesz is not None
        # They come in proportion only, and a slope's weights give the dose itself a slope of 1.
        shares = self.weights / self.weights.sum()
        sizes = (shares * (dose - shares @ dose)) @ slopes.riesz
        scaled = replace(slopes, riesz=slopes.riesz / np.where(sizes == 0, 1, sizes))
        return self.changes.against_controls(scaled, FROM_START, is_slope=True)


class FirstDose(Reference):
    """The first dose that has an estimate, where nobody is untreated."""

    is_zero = False

    def measured(self, rows: Floats, nan_mask: Floats) -> Floats:
        return rows - rows[first_estimated(nan_mask)]

    def still_reliable(self, reliable: Bools, nan_mask: Floats) -> Bools:
        return reliable & reliable[first_estimated(nan_mask)]


def first_estimated(values: Floats) -> int:
    """Find the first dose that has an estimate."""
    return int(np.argmax(~np.isnan(values)))
