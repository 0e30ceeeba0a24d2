"""A small rollout whose effects are known."""

import warnings

import numpy as np
import pandas as pd

from dmlcont import DMLWarning, dml_did

GRID = [1.5, 2.0, 2.5]


def rollout(n=240, starts=(2003, 2005, 0), seed=0, trend=lambda x: 0 * x, noise=0.3):
    """The effect at event time e is dose × (1 + e/2), in the years 2001 to 2006."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1.5, 1.5, n)
    start = np.array(starts)[
        np.argsort(np.argsort(0.7 * x + rng.normal(size=n))) * len(starts) // n
    ]
    dose = (start > 0) * (2 + 0.2 * x + rng.uniform(-1, 1, n))
    unit, step = np.divmod(np.arange(6 * n), 6)
    data = pd.DataFrame({"unit": unit, "year": 2001 + step, "start": start[unit], "x": x[unit]})
    event = data["year"] - data["start"]
    data["dose"], data["w"] = dose[unit], rng.uniform(0.5, 2, n)[unit]
    data["effect"] = data["dose"] * (event >= 0) * (1 + event / 2)
    untreated = 3 * rng.normal(size=n)[unit] + np.sin(step) + step * trend(x)[unit]
    data["y"] = untreated + data["effect"] + noise * rng.normal(size=6 * n)
    return data.assign(state=unit % 30, now=data["dose"] * (event >= 0))


def fit(data, formula="y ~ dose", **options):
    """Fit it quickly. The test of pre-trends rejects by chance one time in twenty."""
    layout = {"unit": "unit", "time": "year", "start": "start", "grid": GRID, "repeats": 1}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The test of pre-trends", DMLWarning)
        return dml_did(formula, data, **(layout | options))


def told(data, formula="y ~ dose", **options):
    """Return the fit, and all its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = fit(data, formula, **options)
    return found, " ".join(str(each.message) for each in caught)


def exposed(n=240, starts=(2004, 0), shock=lambda dose: 0 * dose, **options):
    """Give the controls a dose too. From 2004 on, a shock follows everyone's."""
    data = rollout(n, starts, **options)
    theirs = 2 + np.random.default_rng(99).uniform(-1.2, 1.2, n)[data["unit"]]
    data["dose"] = data["dose"].where(data["start"] > 0, theirs)
    return data.assign(y=data["y"] + shock(data["dose"]) * (data["year"] >= 2004))


def high_doses_leave(data, seed=0):
    """After its start a unit leaves for good, the sooner the higher its dose."""
    chance = 0.25 * (data["dose"] - 1) * (data["year"] > data["start"])
    leaves = np.random.default_rng(seed).random(len(data)) < chance
    return data[~leaves.groupby(data["unit"]).cummax()]


def z(estimates, truth):
    """Return the largest distance from the truth, in standard errors."""
    return np.abs((estimates.params - truth) / estimates.bse).max()


def words(shown):
    """Return a summary's text on one line."""
    return " ".join(str(shown).split())
