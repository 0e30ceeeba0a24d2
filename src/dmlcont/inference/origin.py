"""What a curve is measured from: zero, a rollout's controls, or its own first dose."""

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimators import Linearised
from dmlcont.estimators.changes import Changes
from dmlcont.sampling import Sampling

# A gap in a covariate's mean, in standard deviations, that is usually called too large.
MOST_GAP = 0.25


class Origin:
    """Zero, which leaves the curve as it is. `blank` is NaN at the doses without an estimate."""

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling  # of the influences that it returns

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

    def measured(self, rows: Floats, blank: Floats) -> Floats:
        """Subtract the origin, if it is a dose, from an array with a row for each of the grid."""
        return rows

    def trusted(self, reliable: Bools, blank: Floats) -> Bools:
        """Say which doses stay reliable."""
        return reliable


class Controls(Origin):
    """The untreated units' change. It has been subtracted already, but its error has not."""

    def __init__(self, changes: Changes) -> None:
        super().__init__(changes.sampling)
        self.changes = changes

    def lifted(self, curve: Linearised) -> Linearised:
        return self.changes.against_controls(curve, slice(-1, None))

    def trusted(self, reliable: Bools, blank: Floats) -> Bools:
        return reliable & are_alike(self.changes)[-1]


class FirstDose(Origin):
    """The first dose that has an estimate, where nobody is untreated."""

    def measured(self, rows: Floats, blank: Floats) -> Floats:
        return rows - rows[first_estimated(blank)]

    def trusted(self, reliable: Bools, blank: Floats) -> Bools:
        return reliable & reliable[first_estimated(blank)]


def first_estimated(values: Floats) -> int:
    """Find the first dose that has an estimate."""
    return int(np.argmax(~np.isnan(values)))


def are_alike(changes: Changes) -> Bools:
    """Say for each column of the changes whether the controls could be made like the treated."""
    return np.abs(changes.gaps).max(axis=0, initial=0) <= MOST_GAP
