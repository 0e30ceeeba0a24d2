"""The density of a randomised dose."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, row_blocks
from dmlcont.densities.family import gaussian_family
from dmlcont.densities.protocol import Density
from dmlcont.densities.widths import Width, density_widths
from dmlcont.learners.protocol import Learner, Predictor, Training


@dataclass(frozen=True)
class Marginal(Density):
    """The kernel density of the dose: what every estimator comes to without covariates."""

    bandwidth: Width = None

    @property
    def name(self) -> str:
        return "marginal"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        family = gaussian_family(density_widths(self.bandwidth, training))
        share = training.weights / training.weights.sum()
        blocks = row_blocks(len(share), len(points))
        density = sum(share[rows] @ family(training.dose[rows], points) for rows in blocks)
        return lambda covariates: np.tile(density, (len(covariates), 1))
