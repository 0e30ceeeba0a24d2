"""Designs with a smooth dose: the package's five, and five that test other things."""

import numpy as np
import pandas as pd
from scipy.special import expit

from dmlcont.datasets import simulate

from .sample import Sample, frame, one_dose


def packaged(name):
    def draw(n, seed):
        sample = simulate(name, n, seed)
        return one_dose(sample.data, sample.curve, sample.slope)

    return draw


def nonlinear(n, seed):
    """Confounding by a wave, a square, a product and a step: almost none of it is linear."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 10))
    wave, square, product = np.sin(2.5 * x[:, 0]), x[:, 1] ** 2 - 1, x[:, 2] * x[:, 3]
    step = (np.abs(x[:, 4]) > 0.6745) - 0.5
    t = 0.4 * wave + np.tanh(0.3 * square + 0.3 * product) + 0.5 * step + rng.standard_normal(n)
    confounding = 1.5 * wave + 0.7 * square + product + 1.5 * step
    y = np.sin(t) + 0.5 * t + confounding + 0.5 * t * wave + rng.standard_normal(n)
    return one_dose(frame(y, t, x), lambda t: np.sin(t) + 0.5 * t, lambda t: np.cos(t) + 0.5)


def survey(n, seed):
    """Text categories, a skewed dose in whole hours, and Student noise on 3 degrees of freedom."""
    rng = np.random.default_rng(seed)
    regions = ["north", "south", "east", "west", "coast", "islands"]
    region_shares = np.array([0.3, 0.25, 0.2, 0.15, 0.08, 0.02])
    region_effects = np.array([0.5, -0.6, 0.2, -0.3, 0.9, -1.0])
    region_effects -= region_shares @ region_effects
    region = rng.choice(len(regions), n, p=region_shares)
    school = rng.integers(4, size=n)
    age = rng.integers(18, 66, n)
    log_income = 0.3 * (school - 1.5) + 0.7 * rng.standard_normal(n)
    female = rng.uniform(size=n) < 0.5
    # Every term of the outcome but the dose's has mean zero.
    prime = 1 - (age - 41.5) ** 2 / np.var(np.arange(18, 66))
    place, sex = region_effects[region], female - 0.5
    index = 0.2 * place + 0.08 * (school - 1.5) + 0.1 * prime + 0.15 * log_income - 0.15 * sex
    t = np.ceil(np.exp(3 + index + 0.65 * rng.standard_normal(n)))
    y = 4 * np.log1p(t / 10) + 1.5 * place + 0.6 * (school - 1.5) + prime + 1.2 * log_income
    y += sex * (0.02 * t - 1.5) + 1.5 * rng.standard_t(3, n)
    data = pd.DataFrame(
        {
            "y": y,
            "t": t,
            "region": np.array(regions)[region],
            "school": np.array(["none", "primary", "secondary", "college"])[school],
            "age": age,
            "income": np.round(30_000 * np.exp(log_income), -2),
            "sex": np.where(female, "female", "male"),
            "children": rng.poisson(1.2, n),
            "tenure": rng.choice(["owner", "renter", "other"], n, p=[0.6, 0.35, 0.05]),
        }
    )
    return one_dose(data, lambda t: 4 * np.log1p(t / 10), lambda t: 4 / (10 + t))


def clustered(n, seed):
    """A hundred clusters of unequal size, with independent shocks to the dose and the outcome."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.5, 1.5, 100)
    group = rng.choice(100, n, p=sizes / sizes.sum())
    of_dose, of_outcome, of_slope, covariate = rng.standard_normal((4, 100))[:, group]
    x = np.column_stack([rng.standard_normal((n, 4)), covariate])
    t = 0.4 * x[:, 0] + 0.2 * x[:, 4] + 0.5 * of_dose + 0.85 * rng.standard_normal(n)
    y = t - 0.25 * t**2 + x[:, 0] + 0.5 * x[:, 1] + 0.5 * x[:, 4]
    y += 0.8 * of_outcome + 0.4 * t * of_slope + 0.7 * rng.standard_normal(n)
    data, formula = frame(y, t, x, group=group), "y ~ t | . - group"
    return one_dose(
        data, lambda t: t - 0.25 * t**2, lambda t: 1 - 0.5 * t, formula, cluster="group"
    )


def weighted(n, seed):
    """Rows kept with a probability of 0.2 to 1 that depends on how much the dose helps them."""
    rng = np.random.default_rng(seed)
    x, gain = rng.standard_normal((3 * n, 4)), rng.standard_normal(3 * n)
    t = 0.5 * x[:, 0] + rng.standard_normal(3 * n)
    y = np.sin(t) + x[:, 0] + x[:, 1] + 0.5 * t * (gain + x[:, 1]) + rng.standard_normal(3 * n)
    chance = 0.2 + 0.8 * expit(1.5 * (gain + x[:, 1]))
    data = frame(y, t, x, weight=1 / chance)[rng.uniform(size=3 * n) < chance].iloc[:n]
    return one_dose(data, np.sin, np.cos, "y ~ t | . - weight", weights="weight")


def joint(n, seed):
    """Two correlated doses: a price of about 2, and an income of about 50,000."""
    rng = np.random.default_rng(seed)
    x, shocks = rng.standard_normal((n, 5)), rng.standard_normal((2, n))
    a = 0.4 * x[:, 0] - 0.2 * x[:, 1] + 0.9 * shocks[0]
    b = 0.3 * x[:, 0] + 0.3 * x[:, 2] + 0.2 * shocks[0] + 0.85 * shocks[1]

    def curve(a, b):
        return -a + 0.2 * a**2 + np.tanh(b) + 0.3 * a * b

    y = curve(a, b) + x[:, 0] + 0.5 * x[:, 1] + 0.5 * x[:, 2] + rng.standard_normal(n)
    data = frame(y, a, x, price=2 + 0.25 * a, income=50_000 + 9_000 * b).drop(columns="t")

    def standard(grid):
        return (grid["price"].to_numpy() - 2) / 0.25, (grid["income"].to_numpy() - 50_000) / 9_000

    def slopes(grid):
        a, b = standard(grid)
        return [(-1 + 0.4 * a + 0.3 * b) / 0.25, (np.cosh(b) ** -2 + 0.3 * a) / 9_000]

    grid = {name: np.quantile(data[name], [0.2, 0.5, 0.8]) for name in ("price", "income")}
    return Sample(data, "y ~ price + income | .", grid, lambda g: curve(*standard(g)), slopes)


DESIGNS = {name: packaged(name) for name in ("paper", "flat", "binary", "bounded", "skewed")}
DESIGNS |= {draw.__name__: draw for draw in (nonlinear, survey, clustered, weighted, joint)}
