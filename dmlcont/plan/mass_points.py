"""Single doses that hold a large share of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.keys import key
from dmlcont.plan.distinct import NEEDED

LEAST_SHARE = 0.04  # a dose's own rows then give an error near that of a window
LEAST_ROWS = 30  # for a mean of them to be about normal
LEAST_CLUSTERS = 5  # fewer give its own rows too few degrees of freedom to be of use
MOST_ROWS = 0.75  # at such doses, for each to keep its own; else the line would zigzag among them
APART_SHARE = 0.1  # a heap this large would dominate every window near it
HEAP_RATIO = 1.25  # a heap holds this many times the rows of the values beside it
NEIGHBOURHOOD = 0.25  # in standard deviations
LEAST_OTHERS = 50  # rows that must be left for the rest of the curve


@dataclass(frozen=True)
class MassPoint:
    """A dose that is estimated from its own rows."""

    value: float = key("value")
    share: float = key("share")  # of the rows
    # whether it stands out; if not, it is just a common value of a coarse dose
    heap: bool = key("heap")
    end: str = key("end")  # "bottom" or "top" at an end of the doses, and otherwise empty
    apart: bool = key("apart")  # whether its rows stay out of the other doses' windows

    @property
    def extreme(self) -> str:
        """Say "largest" or "smallest" of a heap at an end, unless it is a dose of zero."""
        if not (self.heap and self.end and self.value != 0):
            return ""
        return "largest" if self.end == "top" else "smallest"


def find_mass_points(dose: Floats, clusters: Sequence[Ints] = ()) -> tuple[MassPoint, ...]:
    """Find those of one treatment, in order."""
    values, counts = np.unique(dose, return_counts=True)
    radius, found = NEIGHBOURHOOD * dose.std(), []
    for k in np.flatnonzero(counts >= max(LEAST_SHARE * len(dose) - 1e-6, LEAST_ROWS)).tolist():
        at = dose == values[k]
        if any(len(np.unique(c[at])) < min(LEAST_CLUSTERS, c.max() / 2) for c in clusters):
            continue
        end = {0: "bottom", len(values) - 1: "top"}.get(k, "")
        share = float(counts[k] / len(dose))
        # No dose at all differs in kind from a small one, however common both are.
        heap = _stands_out(values, counts, k, radius) or bool(end and values[k] == 0)
        apart = heap and (bool(end) or share >= APART_SHARE)
        found.append(
            MassPoint(value=float(values[k]), share=share, heap=heap, end=end, apart=apart)
        )
    if sum(point.share for point in found) < MOST_ROWS:
        found = [point for point in found if point.heap]
    others = counts[~np.isin(values, [point.value for point in found if point.apart])]
    if others.sum() < LEAST_OTHERS or len(others) <= NEEDED:
        return tuple(replace(point, apart=False) for point in found)
    return tuple(found)


def smooth_rows(dose: Floats, mass_points: Sequence[MassPoint]) -> Bools:
    """Mark the rows of doses (n, d) that are at no mass point set apart."""
    return ~np.isin(dose[:, 0], [point.value for point in mass_points if point.apart])


def _stands_out(values: Floats, counts: Ints, k: int, radius: float) -> bool:
    """Find a heap (ours): its count c has c − 2√c over 1.25 times that of the values near it.

    Theirs is the largest count on each side, averaged over the sides.
    """
    first, last = np.searchsorted(values, [values[k] - radius, values[k] + radius])
    sides = counts[max(min(first, k - 1), 0) : k], counts[k + 1 : max(last, k + 2)]
    usual = np.mean([side.max() for side in sides if len(side)])
    return bool(counts[k] - 2 * np.sqrt(counts[k]) > HEAP_RATIO * usual)
