"""Small confounded samples whose curves and dose densities are known."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.linear_model import LinearRegression

GRID = np.array([-0.8, 0.0, 0.8])
QUICK = {"learner": LinearRegression(), "density": "location_scale"}


def normal_dose(n=1000, seed=0):
    """β(t) = t + t²/2, and T | X ~ N(x1 / 2, 1)."""
    rng = np.random.default_rng(seed)
    x1, x2, shock, noise = rng.standard_normal((4, n))
    t = 0.5 * x1 + shock
    y = curve(t) + 2 * x1 + 0.5 * x2 + 0.5 * noise
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2})


def curve(t):
    return t + t**2 / 2


def normal_density(t, data):
    return stats.norm.pdf(t, 0.5 * data["x1"])


def skewed_dose(n=1000, seed=0):
    """β(t) = log t, and log T | X ~ N(0.3 x1, 0.6²)."""
    rng = np.random.default_rng(seed)
    x1, x2, shock, noise = rng.standard_normal((4, n))
    t = np.exp(0.3 * x1 + 0.6 * shock)
    return pd.DataFrame({"y": np.log(t) + 2 * x1 + 0.5 * noise, "t": t, "x1": x1, "x2": x2})


def skewed_density(t, data):
    return stats.lognorm.pdf(t, 0.6, scale=np.exp(0.3 * data["x1"]))


def two_doses(n=1500, seed=0):
    """β(price, income) = −2·price + income / 10,000."""
    rng = np.random.default_rng(seed)
    x1, first, second, noise = rng.standard_normal((4, n))
    price, income = 2 + 0.3 * (0.5 * x1 + first), 50_000 + 8_000 * (0.4 * x1 + second)
    y = -2 * price + income / 10_000 + 2 * x1 + 0.5 * noise
    return pd.DataFrame({"y": y, "price": price, "income": income, "x1": x1})


def z_scores(estimates, truth):
    return np.abs((estimates.params - truth) / estimates.bse).to_numpy()


def panel(units=150, periods=6, seed=0):
    """β(t) = t + t²/2. A unit's own level moves both the dose and the outcome."""
    rng = np.random.default_rng(seed)
    unit, year = np.repeat(np.arange(units), periods), np.tile(np.arange(periods), units)
    level, (x1, x2, shock, noise) = (
        rng.standard_normal(units)[unit],
        rng.standard_normal((4, len(unit))),
    )
    level, trend = level - level.mean(), 0.2 * (year - year.mean())
    t = 0.6 * level + 0.4 * x1 + 0.3 * trend + 0.7 * shock
    y = curve(t) + 2 * level + trend + x1 + 0.5 * x2 + 0.5 * noise
    labels = {"unit": unit, "year": year, "state": unit % 7, "w": rng.uniform(0.3, 3, len(unit))}
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2, **labels})


def endogenous(n=2000, seed=0, strength=0.8):
    """β(t) = t + t²/2. A hidden cause moves the dose and the outcome, and z1, z2 move the dose."""
    rng = np.random.default_rng(seed)
    x1, x2, z1, z2, hidden, noise = rng.standard_normal((6, n))
    z1 += 0.3 * x1
    t = 0.3 * x1 + strength * (z1 + 0.3 * z2) + 0.7 * hidden
    y = curve(t) + x1 + 0.5 * x2 + 1.5 * hidden + 0.5 * noise
    labels = {"g": np.arange(n) % 50, "h": rng.integers(40, size=n), "w": rng.uniform(0.3, 3, n)}
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2, "z1": z1, "z2": z2, **labels})


def with_zeros(n=2000, seed=0):
    """β(0) = 0, and β(t) = 1 + t for any other dose. About 40% of rows get none."""
    rng = np.random.default_rng(seed)
    x1, x2, shock, noise = rng.standard_normal((4, n))
    dosed = 0.5 * x1 + rng.standard_normal(n) > -0.3
    t = dosed * np.exp(0.15 * x1 + 0.5 * shock)
    y = dosed + t + 2 * x1 + 0.5 * noise
    return pd.DataFrame({"y": y, "t": t, "x1": x1, "x2": x2})
