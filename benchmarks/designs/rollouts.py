"""Rollouts, whose effects grow with time, and whose trends bend with a covariate."""

from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.special import ndtr

PERIODS = np.arange(1, 9)
GRID = np.linspace(1.5, 2.5, 6)


def effect(dose):
    return 0.8 * dose - 0.12 * dose**2


def slope(dose):
    return 0.8 - 0.24 * dose


def growth(event):
    return np.where(event >= 0, 1 + 0.25 * event, 0)


def signed_effect(dose):
    return np.sign(dose) * effect(np.abs(dose))


@dataclass(frozen=True)
class Rollout:
    """The first covariate moves the start, the dose and the trend. The second moves the trend."""

    n_units: int
    starts: tuple[float, ...]  # equally common
    unseen: float = 0.0  # the share of rows that are missing

    options: ClassVar[dict] = {"start": "start"}
    effect = staticmethod(effect)

    def units(self, n_units, rng):
        x = rng.uniform(-1.7, 1.7, (n_units, 3))
        rank = pd.Series(-0.6 * x[:, 0] + rng.logistic(size=n_units)).rank().to_numpy() - 1
        start = np.array(self.starts)[(rank * len(self.starts) / n_units).astype(int)]
        dose = 2 + 0.3 * x[:, 0] + 0.6 * rng.standard_normal(n_units)
        return x, start, dose, rng.random((n_units, len(PERIODS))) >= self.unseen

    def draw(self, seed, drift=0.0):
        """Return a long panel. With `drift`, treated units with higher doses grow faster."""
        rng = np.random.default_rng(seed)
        x, start, exposure, seen = self.units(self.n_units, rng)
        dose = np.where(np.isinf(start), 0, exposure)
        trend = 0.1 * x[:, 0] + 0.1 * x[:, 0] ** 2 + 0.05 * x[:, 1] + drift * dose
        shocks = rng.standard_normal(seen.shape)
        for t in range(1, len(PERIODS)):
            shocks[:, t] = 0.5 * shocks[:, t - 1] + np.sqrt(0.75) * shocks[:, t]
        y = (x[:, 0] + rng.standard_normal(self.n_units))[:, None] + np.sin(PERIODS) + 0.5 * shocks
        y += np.outer(trend, PERIODS)
        y += self.effect(dose)[:, None] * growth(PERIODS - start[:, None])
        y, shown, seen = self.recorded(y, start, exposure, seen, rng)
        unit, period = np.nonzero(seen)
        data = pd.DataFrame(x[unit], columns=["x1", "x2", "x3"])
        first, shown = np.where(np.isinf(start), 0, start), np.broadcast_to(shown, y.shape)
        return data.assign(
            unit=unit, time=PERIODS[period], start=first[unit], dose=shown[seen], y=y[seen]
        )

    def recorded(self, y, start, dose, seen, rng):
        """Return the outcome, the dose's column, and the rows that the data have."""
        return y, np.where(np.isinf(start), 0, dose)[:, None], seen

    @property
    def has_controls(self):
        return len(self.starts) > 1


@dataclass(frozen=True)
class Exposed(Rollout):
    """Every unit has an exposure, lower where none starts, and from period 4 a shock follows it."""

    shock: float = 0.5

    options: ClassVar[dict] = {"start": "start", "match_dose": True}

    def units(self, n_units, rng):
        x, start, dose, seen = super().units(n_units, rng)
        return x, start, dose - 0.2 * np.isinf(start), seen

    def recorded(self, y, start, dose, seen, rng):
        bend = np.cos(2 * (dose - 2)) + 0.3 * dose
        return y + self.shock * np.outer(bend, growth(PERIODS - 4)), dose[:, None], seen


@dataclass(frozen=True)
class Attrition(Rollout):
    """After its start a unit leaves for good, with a chance of 5% to 30% a period by its dose."""

    def units(self, n_units, rng):
        x, start, dose, seen = super().units(n_units, rng)
        hazard = (0.05 + 0.25 * ndtr(2 * (dose - 2)))[:, None] * (start[:, None] < PERIODS)
        return x, start, dose, np.cumsum(rng.random(seen.shape) < hazard, axis=1) == 0


@dataclass(frozen=True)
class Steps(Rollout):
    """The dose steps from a level that moves the trend, and goes with the step and the start.

    A quarter of the steps are down. Later, a unit steps again with a chance of a tenth a period.
    """

    options: ClassVar[dict] = {"first_change": True}
    effect = staticmethod(signed_effect)

    def units(self, n_units, rng):
        x, start, dose, seen = super().units(n_units, rng)
        again = (rng.random(seen.shape) < 0.1) & (start[:, None] < PERIODS)
        signs = np.where(rng.random(n_units) < 0.25, -1, 1)
        return x, start, signs * dose, np.cumsum(again, axis=1) == 0

    def recorded(self, y, start, dose, seen, rng):
        gap = 0.4 * np.isfinite(start) + 0.3 * (np.abs(dose) - 2) + rng.standard_normal(len(y))
        level = 8 + gap[:, None] + dose[:, None] * (start[:, None] <= PERIODS) + ~seen
        y = y + np.outer(0.1 * gap + 0.03 * gap**2, PERIODS) + ~seen
        return y, level, np.ones_like(seen)


@cache
def truths(design):
    """Return the treated units' mean growth, and by event time their mean effect and slope."""
    x, start, dose, seen = design.units(10**6, np.random.default_rng(0))
    treated = np.isfinite(start)
    x, start, dose, seen = x[treated], start[treated].astype(int), dose[treated], seen[treated]
    event = PERIODS - start[:, None]
    seen &= seen[np.arange(len(start)), start - 2][:, None]
    after = seen & (event >= 0)
    seen &= after.any(axis=1, keepdims=True)
    mean_growth = np.mean(
        (growth(event) * after).sum(axis=1)[after.any(axis=1)]
        / after.sum(axis=1)[after.any(axis=1)]
    )
    levels, slopes, effects = {}, {}, design.effect(dose)
    signs = np.sign(dose) if "first_change" in design.options else 1
    for e in np.unique(event[seen]):
        units = (seen & (event == e)).any(axis=1)
        terms = np.column_stack([dose, x[:, 0], np.ones(len(dose))])[units]
        levels[e] = growth(e) * (signs * effects)[units].mean()
        slopes[e] = growth(e) * np.linalg.lstsq(terms, effects[units])[0][0]
    return mean_growth, levels, slopes


DESIGNS = {
    "counties": Rollout(2000, (3, 5, 7, np.inf)),
    "states": Rollout(50, (3, 5, 7, np.inf)),
    "unbalanced": Rollout(600, (3, 5, 7, np.inf), unseen=0.2),
    "all_treated": Rollout(300, (5,)),
    "exposed": Exposed(1000, (3, 5, np.inf, np.inf)),
    "attrition": Attrition(900, (3, 5, np.inf)),
    "steps": Steps(900, (3, 5, np.inf)),
}
