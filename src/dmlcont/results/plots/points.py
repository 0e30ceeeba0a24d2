"""The points that a figure shows."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.results.intervals import limits
from dmlcont.results.quantity import Quantity


@dataclass(frozen=True)
class Points:
    """Estimates in order of dose. Contrasts include their reference, where they are zero."""

    doses: Floats  # (m, d)
    values: Floats  # (m,)
    pointwise: Floats  # (m, 2) lower and upper limits
    band: Floats  # (m, 2)
    unreliable: Bools
    reference: Bools


def points_of(quantity: Quantity, alpha: float) -> Points:
    """Gather and sort the points."""
    doses, unreliable = quantity.grid, quantity.flagged
    numbers = np.column_stack(
        [quantity.moments.values, *limits(quantity, alpha), *limits(quantity, alpha, uniform=True)]
    )
    if quantity.reference_dose is not None:
        doses = np.vstack([doses, quantity.reference_dose])
        numbers = np.vstack([numbers, np.zeros(5)])
        unreliable = np.append(unreliable, False)
    order = np.lexsort(doses.T[::-1])
    numbers = numbers[order]
    return Points(
        doses=doses[order],
        values=numbers[:, 0],
        pointwise=numbers[:, 1:3],
        band=numbers[:, 3:],
        unreliable=unreliable[order],
        reference=order == len(quantity.grid),
    )
