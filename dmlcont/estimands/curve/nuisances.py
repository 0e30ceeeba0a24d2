"""The curve's nuisances at the plan's points: the outcome, the density and the propensities."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.crossfit import Job, Models, Predicted
from dmlcont.crossfit.propensity import DensityJob, PropensityJob
from dmlcont.crossfit.regression import OutcomeJob
from dmlcont.data import Design
from dmlcont.densities import Density
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.partialling import Residuals
from dmlcont.language import say
from dmlcont.learners import Training
from dmlcont.plan import Plan
from dmlcont.plan.basis import DoseBasis

OUTCOME, DENSITY, PROPENSITY = "the outcome", "the density", "the chance of a mass point"
LEAST_PROPENSITY = 1e-3  # of being at no mass point

MAX_BYTES = 16 * 10**9
PACKED_FROM = 2 * 10**7  # rows × points × repeats
MOST_PACKED = 1000  # points
PACKED_BYTES = 250  # about what a row's packed predictions and its residuals take


@dataclass(frozen=True)
class Needs:
    """What a method needs beside any density. The average effect's residuals are always fitted."""

    outcome: bool = True  # γ(t, x)
    jitter: bool = False  # whether that is taken at doses drawn around t
    is_doubly_robust: bool = False  # whether it forgives a small error in either nuisance


class Predictions:
    """Puts the mass points' probabilities beside the density of the other doses.

    The arrays that it returns must not be changed.
    """

    def __init__(
        self, design: Design, plan: Plan, found: Predicted, known: Floats | None, job: str = OUTCOME
    ) -> None:
        propensity = found.whole.get(PROPENSITY)
        self.n_rows, self._n_points = len(design.outcome), len(plan.points)
        self._outcome = found.get(job)
        self._density = found.get(DENSITY) if known is None else known
        #: γ̂(Tᵢ, Xᵢ), if there is an outcome model.
        self.fitted = None if self._outcome is None else self._outcome[:, len(plan.points)]

        values = mass_values(plan)
        at = design.dose[:, :1] == values
        if propensity is None:
            propensity = design.weights[None] @ at / design.weights.sum()
        self._elsewhere = None
        if known is None and not plan.smooth.all():
            apart = np.isin(values, plan.scale.axes[0].jumps)
            elsewhere = np.maximum(1 - propensity[:, apart].sum(axis=1), LEAST_PROPENSITY)
            self._elsewhere = np.broadcast_to(elsewhere, self.n_rows)
        self._propensities: dict[int, Floats] = {}
        self._means: dict[int, float] = {}
        for point in map(int, np.flatnonzero(plan.own_rows)):
            k = np.searchsorted(values, plan.grid[point, 0])
            self._propensities[point] = np.broadcast_to(propensity[:, k], self.n_rows)
            if not design.covariate_names:  # with nothing to adjust for, folds would only add noise
                self._means[point] = np.average(design.outcome, weights=design.weights * at[:, k])

    def regression(self, point: int) -> Floats:
        """Return γ̂(t, Xᵢ), which is zero for IPW."""
        if self._outcome is None or point in self._means:
            return np.full(self.n_rows, self._means.get(point, 0.0))
        return self._outcome[:, point]

    def shrunk(self, centre: float, factor: float) -> "Predictions":
        """Return a copy in which γ̂ keeps only some of its distance from a constant."""
        assert self._outcome is not None
        columns = np.array([self._outcome[:, k] for k in range(self._n_points + 1)])
        found, outcome = copy(self), (centre + factor * (columns - centre)).T
        found._outcome, found.fitted = outcome, outcome[:, -1]
        return found

    def density(self, point: int, rows: Ints | slice = slice(None)) -> Floats:
        """Return f̂(t | Xᵢ) on the smoothing scale, or a mass point's propensity P̂(T = t | Xᵢ).

        The density is fitted without the heaps that are set apart, so it is multiplied by the
        propensity of being at none of them.
        """
        if point in self._propensities:
            return self._propensities[point][rows]
        assert self._density is not None  # only arms have none
        density = self._density[rows, point]
        return density if self._elsewhere is None else density * self._elsewhere[rows]


