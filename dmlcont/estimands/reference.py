"""What estimates are measured from, whose own error they then carry."""

from dmlcont.arrays import Bools, Floats
from dmlcont.inference import Linearised, Sampling


class Reference:
    """What a curve is measured from. This class is zero, which leaves the curve as it is.

    A `nan_mask` is NaN at the doses without an estimate, and 1 at the others.
    """

    is_zero = True

    def __init__(self, sampling: Sampling) -> None:
        self.sampling = sampling  # of the influences that it returns for a curve
        self.slope_sampling = sampling  # and for a slope

    def __call__(self, curve: Linearised, nan_mask: Floats) -> Linearised:
        """Measure the curve at the grid's doses."""
        curve = self.with_its_error(curve)

        def measured(each: Floats | None) -> Floats | None:
            return None if each is None else self.measured(each.T, nan_mask).T

        return Linearised(
            values=self.measured(curve.values, nan_mask),
            influence=self.measured(curve.influence.T, nan_mask).T,
            splits=measured(curve.splits),
            riesz=measured(curve.riesz),
        )

    def with_its_error(self, curve: Linearised) -> Linearised:
        """Add to the curve, at any doses, the influences of units that are not its own."""
        return curve

    def slope(self, slopes: Linearised, dose: Floats) -> Linearised:
        """Do the same for some slopes, given the rows' doses on the scale that they are along."""
        return slopes

    def measured(self, rows: Floats, nan_mask: Floats) -> Floats:
        """Subtract the reference, if it is a dose, from an array with a row for each dose."""
        return rows

    def still_reliable(self, reliable: Bools, nan_mask: Floats) -> Bools:
        """Say which doses stay reliable."""
        return reliable
