"""Rollouts, whose effects grow with time, and whose trends bend with a covariate."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

PERIODS = np.arange(1, 9)
GRID = np.linspace(1.5, 2.5, 6)


def effect(dose):
    return 0.8 * dose - 0.12 * dose**2


def slope(dose):
    return 0.8 - 0.24 * dose


def growth(event):
    return np.where(event >= 0, 1 + 0.25 * event, 0)


@dataclass(frozen=True)
class Rollout:
    """The first covariate moves the start, the dose and the trend. The second moves the trend."""

    n_units: int
    starts: tuple[float, ...]  # equally common
    unseen: float = 0.0  # the share of rows that are missing

    def units(self, n_units, rng):
        x = rng.uniform(-1.7, 1.7, (n_units, 3))
        rank = pd.Series(-0.6 * x[:, 0] + rng.logistic(size=n_units)).rank().to_numpy() - 1
        start = np.array(self.starts)[(rank * len(self.starts) / n_units).astype(int)]
        dose = 2 + 0.3 * x[:, 0] + 0.6 * rng.standard_normal(n_units)
        return x, start, dose, rng.random((n_units, len(PERIODS))) >= self.unseen

    def draw(self, seed, drift=0.0):
        """Return a long panel. With `drift`, units with higher doses grow faster all along."""
        rng = np.random.default_rng(seed)
        x, start, dose, seen = self.units(self.n_units, rng)
        dose = np.where(np.isinf(start), 0, dose)
        trend = 0.1 * x[:, 0] + 0.1 * x[:, 0] ** 2 + 0.05 * x[:, 1] + drift * dose
        shocks = rng.standard_normal(seen.shape)
        for t in range(1, len(PERIODS)):
            shocks[:, t] = 0.5 * shocks[:, t - 1] + np.sqrt(0.75) * shocks[:, t]
        y = (x[:, 0] + rng.standard_normal(self.n_units))[:, None] + np.sin(PERIODS) + 0.5 * shocks
        y += np.outer(trend, PERIODS) + effect(dose)[:, None] * growth(PERIODS - start[:, None])
        unit, period = np.nonzero(seen)
        data = pd.DataFrame(x[unit], columns=["x1", "x2", "x3"])
        first = np.where(np.isinf(start), 0, start)
        return data.assign(
            unit=unit, time=PERIODS[period], start=first[unit], dose=dose[unit], y=y[seen]
        )

    @property
    def has_controls(self):
        return len(self.starts) > 1


@cache
def truths(design):
    """Return the treated units' mean growth, and by event time their mean effect and slope."""
    _, start, dose, seen = design.units(10**6, np.random.default_rng(0))
    treated = np.isfinite(start)
    start, dose, seen = start[treated].astype(int), dose[treated], seen[treated]
    event = PERIODS - start[:, None]
    seen &= seen[np.arange(len(start)), start - 2][:, None]
    after = seen & (event >= 0)
    seen &= after.any(axis=1, keepdims=True)
    mean_growth = np.mean(
        (growth(event) * after).sum(axis=1)[after.any(axis=1)]
        / after.sum(axis=1)[after.any(axis=1)]
    )
    doses = {e: dose[(seen & (event == e)).any(axis=1)] for e in np.unique(event[seen])}
    levels = {e: growth(e) * effect(each).mean() for e, each in doses.items()}
    return mean_growth, levels, {e: growth(e) * slope(each).mean() for e, each in doses.items()}


DESIGNS = {
    "counties": Rollout(2000, (3, 5, 7, np.inf)),
    "states": Rollout(50, (3, 5, 7, np.inf)),
    "unbalanced": Rollout(600, (3, 5, 7, np.inf), unseen=0.2),
    "all_treated": Rollout(300, (5,)),
}
