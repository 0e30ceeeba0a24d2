"""The location-scale density."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, moments, quantiles
from dmlcont.densities.protocol import Density
from dmlcont.learners.protocol import Learner, Predictor, Training

LEAST_SPREAD = 0.3  # of the average spread; a regression can predict one near zero


@dataclass(frozen=True)
class LocationScale(Density):
    """T = m(X) + s(X)·ε, with regressions for m and s and a kernel density for ε.

    Then f̂(t | x) = ĝ((t − m̂(x)) / ŝ(x)) / ŝ(x), where ŝ is the regression of |T − m̂(X)| on X, and
    ĝ is the density of ε. For a joint dose, the components of ε are decorrelated and then taken as
    independent. This estimator is ours.

    Parameters
    ----------
    learner : str, Learner or scikit-learn regressor, optional
        By default the fit's learner. It sees the design matrix alone.
    """

    learner: Any = None
    name = "location_scale"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        covariates, weights = training.covariates, training.weights
        means, spreads, errors = [], [], []
        for dose in training.dose.T:
            mean, residual = learner.fit_with_residuals(covariates, dose[:, None], training)
            spread, error = _fit_spread(residual, training, learner)
            means.append(mean)
            spreads.append(spread)
            errors.append(error)
        error = np.hstack(errors)
        covariance = (error.T * weights) @ error / weights.sum()
        whiten = np.linalg.inv(np.linalg.cholesky(covariance + 1e-6 * np.eye(len(covariance))))
        shapes = [_kernel_density(column, weights) for column in whiten @ error.T]

        def density(new: Floats) -> Floats:
            scales = np.array([spread(new) for spread in spreads])
            centres = np.array([mean(new) for mean in means])
            standard = points.T[:, None, :] - centres
            standard /= scales
            found = np.linalg.det(whiten) / scales.prod(axis=0)
            for shape, mix in zip(shapes, whiten, strict=True):
                found = found * shape(np.tensordot(mix, standard, axes=1))
            return found

        return density


def _fit_spread(residual: Floats, training: Training, learner: Learner) -> tuple[Predictor, Floats]:
    """Regress the residuals' size on the covariates; return that and the standardised residuals."""
    size = np.abs(residual)
    typical = max(np.average(size[:, 0], weights=training.weights), 1e-6)
    predict, left = learner.fit_with_residuals(training.covariates, size / typical, training)

    def bounded(relative: Floats) -> Floats:
        return typical * np.maximum(relative, LEAST_SPREAD)

    return (lambda new: bounded(predict(new))), residual / bounded(size / typical - left)


def _kernel_density(values: Floats, weights: Floats) -> Callable[[Floats], Floats]:
    """Fit a binned Gaussian kernel density with Silverman's width."""
    from scipy.ndimage import gaussian_filter1d

    spread = float(moments(values, weights)[1])
    lower, upper = quantiles(values, [0.25, 0.75], weights)
    spread = max(min(spread, (upper - lower) / 1.34), spread / 4, 1e-3)
    width = 1.06 * spread * len(values) ** -0.2
    grid = np.linspace(values.min() - 4 * width, values.max() + 4 * width, 1024)
    spacing = grid[1] - grid[0]
    left, share = np.divmod((values - grid[0]) / spacing, 1)
    mass = np.bincount(left.astype(int), weights * (1 - share), len(grid) + 1)
    mass += np.bincount(left.astype(int) + 1, weights * share, len(grid) + 1)
    heights = gaussian_filter1d(mass[:-1], width / spacing, mode="constant")
    heights /= weights.sum() * spacing
    return partial(_on_even_grid, grid[0], spacing, np.r_[0, heights, 0, 0])


def _on_even_grid(start: float, spacing: float, heights: Floats, values: Floats) -> Floats:
    """Interpolate heights that have zeros around them, in place; `numpy.interp` would search."""
    values *= 1 / spacing
    values += 1 - start / spacing
    np.clip(values, 0, len(heights) - 2, out=values)
    left = values.astype(np.intp)
    values -= left
    values *= np.diff(heights).take(left, mode="clip")
    values += heights.take(left, mode="clip")
    return values
