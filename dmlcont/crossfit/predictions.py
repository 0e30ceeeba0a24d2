"""One split's out-of-fold predictions at the plan's points."""

from copy import copy

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.crossfit.columns import Columns
from dmlcont.data import Design
from dmlcont.plan import Plan

LEAST_CHANCE = 1e-3  # of being at no mass point


def mass_values(plan: Plan) -> Floats:
    """List the mass points whose probabilities are needed."""
    return np.array([p.value for p in plan.mass_points if p.apart or p.value in plan.grid])


class Predictions:
    """Puts the mass points' probabilities beside the density of the other doses.

    The arrays that it returns must not be changed.
    """

    def __init__(
        self,
        design: Design,
        plan: Plan,
        outcome: Floats | Columns | None,
        density: Floats | Columns | None,
        chance: Floats | None,
        is_known: bool,
    ) -> None:
        self.n_rows, self._n_points = len(design.outcome), len(plan.points)
        self._outcome, self._density = outcome, density
        #: γ̂(Tᵢ, Xᵢ), if there is an outcome model.
        self.fitted = None if self._outcome is None else _column(self._outcome, len(plan.points))

        values = mass_values(plan)
        at = design.dose[:, :1] == values
        if chance is None:
            chance = design.weights[None] @ at / design.weights.sum()
        self._elsewhere = None
        if not is_known and not plan.smooth.all():
            apart = np.isin(values, plan.scale.axes[0].jumps)
            self._elsewhere = np.maximum(1 - chance[:, apart].sum(axis=1), LEAST_CHANCE)
        self._chances: dict[int, Floats] = {}
        self._means: dict[int, float] = {}
        for point in map(int, np.flatnonzero(plan.own_rows)):
            k = np.searchsorted(values, plan.grid[point, 0])
            self._chances[point] = np.broadcast_to(chance[:, k], self.n_rows)
            if not design.covariate_names:  # with nothing to adjust for, folds would only add noise
                self._means[point] = np.average(design.outcome, weights=design.weights * at[:, k])

    def regression(self, point: int) -> Floats:
        """Return γ̂(t, Xᵢ), which is zero for IPW."""
        if self._outcome is None or point in self._means:
            return np.full(self.n_rows, self._means.get(point, 0.0))
        return _column(self._outcome, point)

    def shrunk(self, centre: float, factor: float) -> "Predictions":
        """Return a copy in which γ̂ keeps only some of its distance from a constant."""
        assert self._outcome is not None
        columns = np.array([_column(self._outcome, k) for k in range(self._n_points + 1)])
        found, outcome = copy(self), (centre + factor * (columns - centre)).T
        found._outcome, found.fitted = outcome, outcome[:, -1]
        return found

    def density(self, point: int) -> Floats:
        """Return f̂(t | Xᵢ) on the smoothing scale, or a mass point's probability."""
        if point in self._chances:
            return self._chances[point]
        assert self._density is not None  # only arms have none
        density = _column(self._density, point)
        return density if self._elsewhere is None else density * self._elsewhere


def _column(values: Floats | Columns, k: int) -> Floats:
    return values[k] if isinstance(values, Columns) else values[:, k]
