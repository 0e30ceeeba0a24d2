"""Designs for the additive curve, each with nonlinear confounding and a bent curve."""

from functools import cache

import numpy as np

from .sample import frame, one_dose

COVARIATES = "x1 + x2 + x3 + x4"


def curve(t):
    return np.sin(t) + 0.5 * t


def slope(t):
    return np.cos(t) + 0.5


def confounders(x):
    """Return what the covariates add to the dose and to the outcome; each has mean zero."""
    wave, square = np.sin(1.5 * x[:, 0]), x[:, 1] ** 2 - 1
    return 0.5 * wave + 0.2 * square + 0.2 * x[:, 2], wave + 0.5 * square + 0.5 * x[:, 2]


def panel(n, periods, rng):
    """Return the dose, the rest of the outcome, the covariates, and each row's unit and year."""
    units = n // periods
    unit, year = np.repeat(np.arange(units), periods), np.tile(np.arange(periods), units)
    level, trend = rng.standard_normal(units)[unit], np.linspace(-1, 1, periods)[year]
    x = 0.6 * rng.standard_normal((units, 4))[unit] + 0.8 * rng.standard_normal((len(unit), 4))
    noise = rng.standard_normal((units, periods))
    for period in range(1, periods):  # shocks last, so that the rows of a unit are dependent
        noise[:, period] = 0.5 * noise[:, period - 1] + 0.87 * noise[:, period]
    of_dose, of_outcome = confounders(x)
    t = 0.6 * level + 0.3 * trend + of_dose + 0.8 * rng.standard_normal(len(unit))
    return t, level + 0.5 * trend + of_outcome + noise.ravel(), x, {"unit": unit, "year": year}


def _predictable(n, rng):
    x = rng.standard_normal((n, 4))
    of_dose, of_outcome = confounders(x)
    t = of_dose + 0.8 * x[:, 3] + 0.31 * rng.standard_normal(n)
    return t, of_outcome + 0.5 * x[:, 3] + 0.5 * rng.standard_normal(n), x


@cache
def true_average(periods):
    """With a normal shock to the dose, the average effect is the mean slope (Stein's lemma)."""
    rng = np.random.default_rng(2**30)
    dose = panel(2_000_000, periods, rng)[0] if periods else _predictable(2_000_000, rng)[0]
    return slope(dose).mean()


def _panel_sample(n, periods, seed):
    t, rest, x, labels = panel(n, periods, np.random.default_rng(seed))
    data, formula = frame(curve(t) + rest, t, x, **labels), f"y ~ t | {COVARIATES} | unit + year"
    return one_dose(data, curve, slope, formula, average=true_average(periods), cluster="unit")


def long_panel(n, seed):
    """Twenty years of each unit."""
    return _panel_sample(n, 20, seed)


def short_panel(n, seed):
    """Three years of each unit."""
    return _panel_sample(n, 3, seed)


def predictable(n, seed):
    """The covariates explain 90% of the dose, so that there is no overlap."""
    t, rest, x = _predictable(n, np.random.default_rng(seed))
    data = frame(curve(t) + rest, t, x)
    return one_dose(data, curve, slope, average=true_average(0), method="additive")


DESIGNS = {draw.__name__: draw for draw in (long_panel, short_panel, predictable)}
