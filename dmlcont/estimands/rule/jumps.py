"""Whether the outcome jumps near the doses that a rule gives."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, quantiles
from dmlcont.data import Design
from dmlcont.estimands.shift.basis import count_doses, count_knots
from dmlcont.estimands.shift.support import Support
from dmlcont.plan.scale import DoseScale
from dmlcont.plan.splines import NaturalSplineBasis

LEAST_T = 4.0  # of the largest of some 60 t statistics
LEAST_ROWS = 30  # on each side of a step


@dataclass(frozen=True)
class Jump:
    """A step in the outcome that the smooth terms miss."""

    dose: float  # near which it lies
    missed: Floats  # (m,) what they miss of the mean outcome at each dose of the grid


def find_jump(
    design: Design, support: Support, scale: DoseScale, grid: Floats, fitted: Floats
) -> Jump | None:
    """Scan for a step, by a sup-t test (ours).

    A rule is drawn to the good side of a jump, which is just where a spline is wrong. So Y − γ̂ is
    regressed on the spline that values the rule and on 1{T ≥ c}, for c at each dose of the grid
    and at 39 quantiles. Heaps have terms of their own, and are left out.
    """
    rows = np.flatnonzero(~np.isin(support.dose, support.heaps))
    if len(rows) < 2 * LEAST_ROWS or np.ptp(support.dose[rows]) == 0:
        return None
    dose, weights, forward = support.dose[rows], design.weights[rows], scale.axes[0].forward
    spline = NaturalSplineBasis(forward(dose), weights, count_knots(count_doses(design, rows)))
    terms, at_grid = (np.column_stack([np.ones(len(t)), spline(forward(t))]) for t in (dose, grid))
    projection = np.linalg.pinv((terms.T * weights) @ terms, hermitian=True) @ (terms.T * weights)
    residuals = (design.outcome - fitted)[rows]
    residuals -= terms @ (projection @ residuals)
    largest, found, influence = LEAST_T, None, np.zeros((len(fitted), 1))
    for cut in np.union1d(grid, quantiles(dose, np.arange(1, 40) / 40, weights)):
        step = dose >= cut
        coefficients = projection @ step
        left = step - terms @ coefficients
        if min(step.sum(), (~step).sum()) < LEAST_ROWS or (size := weights @ left**2) < 1e-6:
            continue
        height = (weights * left) @ residuals / size
        influence[rows, 0] = left * (residuals - height * left) * design.weights.sum() / size
        error = np.sqrt(max(design.sampling.variance(influence)[0], 0))
        if abs(height) > largest * (error := max(error, 1e-9 * design.outcome.std())):
            missed = height * ((grid >= cut) - at_grid @ coefficients)
            largest = abs(height) / error
            found = Jump(float(cut), np.where(np.isin(grid, support.heaps), 0, missed))
    return found
