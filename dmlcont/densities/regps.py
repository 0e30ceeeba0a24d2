"""The paper's ReGPS."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from dmlcont.arguments import is_number
from dmlcont.arrays import Floats
from dmlcont.densities.family import Width, density_widths, regress_family
from dmlcont.densities.protocol import Density
from dmlcont.learners.protocol import Learner, Predictor, Training

GRID_SIZE = 80  # doses, which puts several in each kernel width


@dataclass(frozen=True)
class ReGPS(Density):
    """1/f as the slope of the conditional quantile function (the paper's ReGPS), for one dose.

    It regresses Φ((t − T)/h₁) on the covariates over a fine grid of t, sorts each row's values
    into a distribution function F, and takes 1/f = (F⁻¹(F + ε) − F⁻¹(F − ε)) / 2ε. This is from
    Colangelo and Lee (2023).

    Parameters
    ----------
    learner : str, Learner or scikit-learn regressor, optional
        By default the fit's learner. It sees the design matrix alone.
    bandwidth : float, optional
        h₁, in the dose's units. By default σ·n^(-1/5).
    epsilon : float, default 0.025
        The step ε, in probability.
    """

    learner: Any = None
    bandwidth: Width = None
    epsilon: float = 0.025
    name = "regps"

    def __post_init__(self) -> None:
        if not (is_number(self.epsilon) and 0 < self.epsilon < 0.5):
            raise ValueError(f"epsilon must be between 0 and 0.5; got {self.epsilon!r}.")

    def check(self, n_treatments: int) -> None:
        if n_treatments > 1:
            raise ValueError(
                "ReGPS inverts the distribution function of one dose, and a joint dose has no "
                "quantiles to invert. Use density='auto' or 'multigps'."
            )

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        (width,) = density_widths(self.bandwidth, training)
        dose = training.dose[:, 0]
        # Half by quantile and half evenly, so that a long tail cannot make the grid coarse.
        levels = np.linspace(0, 1, GRID_SIZE)
        grid = (np.quantile(dose, levels) + dose.min() + levels * np.ptp(dose)) / 2
        grid += 2 * width * (2 * levels - 1)
        predict = regress_family(
            lambda doses, at: ndtr((at.T - doses) / width), grid[:, None], training, learner
        )

        def density(covariates: Floats) -> Floats:
            cdf = np.sort(np.clip(predict(covariates), 0, 1), axis=1)
            cdf[:, 0], cdf[:, -1] = 0, 1
            cdf = cdf * (1 - 1e-4) + 1e-4 * levels  # strictly increasing, so that it inverts
            position = np.interp(points[:, 0], grid, np.arange(GRID_SIZE))
            left = np.minimum(position.astype(int), GRID_SIZE - 2)
            level = cdf[:, left] + (position - left) * (cdf[:, left + 1] - cdf[:, left])
            level = np.clip(level, self.epsilon, 1 - self.epsilon)
            # Lifting each row above the last lets one interpolation invert them all.
            lift = 2.0 * np.arange(len(cdf))[:, None]
            lower, upper = (
                np.interp(level + step + lift, (cdf + lift).ravel(), np.tile(grid, len(cdf)))
                for step in (-self.epsilon, self.epsilon)
            )
            return 2 * self.epsilon / (upper - lower)

        return density
