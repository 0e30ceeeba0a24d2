"""The density of a randomised dose."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, row_blocks
from dmlcont.densities.family import Width, density_widths, gaussian_family
from dmlcont.densities.protocol import Density
from dmlcont.learners.protocol import Learner, Predictor, Training


@dataclass(frozen=True)
class Marginal(Density):
    """The kernel density f̂(t) = Σ wᵢ g_h(Tᵢ − t) / Σ wᵢ, for a fit without covariates."""

    bandwidth: Width = None
    name = "marginal"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        family = gaussian_family(density_widths(self.bandwidth, training))
        share = training.weights / training.weights.sum()
        blocks = row_blocks(len(share), len(points))
        density = sum(share[rows] @ family(training.dose[rows], points) for rows in blocks)
        return lambda covariates: np.tile(density, (len(covariates), 1))
