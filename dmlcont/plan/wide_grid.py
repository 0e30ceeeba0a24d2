"""The wide grid: the default doses, and more in the tails and in crowded gaps."""

import math

import numpy as np

from dmlcont.arrays import Bools, Floats, effective_number, totals
from dmlcont.data import Design
from dmlcont.plan.scale import choose_scale

LEAST_NEAR = 30  # effective rows near a dose; the density's weights may leave a third of them
LEAST_BEYOND = 5  # rows past the last dose, whose estimate is then no extrapolation
LEAST_CLUSTERS = 5  # effective ones near a dose, which leaves its limits some degrees of freedom
MOST_IN_A_TAIL = 12
CROWDED = 0.2  # of the rows, between two neighbouring doses
FILLED = 0.1  # what each part of such a gap may then hold


class _Tails:
    """Walks out from the default grid while the rows support an estimate."""

    def __init__(self, design: Design, smooth: Bools) -> None:
        self.axis = choose_scale(design, ["auto"], smooth).axes[0]
        self.dose, self.weights = design.dose[smooth, 0], design.weights[smooth]
        self.clusters = [codes[smooth] for codes in design.clusters]
        self.places, self.values = self.axis.forward(self.dose), np.unique(self.dose)
        self.width = len(self.dose) ** -0.2  # the rule of thumb, on the smoothing scale

    def beyond(self, start: float, step: float) -> list[float]:
        """List doses past `start`: a `step` apart, or else evenly on the smoothing scale."""
        ordered = np.sort(self.dose)
        end = ordered[min(LEAST_BEYOND, len(ordered) - 1) * (1 if step < 0 else -1) - (step > 0)]
        if not step or (end - start) * step <= 0:
            return []
        doses = start + step * np.arange(1, min((end - start) / step, MOST_IN_A_TAIL + 1) + 1e-9)
        doses = np.array([float(f"{dose:.12g}") for dose in np.round(doses / step, 9) * step])
        places = self.axis.forward(np.r_[start, doses, end])
        # The default step is too short for a long tail, or too long where a skewed dose crowds.
        if len(doses) > MOST_IN_A_TAIL or np.abs(np.diff(places)).max() > 3 * self.width:
            count = int(np.clip(abs(places[-1] - places[0]) / self.width, 1, MOST_IN_A_TAIL))
            edges = self.axis.inverse(np.linspace(places[0], places[-1], 2 * count + 1))[1:]
            doses = np.array([_round_dose(*sorted(pair)) for pair in edges.reshape(-1, 2)])
        found = []
        for dose in (_observed(dose, self.values, len(self.dose)) for dose in doses):
            if not self._supports(dose):
                break
            found.append(dose)
        return found

    def _supports(self, dose: float) -> bool:
        offsets = np.abs(self.places - self.axis.forward(np.array(dose)))
        near = offsets < 1.5 * self.width
        if not np.any(offsets < self.width / 4):  # it lies in a hole
            return False
        weights = self.weights[near]
        counts = (effective_number(totals(codes[near], weights)) for codes in self.clusters)
        return effective_number(weights) >= LEAST_NEAR and all(c >= LEAST_CLUSTERS for c in counts)


def widened(grid: Floats, design: Design, smooth: Bools) -> Floats:
    """Add to the sorted default doses of one treatment. `smooth` rows are at no heap set apart."""
    tails = _Tails(design, smooth)
    inner = grid[np.isin(grid, design.dose[~smooth, 0], invert=True)]
    step = float(np.median(np.diff(inner))) if len(inner) > 1 else 0.0
    if len(inner):
        grid = np.union1d(grid, [*tails.beyond(inner[0], -step), *tails.beyond(inner[-1], step)])
    edges = np.r_[-np.inf, grid, np.inf]
    crowded = np.flatnonzero(gap_shares(grid, design) >= CROWDED)
    return np.union1d(grid, [t for k in crowded for t in _filling(edges[k], edges[k + 1], design)])


def gap_shares(grid: Floats, design: Design) -> Floats:
    """Return the share of the rows below, between and above some sorted doses.

    It is the larger of the plain share and the weighted one.
    """
    dose = design.dose[:, 0]
    between = ~np.isin(dose, grid)
    gaps = np.searchsorted(grid, dose[between])
    each = (np.ones(len(dose)), design.weights)
    return np.max([np.bincount(gaps, w[between], len(grid) + 1) / w.sum() for w in each], axis=0)


def _filling(low: float, high: float, design: Design) -> list[float]:
    """Halve the rows between two doses, until each part holds few."""
    dose = design.dose[:, 0]
    inside = (low < dose) & (dose < high)
    if max(inside.mean(), np.average(inside, weights=design.weights)) < FILLED:
        return []
    middle = np.quantile(dose[inside], [0.4, 0.6], method="nearest")
    found = _observed(_round_dose(*middle), np.unique(dose[inside]), int(inside.sum()))
    return [*_filling(low, found, design), found, *_filling(found, high, design)]


def _observed(dose: float, values: Floats, n_rows: int) -> float:
    """Move to the nearest value of a coarse dose, which nobody has between its values."""
    is_coarse = not (values % 1).any() or len(values) <= min(n_rows / 5, 50)
    if not is_coarse or (dose % 1 == 0 and not (values % 1).any() and len(values) > 50):
        return dose
    return float(values[np.abs(values - dose).argmin()])


def _round_dose(low: float, high: float) -> float:
    """Return the number with the fewest digits in a range."""
    if low <= 0 <= high:
        return 0.0
    first = math.floor(math.log10(max(abs(low), abs(high))))
    for power in range(first, first - 12, -1):
        for step in (10, 5, 1):
            multiple = step * round((low + high) / 2 / (step * 10.0**power))
            if low <= (dose := float(f"{multiple}e{power}")) <= high:
                return dose
    return low
