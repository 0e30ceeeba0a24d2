"""Designs with lumpy doses, skewed or rare outcomes, and many weak confounders."""

import numpy as np
from scipy.special import expit

from .sample import frame, one_dose


def zeros(n, seed):
    """Two rows in five get no dose. Any dose at all lifts the curve by 1."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    dosed = rng.uniform(size=n) < expit(0.46 + 0.7 * x[:, 0] - 0.4 * x[:, 1])
    t = dosed * np.exp(1 + 0.2 * x[:, 0] + 0.15 * x[:, 2] + 0.55 * rng.standard_normal(n))

    def curve(t):
        return (t > 0) + np.log1p(t)

    y = curve(t) + x[:, 0] - 0.6 * x[:, 1] + 0.4 * (x[:, 2] ** 2 - 1) + 0.4 * dosed * x[:, 0]
    grid = [0, *np.linspace(*np.quantile(t[dosed], [0.1, 0.9]), 8)]

    def slope(t):
        return np.where(t > 0, 1 / (1 + t), np.nan)

    return one_dose(frame(y + rng.standard_normal(n), t, x), curve, slope, grid=grid)


def hours(n, seed):
    """Whole hours of work a week, with a third of the rows at 40."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    free = np.clip(np.round(38 + 3 * x[:, 0] - 2 * x[:, 1] + 10 * rng.standard_normal(n)), 1, 90)
    t = np.where(rng.uniform(size=n) < expit(-0.8 + 0.5 * x[:, 2]), 40, free)

    def curve(t):
        return 2 * np.tanh((t - 35) / 15)

    def slope(t):
        return 2 / 15 / np.cosh((t - 35) / 15) ** 2

    y = curve(t) + 0.8 * x[:, 0] + np.sin(x[:, 1]) + 0.7 * x[:, 2] + rng.standard_normal(n)
    return one_dose(frame(y, t, x), curve, slope, grid=np.arange(24, 57, 4))


def _years(n, rng):
    x = rng.standard_normal((n, 5))
    t = np.clip(np.round(13 + 0.7 * x[:, 0] + 0.4 * x[:, 1] + 2.9 * rng.standard_normal(n)), 2, 24)
    for degree in (12, 16):
        finishes = rng.uniform(size=n) < expit(-0.2 + 0.4 * x[:, 2])
        t = np.where((np.abs(t - degree) == 1) & finishes, degree, t)
    rest = 0.2 * x[:, 0] + 0.15 * x[:, 1] + 0.1 * x[:, 2] + 0.4 * rng.standard_normal(n)
    return t, x, rest


def _returns(t):
    return 0.07 * t + 0.002 * (t - 12) ** 2


def school(n, seed):
    """Years of school, with heaps at 12 and 16, where the curve lies 0.15 and 0.2 higher."""
    t, x, rest = _years(n, np.random.default_rng(seed))

    def curve(t):
        return _returns(t) + 0.15 * (t == 12) + 0.2 * (t == 16)

    data = frame(curve(t) + rest, t, x)
    return one_dose(data, curve, lambda t: 0.07 + 0.004 * (t - 12), grid=np.arange(9, 18))


def sheepskin(n, seed):
    """The same, but the jumps last: the curve has steps, and so no slope to compare with."""
    t, x, rest = _years(n, np.random.default_rng(seed))

    def curve(t):
        return _returns(t) + 0.15 * (t >= 12) + 0.2 * (t >= 16)

    return one_dose(
        frame(curve(t) + rest, t, x), curve, lambda t: t * np.nan, grid=np.arange(9, 18)
    )


def lognormal(n, seed):
    """Spending: zero in a quarter of the rows, and otherwise lognormal with σ = 1.4."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    t = 0.4 * x[:, 0] - 0.2 * x[:, 1] + 0.9 * rng.standard_normal(n)

    def curve(t):
        return 1000 * (1 + 0.3 * np.tanh(t))

    factor = np.exp(0.3 * x[:, 0] + 0.2 * x[:, 2] + 1.4 * rng.standard_normal(n))
    factor *= (rng.uniform(size=n) < 0.75) / (0.75 * np.exp((0.09 + 0.04 + 1.96) / 2))
    return one_dose(frame(curve(t) * factor, t, x), curve, lambda t: 300 / np.cosh(t) ** 2)


def weak(n, seed):
    """Eighty confounders, none of which is large enough to stand out."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 80))
    index = x @ np.resize([1.0, -1.0], 80) / np.sqrt(80)
    t = 0.45 * index + 0.9 * rng.standard_normal(n)
    y = np.sin(t) + 0.5 * index + rng.standard_normal(n)
    average = np.exp(-(0.45**2 + 0.9**2) / 2)  # the mean of cos T
    return one_dose(frame(y, t, x), np.sin, np.cos, average=average)


def rare(n, seed):
    """A risk of about 3%."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    t = 0.4 * x[:, 0] + 0.2 * x[:, 1] + 0.9 * rng.standard_normal(n)

    def curve(t):
        return 0.03 * (1 + 0.5 * np.tanh(t))

    y = rng.uniform(size=n) < curve(t) * 2 * expit(x[:, 0] + 0.5 * x[:, 2])
    return one_dose(frame(1.0 * y, t, x), curve, lambda t: 0.015 / np.cosh(t) ** 2)


DESIGNS = {d.__name__: d for d in (zeros, hours, school, sheepskin, lognormal, weak, rare)}
