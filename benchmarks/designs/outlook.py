"""Designs with two-way clusters, and with a dose that needs an instrument."""

from functools import cache, partial

import numpy as np

from .additive import COVARIATES, confounders, curve, slope
from .sample import frame, one_dose


def two_way(n, seed):
    """Sixty firms in fifty markets, each with shocks to the dose, the outcome and the slope."""
    rng = np.random.default_rng(seed)
    firm, market = rng.integers(60, size=n), rng.integers(50, size=n)
    shocks = rng.standard_normal((3, 60))[:, firm] + rng.standard_normal((3, 50))[:, market]
    x = rng.standard_normal((n, 4))
    t = 0.4 * x[:, 0] + 0.3 * shocks[0] + 0.85 * rng.standard_normal(n)
    y = curve(t) + x[:, 0] + 0.5 * x[:, 1] + 0.5 * shocks[1] + 0.7 * t * shocks[2]
    data = frame(y + 0.6 * rng.standard_normal(n), t, x, firm=firm, market=market)
    return one_dose(data, curve, slope, f"y ~ t | {COVARIATES}", cluster=["firm", "market"])


def _endogenous(n, strength, binary, rng):
    x, (shock, hidden, noise) = rng.standard_normal((n, 4)), rng.standard_normal((3, n))
    shock = np.sign(shock) if binary else shock
    of_dose, of_outcome = confounders(x)
    t = of_dose + strength * shock + 0.8 * hidden
    rest = of_outcome + 0.7 * hidden + 0.2 * (hidden**2 - 1) + 0.7 * noise
    z = (shock > 0) * 1.0 if binary else shock + 0.4 * x[:, 2]
    return t, rest, x, shock, z


@cache
def _true_average(strength, binary):
    """Return cov(Z, g(T)) / cov(Z, T), by Stein's lemma or by flipping the instrument."""
    t, _, _, shock, _ = _endogenous(2_000_000, strength, binary, np.random.default_rng(2**30))
    rest = t - strength * shock
    flipped = (curve(rest + strength) - curve(rest - strength)) / (2 * strength)
    return (flipped if binary else slope(t)).mean()


def instrumented(n, seed, strength=0.6, binary=False):
    """A hidden cause moves the dose and, in a bend, the outcome."""
    t, rest, x, _, z = _endogenous(n, strength, binary, np.random.default_rng(seed))
    data, average = frame(curve(t) + rest, t, x, z=z), _true_average(strength, binary)
    return one_dose(data, curve, slope, f"y ~ t | {COVARIATES}", average=average, instruments="z")


def with_f(n, seed, f):
    """The same with a weaker instrument, whose first stage has this F on average."""
    return instrumented(n, seed, 0.8 * np.sqrt((f - 1) / n))


DESIGNS = {
    "two_way": two_way,
    "instrumented": instrumented,
    "binary_instrument": partial(instrumented, binary=True),
    "f_30": partial(with_f, f=30),
    "f_10": partial(with_f, f=10),
}
