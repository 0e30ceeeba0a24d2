"""Which new doses lie where no similar row has been."""

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.population import Population
from dmlcont.estimands.shift.nuisances import DoseModel
from dmlcont.estimands.shift.support import FILLED_ROWS, Support
from dmlcont.plan.scale import DoseScale

# Among so many similar rows, a normal dose that moves by half its spread leaves their range in 1%
# of the rows, and one that moves by a whole spread in 4%.
LIKE_ROWS = 200
MOST_CLASSES = 50
FEW_TARGETS = 5  # with no more values of a(X), each is a class
SLACK = 0.1  # of the dose's spread, or of a propensity: how far beyond still counts as among them
GAP = 0.5  # between neighbouring doses, in standard deviations on the smoothing scale
GAP_SPACINGS = 3  # and in their usual spacing, so that a coarse dose has no gaps


class Overlap:
    """Where a population's rows have been. The rules are ours.

    A dose is outside if it is beyond all the rows' doses, in a gap between them, or off the arms.
    With a `model`, it is also outside if it is beyond those of similar rows: the rows are cut into
    classes by m̂(X), and both the dose and its residual r must lie in the range of the row's class.
    A heap is outside for a row whose propensity of it is below that of every row that is there.
    A targeted shift is also judged among the rows that it treats alike, in classes by its a(X).
    """

    def __init__(
        self, population: Population, support: Support, scale: DoseScale, model: DoseModel | None
    ) -> None:
        self.population, self.support, self.model = population, support, model
        self.axis, dose = scale.axes[0], support.dose
        self.smooth = smooth = np.flatnonzero(population.members & support.is_smooth(dose))
        self.doses = np.unique(dose[smooth])
        if model is None or not smooth.size:
            return
        count = int(np.clip(len(smooth) // LIKE_ROWS, 1, MOST_CLASSES))
        # Rounded, so that rows with the same covariates share a class in any units.
        mean = np.round(model.mean, 9)
        cuts = np.quantile(mean[smooth], np.arange(1, count) / count, method="lower")
        self.classes = np.searchsorted(np.unique(cuts[cuts < mean[smooth].max()]), mean)
        self.ranges = []
        for values in self._places(dose[smooth], smooth):
            low, high = np.full(count, np.inf), np.full(count, -np.inf)
            np.minimum.at(low, self.classes[smooth], values)
            np.maximum.at(high, self.classes[smooth], values)
            self.ranges.append((low, high))

    def outside(self, new: Floats, modifiers: Floats) -> Bools:
        """Mark the members that move where no similar row has been, given all rows' new doses."""
        support, model, members = self.support, self.model, self.population.members
        moved, found = members & (new != support.dose), np.zeros(len(new), dtype=bool)
        for k, heap in enumerate(support.heaps):
            there, arriving = members & (support.dose == heap), moved & (new == heap)
            propensity = np.ones(len(new)) if model is None else model.propensity[:, k]
            found[arriving] = _is_rarer(propensity, arriving, there)
        rows = np.flatnonzero(moved & ~np.isin(new, support.heaps))
        found[rows] = self._is_unseen(new[rows], self.doses) | support.is_fraction(new[rows])
        rows = rows[~found[rows]]
        if model is not None and rows.size:
            found[rows] = _is_rarer(model.elsewhere, rows, self.smooth)
            slacks, classes = (SLACK * model.spread[rows], SLACK), self.classes[rows]
            each = zip(self._places(new[rows], rows), self.ranges, slacks, strict=True)
            for values, (low, high), slack in each:
                found[rows] |= (values < low[classes] - slack) | (values > high[classes] + slack)
        if model is not None and modifiers.shape[1]:
            found |= self._outside_its_target(new, modifiers[:, 0])
        return found

    def _outside_its_target(self, new: Floats, index: Floats) -> Bools:
        support, found = self.support, np.zeros(len(new), dtype=bool)
        members = np.flatnonzero(self.population.members)
        classes = _classes(np.round(index[members], 9))
        for label in np.unique(classes):
            rows = members[classes == label]
            own, moved = support.dose[rows], rows[new[rows] != support.dose[rows]]
            smooth = np.unique(own[support.is_smooth(own)])
            slack = SLACK * smooth.std() if smooth.size else 0
            nearest = np.clip(new[moved], *smooth[[0, -1]]) if smooth.size else new[moved]
            unseen = self._is_unseen(nearest, smooth) | (np.abs(nearest - new[moved]) > slack)
            found[moved] = (unseen | ~support.is_smooth(new[moved])) & ~np.isin(new[moved], own)
        return found

    def beyond(self, new: Floats) -> float:
        """Return the share of the whole distance moved that lies beyond all the members' doses."""
        dose, population = self.support.dose, self.population
        own = dose[population.members]
        excess = population.shares @ np.abs(new - np.clip(new, own.min(), own.max()))
        return float(excess and excess / (population.shares @ np.abs(new - dose)))

    def _places(self, doses: Floats, rows: Ints) -> tuple[Floats, Floats]:
        assert self.model is not None
        t = self.axis.forward(doses)
        return t, (t - self.model.mean[rows]) / self.model.spread[rows]

    def _is_unseen(self, new: Floats, doses: Floats) -> Bools:
        if len(doses) < 2:
            return ~np.isin(new, doses)
        seen = self.axis.forward(doses)
        t, widths = self.axis.forward(np.clip(new, *doses[[0, -1]])), np.diff(seen)
        found = (new < doses[0]) | (new > doses[-1])
        for k in np.flatnonzero(widths > max(GAP, GAP_SPACINGS * np.median(widths))):
            found |= (t > seen[k] + SLACK) & (t < seen[k + 1] - SLACK)
        return found


def _classes(index: Floats) -> Ints:
    """Cut at quantiles, and give a class of its own to a cut that many rows share."""
    values, codes, counts = np.unique(index, return_inverse=True, return_counts=True)
    if len(values) <= FEW_TARGETS:
        return codes
    count = int(np.clip(len(index) // LIKE_ROWS, 1, MOST_CLASSES))
    cuts = np.unique(np.quantile(codes, np.arange(1, count) / count, method="lower")).astype(int)
    return np.searchsorted(np.union1d(cuts, cuts[counts[cuts] >= FILLED_ROWS] - 1), codes)


def _is_rarer(propensity: Floats, arriving: Bools | Ints, there: Bools | Ints) -> Bools:
    return propensity[arriving] < (1 - SLACK) * propensity[there].min(initial=np.inf)
