"""Whether the controls' changes follow their own dose, which they never got."""

from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.did.control_model import (
    BENDING_TERMS,
    CONTROLS_PER_TERM,
    ControlModel,
    can_be_controls,
    dose_spline,
)
from dmlcont.did.data.rollout import Rollout
from dmlcont.inference import Linearised, Sampling
from dmlcont.inference.regression import WLS
from dmlcont.inference.sampling import CLUSTER_VARIANCE

MOST_RUNS = 24  # of event times that are tested apart; with more, neighbours share a test
SPARE = 4  # residual degrees of freedom, for a cell to take part


class _Covariances:
    """Adds up some cells, given the basis's shape (n, k)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.values = np.zeros(shape[1])
        self.influence, self.shares = np.zeros((2, *shape))

    def add(self, units: Ints, shares: Floats, change: Floats, errors: Floats) -> None:
        self.values += change @ shares
        self.shares[units] += shares
        self.influence[units] += shares * errors[:, None]

    def estimate(self, sampling: Sampling) -> Linearised | None:
        """Return the covariances with orthogonal terms, in order."""
        if not self.shares.any():
            return None
        weights = sampling.weights[:, None]
        triangle = np.linalg.qr(self.shares, mode="r")
        kept = np.abs(np.diag(triangle)) > 1e-6 * np.linalg.norm(self.shares, axis=0)
        rotation = np.linalg.inv(np.linalg.qr(self.shares[:, kept], mode="r"))
        rotation *= np.sign(np.diag(rotation))
        influence, shares = (
            each[:, kept] @ rotation * weights.sum() / weights
            for each in (self.influence, self.shares)
        )
        return Linearised(values=self.values[kept] @ rotation, influence=influence, riesz=shares)


def placebo_sampling(sampling: Sampling) -> Sampling:
    """Correct for small samples in any case, since normal tails reject far too often at 1%."""
    return replace(sampling, small_sample=True)


class ExposureTest:
    """A placebo test: the covariance of the controls' ΔY with a small spline B in their dose.

    Each cell from the onset on gives Σ wB̃ΔY / Σ w over its controls that have a dose, where B̃ is
    what the cell's regressors leave of B. The cells are summed as in the overall effect, and again
    as in the event study, since a shock that reverses cancels in the first sum. The influences take
    their residuals from the regression that has B too.

    Any weights give a valid test. A cluster of n units has each weighted by 1 / (1 + 0.3n), as in
    GLS with a shared shock, or one large state could leave the test no degrees of freedom. The test
    is ours.
    """

    def __init__(self, rollout: Rollout) -> None:
        self.sampling, self.dose = placebo_sampling(rollout.comparisons.sampling), rollout.exposure
        self.clusters = self.sampling.clusters or (np.arange(len(self.dose)),)
        self.dosed = ~np.isnan(self.dose)
        self.basis = np.empty((len(self.dose), 0))
        exposed, info = np.nan_to_num(self.dose) != 0, rollout.info
        if (exposed & can_be_controls(rollout)).any() and info.has_controls and not info.match_dose:
            count = int(np.clip(exposed.sum() // (2 * CONTROLS_PER_TERM), 1, BENDING_TERMS))
            self.basis = dose_spline(rollout, count)
            if np.any(self.dose == 0):  # a shock may hit whoever has any exposure
                self.basis = np.column_stack([exposed, self.basis])
        events = [*info.anticipated, *(event for event in info.events if event >= 0)]
        self.runs = {event: k * MOST_RUNS // len(events) for k, event in enumerate(events)}
        #: By the run of event times, and under None for the overall effect.
        self.sums: dict[int | None, _Covariances] = defaultdict(
            partial(_Covariances, self.basis.shape)
        )

    def add(self, model: ControlModel, at_event: float, overall: float = 0.0) -> None:
        """Take in a cell, given its treated units' weight at its event time and overall."""
        if not (self.basis.size and model.cell.event in self.runs):
            return
        among = self.dosed[model.cell.controls]
        units = model.cell.controls[among]
        n_terms = self.basis.shape[1] + model.wls.columns.shape[1] + 1
        if len(units) < n_terms + SPARE or np.ptp(self.dose[units]) == 0:
            return
        sizes = np.max([np.bincount(c[units])[c[units]] for c in self.clusters], axis=0)
        sampling = self.sampling.on(units, 1 / (1 + CLUSTER_VARIANCE * sizes))
        columns = model.wls.columns[among]
        basis, change, wls = self.basis[units], model.change[among], WLS(columns, sampling)
        left = np.column_stack([wls.residuals(term) for term in basis.T])
        left *= left.std(axis=0) > 1e-6 * basis.std(axis=0)  # a covariate may hold the dose
        shares = left * sampling.weights[:, None] / sampling.weights.sum()
        errors = WLS(np.hstack([columns, basis]), sampling).adjusted_residuals(change)
        for key, weight in [(None, overall), (self.runs[model.cell.event], at_event)]:
            if weight:
                self.sums[key].add(units, weight * shares, change, errors)

    def overall(self) -> Linearised | None:
        """Return the covariances over all the cells; None if no cell has the doses."""
        return self.sums[None].estimate(self.sampling) if None in self.sums else None

    def by_event(self) -> list[Linearised]:
        """Return those of each event time, if there are several."""
        each = (sums.estimate(self.sampling) for key, sums in self.sums.items() if key is not None)
        return [found for found in each if found] if len(self.runs) > 1 else []
