"""Designs with few independent units: states, a dozen clusters, a survey, uneven weights.

The dose is symmetric about zero given the rest, so the bend leaves the average effect at 1.
"""

import numpy as np

from .sample import frame, one_dose


def _curve(t):
    return t - 0.1 * t**2


def _sample(t, rest, x, labels, formula="y ~ t | x1 + x2", reach=1.2, **options):
    data = frame(_curve(t) + rest, t, x, **labels)
    grid = np.linspace(-reach, reach, 7)
    return one_dose(data, _curve, lambda t: 1 - 0.2 * t, formula, grid, average=1.0, **options)


def _persistent(rng, units, years, memory=0.7):
    """Draw an autoregression of variance 1 for each unit."""
    series = rng.standard_normal((units, years))
    for year in range(1, years):
        series[:, year] = memory * series[:, year - 1] + np.sqrt(1 - memory**2) * series[:, year]
    return series.ravel()


def _panel(rng, units, years):
    state, year = np.divmod(np.arange(units * years), years)
    level, shock = rng.standard_normal(units)[state], np.cos(2 * np.pi * year / years)
    x = rng.standard_normal((len(state), 2))
    t = 0.4 * level + 0.3 * shock + 0.3 * x[:, 0] + 0.85 * _persistent(rng, units, years)
    rest = level + shock + x @ [0.5, 0.3] + _persistent(rng, units, years)
    return t, rest, x, {"state": state, "year": year}


def sixteen_states(_, seed):
    """Fifteen years, with fixed effects, and doses and errors that persist."""
    panel = _panel(np.random.default_rng(seed), 16, 15)
    return _sample(*panel, "y ~ t | x1 + x2 | state + year", cluster="state")


def weighted_states(_, seed):
    """Fifty states in ten years, weighted by lognormal populations that are worth about twenty."""
    rng = np.random.default_rng(seed)
    t, rest, x, labels = _panel(rng, 50, 10)
    labels["people"] = np.exp(1.05 * rng.standard_normal(50))[labels["state"]]
    formula = "y ~ t | x1 + x2 | state + year"
    return _sample(t, rest, x, labels, formula, cluster="state", weights="people")


def _clustered(rng, cluster, shared):
    """Draw rows whose dose has the part `shared` from their cluster, and whose errors have 0.5."""
    of_dose, of_outcome = rng.standard_normal((2, cluster.max() + 1))[:, cluster]
    x, (own, noise) = rng.standard_normal((len(cluster), 2)), rng.standard_normal((2, len(cluster)))
    t = shared * of_dose + np.sqrt(1 - shared**2) * (0.35 * x[:, 0] + 0.94 * own)
    return t, x @ [0.5, 0.3] + 0.5 * of_outcome + 0.85 * noise, x


def unequal_clusters(_, seed):
    """Twelve clusters, of 12 to 150 rows."""
    cluster = np.repeat(np.arange(12), np.geomspace(12, 150, 12).astype(int))
    drawn = _clustered(np.random.default_rng(seed), cluster, 0.5)
    return _sample(*drawn, {"cluster": cluster}, cluster="cluster")


def one_dose_each(_, seed):
    """Forty clusters of twenty rows, whose dose is set for the whole cluster."""
    cluster = np.repeat(np.arange(40), 20)
    drawn = _clustered(np.random.default_rng(seed), cluster, 1.0)
    # Forty doses do not always reach further.
    return _sample(*drawn, {"cluster": cluster}, reach=0.8, cluster="cluster")


def heavy_rows(_, seed):
    """Eight hundred rows, with lognormal weights that are worth about a hundred."""
    rng = np.random.default_rng(seed)
    drawn = _clustered(rng, np.arange(800), 0.0)
    return _sample(*drawn, {"weight": np.exp(1.5 * rng.standard_normal(800))}, weights="weight")


def two_a_stratum(_, seed):
    """Fifteen strata that differ in their outcomes, each with two clusters numbered 1 and 2."""
    rng, cluster = np.random.default_rng(seed), np.repeat(np.arange(30), 30)
    t, rest, x = _clustered(rng, cluster, 0.4)
    stratum, psu = np.divmod(cluster, 2)
    weight = (1 + np.abs(stratum - 7) / 4) * rng.uniform(0.5, 1.5, len(t))
    labels = {"stratum": stratum, "psu": psu + 1, "weight": weight}
    options = {"strata": "stratum", "cluster": "psu", "weights": "weight"}
    return _sample(t, rest + (stratum - 7) / 8, x, labels, **options)


# Each has a size of its own.
DESIGNS = {
    draw.__name__: draw
    for draw in (
        sixteen_states,
        weighted_states,
        unequal_clusters,
        one_dose_each,
        heavy_rows,
        two_a_stratum,
    )
}
