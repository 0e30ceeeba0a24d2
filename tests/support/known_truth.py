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
