"""Designs for rules. Each gives the dose's part in the outcome, for doses from 0 to 4."""

import numpy as np

from .sample import frame

DESIGNS = {
    "smooth": lambda t, x: -0.5 * (t - 2 - np.tanh(x[:, 0])) ** 2,
    "opposite": lambda t, x: 0.4 * (t - 2) * np.sign(x[:, 1]),
    "alike": lambda t, x: -0.3 * (t - 2.5) ** 2 + 0 * x[:, 0],
    "none": lambda t, x: 0 * t * x[:, 0],
}


def draw(design, n, seed):
    """Return a sample and its covariates. Everyone may get any dose, but not equally often."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 4))
    tilt = 0.3 * np.tanh(x[:, 0] + x[:, 2])
    t = 4 * rng.beta(1.5 * (1 + tilt), 1.5 * (1 - tilt))
    y = DESIGNS[design](t, x) + x[:, 0] + np.sin(x[:, 2]) + rng.normal(size=n)
    return frame(y, t, x), x
