"""The functions of the dose that the additive curve is made of."""

from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from dmlcont.arrays import Floats, moments
from dmlcont.data import Design
from dmlcont.plan.plan import Plan
from dmlcont.plan.splines import NaturalSplineBasis

KNOTS = {1: 20, 2: 7, 3: 4, 4: 3}  # for each treatment, by their number
ROWS_PER_FUNCTION = 25  # with fewer, the spline's ends rest on single rows
LEARNT = 12  # the smoothest functions, which are all that covariates can predict
COLLINEAR = 1e-4  # the least share of a function's variance that the earlier ones must leave


@dataclass(frozen=True)
class DoseBasis:
    """Uncorrelated functions of variance 1 at each row, after the doses themselves.

    The indicators of mass points come next, and then splines from the smoothest to the roughest.
    """

    values: Floats  # (n, q)
    spread: Floats  # (d,) the doses' standard deviations
    n_plain: int  # the doses and the indicators

    @property
    def curved(self) -> Floats:
        """All but the doses themselves."""
        return self.values[:, len(self.spread) :]

    @property
    def n_learnt(self) -> int:
        """How many of the curved functions are regressed on the covariates."""
        return min(self.n_plain - len(self.spread) + LEARNT, self.curved.shape[1])

    def count_for(self, n_rows: int) -> int:
        """Return how many of the functions a group with this many rows can bear."""
        return min(self.n_plain + max(n_rows // ROWS_PER_FUNCTION, 2), self.values.shape[1])


def make_basis(design: Design, plan: Plan) -> DoseBasis:
    """Build it from the doses, their mass points, and splines on the smoothing scale."""
    weights, n_treatments = design.weights, len(design.treatments)
    centre, spread = moments(design.dose, weights)
    doses = list(((design.dose - centre) / spread).T)
    heaps, common = (
        [
            1.0 * (design.dose[:, 0] == point.value)
            for point in plan.mass_points
            if point.heap == is_heap
        ]
        for is_heap in (True, False)
    )
    affordable = (plan.smooth.sum() / ROWS_PER_FUNCTION) ** (1 / n_treatments)
    n_knots = int(np.clip(affordable, 4 if n_treatments == 1 else 3, KNOTS[n_treatments]))
    bases = [
        NaturalSplineBasis(t[plan.smooth], weights[plan.smooth], n_knots)(t) for t in plan.dose.T
    ]
    orders = sorted(product(*(range(1 + each.shape[1]) for each in bases)), key=sum)[1:]
    # On a linear scale the dose itself stands in for the spline's smoothest function.
    linear = [axis.power is None for axis in plan.scale.axes]
    splines = [
        np.prod([each[:, k - 1] for each, k in zip(bases, order, strict=True) if k], axis=0)
        for order in orders
        if not (sum(order) == 1 and linear[order.index(1)])
    ]
    # A natural spline is straight in the tails, where it would miss even a parabola.
    squares = [a * b for a, b in combinations_with_replacement(plan.dose.T, 2)]
    values = decorrelated([*doses, *heaps, *squares, *splines, *common], weights)
    values[:, :n_treatments] = np.column_stack(doses)
    return DoseBasis(values, spread, n_treatments + len(heaps))


def decorrelated(columns: list[Floats], weights: Floats) -> Floats:
    """Take the earlier columns out of each, and leave out any that they nearly span."""
    values = np.array(columns).T
    centre, spread = moments(values, weights)
    values -= centre
    values /= np.where(spread > 0, spread, 1)
    gram = (values.T * weights) @ values / weights.sum()
    kept = np.empty((len(gram), 0))
    for unit in np.eye(len(gram)):
        left = unit - kept @ (kept.T @ gram @ unit)
        if (variance := left @ gram @ left) > COLLINEAR:
            kept = np.column_stack([kept, left / np.sqrt(variance)])
    return values @ kept
