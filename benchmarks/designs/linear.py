"""Designs in which least squares is the right model, and every row has the same slope."""

from functools import partial

import numpy as np

from .sample import frame, one_dose

EFFECT = 1.0


def _sample(t, rest, x, labels=None, **options):
    data = frame(EFFECT * t + rest, t, x, **(labels or {}))
    line, slope = (lambda t: EFFECT * t), (lambda t: np.full(len(t), EFFECT))
    return one_dose(data, line, slope, average=EFFECT, **options)


def rows(_, seed, n):
    """Six correlated covariates. Some confound plainly, and some too weakly to stand out."""
    rng = np.random.default_rng(seed)
    x = 0.85 * rng.standard_normal((n, 6)) + 0.5 * rng.standard_normal((n, 1))
    t = x @ [0.4, 0.25, -0.2, 0.15, 0.1, 0] + rng.standard_normal(n)
    return _sample(t, x @ [0.3, 0.3, -0.25, 0.2, 0, 0.4] + rng.standard_normal(n), x)


def lags(_, seed, n, others):
    """Three lags of a level, whose growth confounds, beside covariates that mostly do not."""
    rng = np.random.default_rng(seed)
    growth, rest = rng.standard_normal((n, 2)), rng.standard_normal((n, others))
    levels = rng.standard_normal((n, 1)) + 0.06 * np.cumsum(np.c_[np.zeros(n), growth], axis=1)
    t = growth @ [0.4, 0.6] + 0.3 * rest[:, 0] + rng.standard_normal(n)
    noise = growth @ [0.5, 0.7] + 0.3 * rest[:, 0] + rng.standard_normal(n)
    return _sample(t, noise, np.c_[levels, rest])


def twelve_clusters(_, seed):
    """Each has 40 rows, shocks of its own, and a covariate that confounds."""
    rng = np.random.default_rng(seed)
    cluster = np.repeat(np.arange(12), 40)
    of_cluster, of_dose, of_outcome = rng.standard_normal((3, 12))[:, cluster]
    x = np.c_[of_cluster, rng.standard_normal((len(cluster), 2))]
    t = x @ [0.6, 0.3, 0] + 0.5 * of_dose + 0.8 * rng.standard_normal(len(x))
    rest = x @ [0.7, 0.3, 0.3] + 0.5 * of_outcome + 0.8 * rng.standard_normal(len(x))
    return _sample(t, rest, x, {"cluster": cluster}, cluster="cluster")


def uneven_weights(_, seed):
    """Six hundred rows with lognormal weights, which are worth about sixty."""
    sample = rows(None, seed, 600)
    sample.data["weight"] = np.exp(1.6 * np.random.default_rng([seed, 1]).standard_normal(600))
    sample.options["weights"] = "weight"
    return sample


# Each has a size of its own.
DESIGNS = {
    **{f"rows_{n}": partial(rows, n=n) for n in (60, 150, 500)},
    "lags": partial(lags, n=500, others=2),
    "lags_among_300": partial(lags, n=1000, others=297),
    "lags_among_300_in_400_rows": partial(lags, n=400, others=297),
    "twelve_clusters": twelve_clusters,
    "uneven_weights": uneven_weights,
}
