"""Simulation designs whose true curves are known."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, ndtr

from dmlcont.arguments import whole_number
from dmlcont.arrays import Floats
from dmlcont.errors import check_choice

Draw = tuple[Floats, Floats, Floats]  # outcome, dose, covariates


@dataclass(frozen=True)
class Simulation:
    """A simulated sample, with the truth behind it.

    Attributes
    ----------
    name : str
        The design.
    data : DataFrame
        The outcome ``y``, the dose ``t`` and the covariates ``x1``, ``x2``, ...
    formula : str
        The formula to give `dmlcont.dml`.
    """

    name: str
    data: pd.DataFrame = field(repr=False)
    formula: str = "y ~ t | ."

    def curve(self, doses: ArrayLike) -> Floats:
        """Return the true curve β(t).

        Parameters
        ----------
        doses : array_like
            The doses, such as ``fit.grid``.

        Returns
        -------
        ndarray
            One value for each dose.
        """
        return _DESIGNS[self.name].curve(np.asarray(doses, dtype=float).ravel())

    def slope(self, doses: ArrayLike) -> Floats:
        """Return the true slope θ(t).

        Parameters
        ----------
        doses : array_like
            The doses, such as ``fit.grid``.

        Returns
        -------
        ndarray
            One value for each dose.
        """
        return _DESIGNS[self.name].slope(np.asarray(doses, dtype=float).ravel())


def simulate(design: str = "paper", n: int = 2000, random_state: int | None = 0) -> Simulation:
    """Draw a sample in which the covariates confound the dose's effect.

    Parameters
    ----------
    design : str, default "paper"
        - "paper": Colangelo and Lee's design, with 100 covariates; β(t) = 1.2t + t².
        - "flat": the same with no effect of the dose.
        - "binary": Takatsu and Westling's design, with a 0/1 outcome and a wavy curve.
        - "bounded": a dose that is uniform on [0, 1]; β(t) = 3t.
        - "skewed": Hirano and Imbens's design, where overlap fails at high doses;
          β(t) = t + 2/(1 + t)³.
    n : int, default 2000
        The number of rows.
    random_state : int or None, default 0
        The seed.

    Returns
    -------
    Simulation
        The sample, with its true curve and slope.
    """
    check_choice("design", design, _DESIGNS)
    seed = None if random_state is None else whole_number("random_state", random_state, 0)
    draw = _DESIGNS[design].draw(whole_number("n", n, 1), np.random.default_rng(seed))
    names = ["y", "t", *(f"x{j + 1}" for j in range(draw[2].shape[1]))]
    return Simulation(design, pd.DataFrame(np.column_stack(draw), columns=names))


def _paper(n: int, rng: np.random.Generator, effect: float = 1.0) -> Draw:
    # Neighbours share one of their two shocks, so they correlate 0.5 and others not at all.
    shocks = rng.standard_normal((n, 101))
    x = (shocks[:, 1:] + shocks[:, :-1]) / np.sqrt(2)
    index = x @ np.arange(1.0, 101) ** -2
    t = ndtr(3 * index) + 0.75 * rng.standard_normal(n) - 0.5
    noise = rng.standard_normal(n) * np.sqrt(0.5 + ndtr(x[:, 0]))
    return effect * (1.2 * t + t**2 + t * x[:, 0]) + 1.2 * index + noise, t, x


def _binary(n: int, rng: np.random.Generator) -> Draw:
    x = rng.standard_normal((n, 4))
    index = x @ [-1, -1, 1, 1]
    tilt, level = 0.1 + 1.8 * expit(index), rng.uniform(size=n)
    t = 2 * level / (tilt + np.sqrt(tilt**2 + 4 * (1 - tilt) * level))  # inverts λt + (1 − λ)t²
    return (rng.uniform(size=n) < expit(_wave(t) + (1 + t) * index)).astype(float), t, x


def _wave(t: Floats) -> Floats:
    return -1 + 3 * t + t**2 + 3 * np.sin(1.5 * np.pi * (2 * t - 1)) / (1 + t**2)


def _binary_curve(t: Floats) -> Floats:
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    return expit(_wave(t)[:, None] + np.outer(1 + t, 2 * nodes)) @ weights / weights.sum()


def _bounded(n: int, rng: np.random.Generator) -> Draw:
    x = rng.standard_normal((n, 3))
    t = ndtr(0.3 * x[:, 0] + np.sqrt(0.91) * rng.standard_normal(n))
    return 3 * t + x[:, 0] + x[:, 1] + rng.standard_normal(n), t, x


def _skewed(n: int, rng: np.random.Generator) -> Draw:
    x = rng.exponential(size=(n, 2))
    rate = x.sum(axis=1)
    t = rng.exponential(1 / rate)
    return t + rate * np.exp(-rate * t) + rng.standard_normal(n), t, x


@dataclass(frozen=True)
class _Design:
    draw: Callable[[int, np.random.Generator], Draw]
    curve: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]


_DESIGNS = {
    "paper": _Design(_paper, lambda t: 1.2 * t + t**2, lambda t: 1.2 + 2 * t),
    "flat": _Design(lambda n, rng: _paper(n, rng, effect=0), np.zeros_like, np.zeros_like),
    "binary": _Design(
        _binary, _binary_curve, lambda t: (_binary_curve(t + 1e-6) - _binary_curve(t - 1e-6)) / 2e-6
    ),
    "bounded": _Design(_bounded, lambda t: 3 * t, lambda t: np.full_like(t, 3)),
    "skewed": _Design(_skewed, lambda t: t + 2 / (1 + t) ** 3, lambda t: 1 - 6 / (1 + t) ** 4),
}
