"""Functions of one variable, from which the default learner builds its terms."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.plan.scale import Axis

COVARIATE_WAVES = 12  # enough to follow a step or a few turns
DOSE_WAVES = 8  # fewer, as the local correction mends what the dose's terms miss
RANK_SHARE = 1 / 3  # knots by rank alone starve the tails, and even ones the bulk
LEVELS = np.array([0, 0.005, *np.arange(1, 20) / 20, 0.995, 1])


class Shapes:
    """Functions of one standardised variable, from the plainest to the most wiggly.

    They are the variable, its square, its absolute value, and cosines of its position, which is
    part rank and part value: that resolves the bulk of a skewed variable and the tails of any.
    The cosines are bounded and nearly orthogonal, so that each can be judged alone.
    """

    def __init__(self, values: Floats) -> None:
        ordered = np.sort(values)
        levels = ordered[np.round(LEVELS * (len(values) - 1)).astype(int)]
        self.knots = knots = np.unique(levels)
        ranks = (np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")) / 2
        even = np.clip((knots - levels[1]) / (levels[-2] - levels[1] + 1e-9), 0, 1)
        distinct = 1 + int(np.count_nonzero(np.diff(ordered)))
        self.count = 1 if distinct <= 2 else 3 + min(COVARIATE_WAVES, distinct - 1)
        self.positions = RANK_SHARE * ranks / len(values) + (1 - RANK_SHARE) * even

    def __call__(self, values: Floats, shapes: Floats) -> None:
        """Write the functions into the rows of `shapes`, as many as it has room for."""
        inside = np.minimum(np.maximum(values, self.knots[0]), self.knots[-1], out=shapes[0])
        if len(shapes) > 1:
            shapes[1] = inside**2 - 1
        if len(shapes) > 2:
            shapes[2] = np.abs(inside) - 0.8
        if len(shapes) > 3:
            _cosines(np.interp(inside, self.knots, np.pi * self.positions), out=shapes[3:])

    @property
    def cost(self) -> Floats:
        return np.array([1, 1.1, 1.2, *(1.1 + 0.03 * np.arange(COVARIATE_WAVES))])[: self.count]


class DoseShapes:
    """The dose, its square and cosines over its range: smooth, since the slope differences them.

    On a Box-Cox scale the next is the dose in its own units, or a straight line would be hard.
    Last come indicators of the mass points at which the curve may jump.
    """

    def __init__(self, dose: Floats, axis: Axis) -> None:
        low, high = np.quantile(dose, [0.005, 0.995])
        self.low, self.high, self.axis = low, max(high, low + 1e-3), axis
        self.count = 2 + DOSE_WAVES + (axis.power is not None) + len(axis.jumps)
        self.jumps = range(self.count - len(axis.jumps), self.count)  # where the indicators are

    def __call__(self, dose: Floats) -> list[Floats]:
        angle = np.pi * np.clip((dose - self.low) / (self.high - self.low), 0, 1)
        waves = np.empty((DOSE_WAVES, *dose.shape))
        _cosines(angle, out=waves)
        shapes = [dose, dose**2 - 1, *waves]
        if self.axis.power is not None:
            shapes.append(np.nan_to_num(self.axis.inverse(dose) / self.axis.unit))
        places = self.axis.forward(np.array(self.axis.jumps))
        return [*shapes, *(1.0 * (np.abs(dose - place) < 1e-9) for place in places)]


def _cosines(angle: Floats, out: Floats) -> None:
    """Write cos a, cos 2a and so on, each from the two before it."""
    twice = 2 * np.cos(angle, out=out[0])
    for k in range(1, len(out)):
        np.multiply(twice, out[k - 1], out=out[k])
        out[k] -= out[k - 2] if k > 1 else 1
