"""Counts and amounts whose mean the dose multiplies. They have a benchmark of their own."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .sample import frame

EFFECT = 0.2


@dataclass(frozen=True)
class Counts:
    """A sample in which one more unit of the dose adds `EFFECT` to the log of the mean."""

    data: pd.DataFrame
    formula: str = "y ~ t | ."
    options: dict = field(default_factory=dict)


def _bends(x):
    """Return what the covariates do to the dose, and to the log of the mean."""
    wave, bowl = np.sin(1.5 * x[:, 0]), np.abs(x[:, 1]) - 0.8
    product = np.tanh(x[:, 2]) * x[:, 3]
    of_dose = 0.6 * wave + 0.7 * bowl + 0.4 * product + 0.2 * x[:, 4]
    return of_dose, 0.4 * wave + 0.5 * bowl + 0.2 * product + 0.2 * x[:, 2]


def linear(seed, n=2000):
    """Overdispersed counts with an exposure, for which Poisson regression has the right mean."""
    rng = np.random.default_rng(seed)
    x, exposure = rng.standard_normal((n, 5)), 0.4 * rng.standard_normal(n)
    t = x @ [0.4, 0.3, -0.2, 0, 0.1] + rng.standard_normal(n)
    mean = np.exp(EFFECT * t + x @ [0.3, 0.2, -0.2, 0.2, 0] + exposure)
    y = rng.poisson(mean * rng.gamma(3, 1 / 3, n))
    return Counts(frame(y, t, x, exposure=exposure), options={"offset": "exposure"})


def bent(seed, n=2000):
    """Overdispersed counts, confounded by a wave, a kink and a product."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    of_dose, of_mean = _bends(x)
    t = of_dose + rng.standard_normal(n)
    return Counts(frame(rng.poisson(np.exp(EFFECT * t + of_mean) * rng.gamma(3, 1 / 3, n)), t, x))


def amounts(seed, n=2000):
    """Spending that is zero for half of the rows, with the same confounding."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    of_dose, of_mean = _bends(x)
    t = of_dose + rng.standard_normal(n)
    index = EFFECT * t + of_mean
    chance = 1 / (1 + np.exp(-index))
    spent = 100 * np.exp(index) / chance * rng.gamma(2, 1 / 2, n)
    return Counts(frame(spent * (rng.random(n) < chance), t, x))


def panel(seed, n_units=600, n_years=4):
    """Four years of small counts, in which a fifth of the units have only zeros."""
    rng = np.random.default_rng(seed)
    unit, year = np.divmod(np.arange(n_units * n_years), n_years)
    level = rng.standard_normal(n_units)[unit]
    x = 0.9 * rng.standard_normal((len(unit), 5)) + 0.4 * level[:, None]
    of_dose, of_mean = _bends(x)
    t = of_dose + 0.4 * level + 0.1 * year + rng.standard_normal(len(unit))
    y = rng.poisson(np.exp(EFFECT * t + of_mean + 0.5 * level - 0.1 * year - 0.5))
    data = frame(y, t, x, unit=unit, year=year)
    return Counts(data, "y ~ t | . | unit + year", {"cluster": "unit"})


DESIGNS = {each.__name__: each for each in (linear, bent, amounts, panel)}
