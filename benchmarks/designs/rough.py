"""Designs that strain a learner made of a few smooth terms, and a curve with a sharp bend."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .additive import confounders, curve, slope
from .sample import frame, one_dose


def s_shaped(n, seed):
    """The curve tanh(1.5t), and a dose of which the covariates explain two thirds."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 4))
    of_dose, of_outcome = confounders(x)
    t = of_dose + 0.7 * x[:, 3] + 0.6 * rng.standard_normal(n)
    y = np.tanh(1.5 * t) + of_outcome + 0.5 * x[:, 3] + 0.5 * rng.standard_normal(n)
    return one_dose(
        frame(y, t, x),
        lambda t: np.tanh(1.5 * t),
        lambda t: 1.5 / np.cosh(1.5 * t) ** 2,
        grid=np.linspace(-1.2, 1.2, 9),
    )


def s_shaped_additive(n, seed):
    """The same, fitted with the additive curve, which needs no overlap."""
    return replace(s_shaped(n, seed), options={"method": "additive"})


def thresholds(n, seed):
    """Confounding by two rules of eligibility, with three conditions and with two."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(n, 8))
    first = (x[:, 0] > 0.4) * (x[:, 1] < 0.7) * (x[:, 2] > 0.3) - 0.6 * 0.7 * 0.7
    second = (x[:, 3] > 0.65) * (x[:, 4] > 0.5) - 0.35 * 0.5
    t = 0.8 * first - 0.6 * second + 0.5 * (x[:, 5] - 0.5) + 0.9 * rng.standard_normal(n)
    y = curve(t) + 2 * first - 1.5 * second + x[:, 5] - 0.5 + rng.standard_normal(n)
    return one_dose(frame(y, t, x), curve, slope)


def deep(n, seed):
    """Confounding by a product of three covariates, and by the largest of three."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 8))
    triple = (x[:, 0] + 0.5) * np.tanh(2 * x[:, 1]) * (x[:, 2] > -0.3)
    largest = x[:, 3:6].max(axis=1) - 1.5 / np.sqrt(np.pi)
    t = 0.4 * triple + 0.4 * largest + 0.9 * rng.standard_normal(n)
    y = curve(t) + 1.2 * triple + largest + rng.standard_normal(n)
    return one_dose(frame(y, t, x), curve, slope)


def counts(_, seed):
    """Six hundred rows with skewed covariates, and an outcome that is a long-tailed count."""
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((600, 6))
    x = np.column_stack([np.exp(1.2 * z[:, :4]), z[:, 4] > 1.3, np.floor(np.exp(z[:, 5]))])
    t = 0.3 * z[:, 0] - 0.2 * z[:, 1] + 0.9 * rng.standard_normal(600)
    factor = np.exp(0.4 * z[:, 0] + 0.3 * z[:, 2] - 0.125) * rng.gamma(0.6, 1 / 0.6, 600)
    y = rng.poisson(3 * np.exp(-0.3 * t) * factor)
    return one_dose(
        frame(y, t, x), lambda t: 3 * np.exp(-0.3 * t), lambda t: -0.9 * np.exp(-0.3 * t)
    )


def many_levels(n, seed):
    """A category of 150 levels, each of which moves the dose and the outcome."""
    rng = np.random.default_rng(seed)
    x, level = rng.standard_normal((n, 3)), rng.integers(150, size=n)
    effect = np.sqrt(2) * np.sin(2 * np.pi * level / 15)
    t = 0.3 * x[:, 0] + 0.3 * effect + 0.9 * rng.standard_normal(n)
    y = curve(t) + x[:, 0] + np.sin(2 * x[:, 1]) + 0.5 * effect + rng.standard_normal(n)
    return one_dose(frame(y, t, x, level=pd.Categorical(level)), curve, slope)


def wide(_, seed):
    """Three hundred rows and 400 correlated covariates, whose effects fall off with their rank."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((300, 400))
    for j in range(1, 400):
        x[:, j] = 0.5 * x[:, j - 1] + 0.87 * x[:, j]
    index = x @ (1 / np.arange(1, 401) ** 1.5)
    t = 0.4 * index + 0.9 * rng.standard_normal(300)
    return one_dose(frame(curve(t) + 0.8 * index + rng.standard_normal(300), t, x), curve, slope)


def arms(n, seed):
    """Five arms, whose chances and effects depend on the covariates."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((n, 5))
    of_dose, of_outcome = confounders(x)
    t = np.digitize(of_dose + rng.standard_normal(n), [-1, -0.3, 0.3, 1])
    y = np.sqrt(t) + of_outcome + 0.2 * t * x[:, 0] + rng.standard_normal(n)
    return one_dose(frame(y, t, x), np.sqrt, lambda t: t * np.nan, grid=np.arange(5))


def _bent(rng, n_rows):
    """Draw a dose and the rest of the outcome, which a square and a wave confound."""
    x = rng.standard_normal((n_rows, 4))
    bend = 0.5 * (x[:, 0] ** 2 - 1) + np.sin(2 * x[:, 1])
    return 0.4 * bend + rng.standard_normal(n_rows), 0.7 * bend + rng.standard_normal(n_rows), x


def one_large_cluster(_, seed):
    """Eight clusters, of which one holds half of the 900 rows, and confounding that bends."""
    rng, cluster = np.random.default_rng(seed), np.maximum(np.arange(900) // 60 - 7, 0)
    (t, rest, x), shock = _bent(rng, 900), 0.1 * rng.standard_normal(8)[cluster]
    data = frame(t + rest + shock, t, x, cluster=cluster)
    return one_dose(data, lambda t: t, np.ones_like, average=1.0, cluster="cluster")


def bent_and_weighted(_, seed):
    """The same confounding in 1,000 rows, whose weights make them worth about 150."""
    rng = np.random.default_rng(seed)
    t, rest, x = _bent(rng, 1000)
    data = frame(t + rest, t, x, weight=np.exp(1.4 * rng.standard_normal(1000)))
    return one_dose(data, lambda t: t, np.ones_like, average=1.0, weights="weight")


DESIGNS = {d.__name__: d for d in (s_shaped, thresholds, deep, counts, many_levels, wide, arms)}
DESIGNS |= {
    draw.__name__: draw for draw in (s_shaped_additive, one_large_cluster, bent_and_weighted)
}
