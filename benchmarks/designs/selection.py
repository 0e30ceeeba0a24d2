"""Wages that are seen only for those who work, and abler people are likelier to work."""

from functools import cache

import numpy as np
import pandas as pd

GRID = np.linspace(-1, 1, 9)
# How the dose moves the index of selection, what the outcome is made of, and any clusters' size.
DESIGNS = {
    "rises": (lambda t: 0.4 + 0.4 * t, lambda y: y, 1),
    "peaks": (lambda t: 0.9 - 0.5 * (t - 0.1) ** 2, lambda y: y, 1),
    "ignores": (lambda t: 0.4 + 0 * t, lambda y: y, 1),
    "skewed": (lambda t: 0.4 + 0.15 * t, lambda y: np.exp(0.8 * y), 1),
    "binary": (lambda t: 0.4 + 0.15 * t, lambda y: 1.0 * (y > 0.5), 1),
    "clustered": (lambda t: 0.4 + 0.15 * t, lambda y: y, 50),
}


def people(design, n, rng):
    """Return the covariates, the dose, the clusters, and selection and outcome at any dose."""
    index, shape, size = DESIGNS[design]
    x, cluster = rng.standard_normal((n, 5)), np.arange(n) // size
    own, shared = rng.standard_normal((3, n)), rng.standard_normal((3, n))[:, cluster]
    luck, ability, noise = 0.75**0.5 * own + 0.5 * shared
    wave = np.sin(2 * x[:, 1])
    dose = 0.35 * x[:, 0] + 0.3 * wave + luck

    def at(t):
        seen = index(t) + 0.5 * x[:, 0] + 0.4 * wave + ability > 0
        wage = np.sin(t) + 0.6 * x[:, 0] + 0.5 * wave + 0.2 * t * x[:, 2] + 0.7 * ability
        return seen, shape(wage + 0.6 * noise)

    return x, dose, cluster, at


def draw(design, n, seed):
    """Return a sample, and the arguments that it needs."""
    x, dose, cluster, at = people(design, n, np.random.default_rng(seed))
    seen, outcome = at(dose)
    data = pd.DataFrame(x).add_prefix("x").assign(t=dose, y=np.where(seen, outcome, np.nan))
    return data, {"cluster": cluster} if DESIGNS[design][2] > 1 else {}


@cache
def truth(design):
    """Return the true lower and upper bounds, and the curve of those who are always seen."""
    at = people(design, 2_000_000, np.random.default_rng(10**6))[3]
    always = np.all([at(t)[0] for t in GRID], axis=0)
    found, count = [], always.sum()
    for seen, outcome in map(at, GRID):
        ordered = np.sort(outcome[seen])
        found.append([ordered[:count].mean(), ordered[-count:].mean(), outcome[always].mean()])
    return np.transpose(found)