@dataclass(frozen=True)
class Nuisances:
    """What the estimators need, with an entry for each repeat of the split."""

    predictions: tuple[Predictions, ...]  # none for the additive curve
    residuals: tuple[Residuals, ...]  # none if a learner failed on them
    basis: DoseBasis | None  # of the additive curve


def local_jobs(
    design: Design, plan: Plan, models: Models, needs: Needs, sample: Training, repeats: int
) -> dict[str, Job]:
    """Name the nuisances at the plan's points, as far as the method needs them."""
    jobs: dict[str, Job] = {}
    points, packed = plan.points, packs(plan, models, needs, repeats)
    if needs.outcome:
        h0 = plan.pilot if plan.smoothing.rule == "fixed" else np.array(plan.rule_of_thumb)
        jobs[OUTCOME] = OutcomeJob(
            title=OUTCOME,
            sample=sample,
            learners=(models.learner,),
            n_columns=len(points) + 1,
            points=points,
            jitter=h0 if needs.jitter else None,
            own_rows=plan.own_rows,
            packed=packed,
        )
    if isinstance(models.density, Density) and not plan.own_rows.all():
        jobs[DENSITY] = DensityJob(
            title=DENSITY,
            sample=sample,
            learners=(models.density_learner,),
            n_columns=len(points),
            density=models.density,
            points=points,
            smooth=plan.smooth,
            spare=say("spare learner"),
            packed=packed,
        )
    if models.density and len(values := mass_values(plan)) and design.covariate_names:
        learners = models.propensity_learners
        jobs[PROPENSITY] = PropensityJob(
            title=PROPENSITY, sample=sample, learners=learners, n_columns=len(values), values=values
        )
    return jobs


def mass_values(plan: Plan) -> Floats:
    """List the mass points whose probabilities are needed."""
    return np.array([p.value for p in plan.mass_points if p.apart or p.value in plan.grid])


def packs(plan: Plan, models: Models, needs: Needs, repeats: int) -> bool:
    """Say whether to pack: only where the estimator forgives a small error in either nuisance."""
    robust = needs.is_doubly_robust and plan.smoothing.density_floor > 0
    smooth = isinstance(models.density, Density) and not any(one.exact for one in models.in_use)
    large = len(plan.dose) * len(plan.points) * repeats > PACKED_FROM
    return robust and smooth and large and len(plan.points) <= MOST_PACKED


def check_memory(design: Design, plan: Plan, models: Models, needs: Needs, repeats: int) -> None:
    """Refuse a fit whose predictions would not fit in memory, before any is made."""
    n_rows, n_points = len(design.outcome), len(plan.points)
    a_row = 16 * n_points * repeats
    if packs(plan, models, needs, repeats):
        a_row = min(a_row, PACKED_BYTES * repeats + 12 * len(plan.grid))
    if n_rows * a_row > MAX_BYTES:
        raise DataError(
            f"{n_rows:,} rows at {n_points:,} doses (the grid, its steps and the pilot grid) with "
            f"repeats={repeats} would need {1e-9 * n_rows * a_row:,.0f} GB of "
            f"predictions; the limit is {1e-9 * MAX_BYTES:.0f} GB. Use a shorter grid or "
            "fewer repeats."
        )


def outcome_r2(design: Design, nuisances: Nuisances) -> float:
    """Return the outcome model's R² out of fold, averaged over the splits."""
    outcome, weights = design.outcome, design.weights
    total = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
    fitted = [each.fitted for each in nuisances.predictions if each.fitted is not None]
    left = [weights @ (outcome - values) ** 2 for values in fitted]
    return float(1 - np.mean(left) / total) if left else np.nan
