"""Designs for shifts. Each returns the data, its γ as a function of the dose, and any options."""

import numpy as np

from .sample import frame


def linear(rng, n):
    x = rng.normal(size=(n, 4))
    return x, 2 + 0.4 * x[:, 0] + 0.3 * x[:, 1] + rng.normal(size=n), lambda t: t + x.sum(1), {}


def bent(rng, n):
    x = rng.normal(size=(n, 4))
    a, b, c, _ = x.T
    t = 1.7 + 0.3 * a**2 + 0.4 * np.sin(2 * b) + (0.9 + 0.2 * np.tanh(c)) * rng.normal(size=n)
    return x, t, lambda t: np.sin(t) + t * (0.3 + 0.4 * (c > 0)) + a**2 + np.sin(2 * b), {}


def zeros(rng, n):
    x = rng.normal(size=(n, 4))
    a, b, c, _ = x.T
    t = rng.gamma(2, np.exp(0.25 * b)) * (rng.random(n) < 1 / (1 + np.exp(-1 - 0.7 * a)))
    return x, t, lambda t: 0.3 * (t > 0) + np.log1p(t) * (1 + 0.5 * (c > 0)) + a + np.abs(b), {}


def clustered(rng, n):
    school = np.arange(n) // 20
    x, (trait, push, shock) = rng.normal(size=(n, 4)), rng.normal(size=(3, n // 20))[:, school]
    x[:, 0] = trait
    t = 2 + 0.4 * trait + 0.3 * x[:, 1] + 0.6 * push + 0.8 * rng.normal(size=n)

    def mean(t):
        return t - 0.15 * t**2 + trait + np.cos(x[:, 1]) + 0.3 * t * x[:, 2] + 0.6 * shock

    return x, t, mean, {"cluster": school}


DESIGNS = {draw.__name__: draw for draw in (linear, bent, zeros, clustered)}
SHIFTS = {
    "constant": lambda d: d.t + 0.5,
    "cap": lambda d: np.minimum(d.t, 2.5),
    "targeted": lambda d: d.t * np.where(d.x3 > 0, 1.2, 1),
}


def draw(design, n, seed):
    """Return a sample, the options of its fit, and its own rows' mean gain from each shift."""
    rng = np.random.default_rng(seed)
    x, t, mean, options = DESIGNS[design](rng, n)
    data = frame(mean(t) + rng.normal(size=n), t, x)
    return data, options, np.array([np.mean(mean(d(data)) - mean(t)) for d in SHIFTS.values()])
