"""What a curve is measured from: zero, a rollout's controls, or its own first dose."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimators import Linearised
from dmlcont.estimators.changes import FROM_START, Changes
from dmlcont.sampling import Sampling


class Origin:
    """Zero, which leaves the curve as it is. `blank` is NaN at the doses without an estimate."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling  # of the influences that it returns for a curve
        self.slope_sampling = sampling  # and for a slope

    def __call__(self, curve: Linearised, blank: Floats) -> Linearised:
        """Measure the curve at the grid's doses."""
        curve = self.lifted(curve)

        def measured(each: Floats | None) -> Floats | None:
            return None if each is None else self.measured(each.T, blank).T

        values, influence = (
            self.measured(curve.values, blank),
            self.measured(curve.influence.T, blank),
        )
        return Linearised(values, influence.T, measured(curve.splits), measured(curve.row_weights))

    def lifted(self, curve: Linearised) -> Linearised:
        """Add to the curve, at any doses, the influences of units that are not its own."""
        return curve

    def slope(self, slopes: Linearised, dose: Floats) -> Linearised:
        """Do the same for some slopes, given the rows' doses on the scale that they are along."""
        return slopes

    def measured(self, rows: Floats, blank: Floats) -> Floats:
        """Subtract the origin, if it is a dose, from an array with a row for each of the grid."""
        return rows

    def trusted(self, reliable: Bools, blank: Floats) -> Bools:
        """Say which doses stay reliable."""
        return reliable


class Controls(Origin):
    """The untreated units' change. It has been subtracted already, but its error has not."""

    def __init__(self, changes: Changes, of_treated: Sampling) -> None:
        super().__init__(changes.sampling)
        self.changes, self.weights = changes, of_treated.weights
        if not changes.matched:  # they move every dose alike
            self.slope_sampling = of_treated

    def lifted(self, curve: Linearised) -> Linearised:
        return self.changes.against_controls(curve, FROM_START)

    def slope(self, slopes: Linearised, dose: Floats) -> Linearised:
        if not self.changes.matched:
            return slopes
        assert slopes.row_weights is not None
        # They come in proportion only, and a slope's weights give the dose itself a slope of 1.
        shares = self.weights / self.weights.sum()
        sizes = (shares * (dose - shares @ dose)) @ slopes.row_weights
        scaled = replace(slopes, row_weights=slopes.row_weights / np.where(sizes == 0, 1, sizes))
        return self.changes.against_controls(scaled, FROM_START, is_slope=True)


class FirstDose(Origin):
    """The first dose that has an estimate, where nobody is untreated."""

    def measured(self, rows: Floats, blank: Floats) -> Floats:
        return rows - rows[first_estimated(blank)]

    def trusted(self, reliable: Bools, blank: Floats) -> Bools:
        return reliable & reliable[first_estimated(blank)]


def first_estimated(values: Floats) -> int:
    """Find the first dose that has an estimate."""
    return int(np.argmax(~np.isnan(values)))
