"""Standardising, which frees the built-in learners from the data's units."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, moments


@dataclass(frozen=True)
class Scaler:
    """Centres and scales columns. A constant column becomes zeros."""

    centre: Floats
    spread: Floats
    limit: float = np.inf  # in standard deviations

    @classmethod
    def for_features(cls, features: Floats, weights: Floats) -> "Scaler":
        """Give each column variance 1, and rein in a wild value that the training rows lack."""
        centre, spread = moments(features, weights)
        return cls(centre, np.where(np.ptp(features, axis=0) > 0, spread, np.inf), 50)

    @classmethod
    def for_targets(cls, targets: Floats, weights: Floats) -> "Scaler":
        """Give the largest column variance 1, and keep the columns' relative sizes."""
        centre, spread = moments(targets, weights)
        varies = np.ptp(targets, axis=0).max() > 0
        return cls(centre, np.full_like(spread, spread.max() if varies else 1.0))

    def forward(self, values: Floats) -> Floats:
        # Rounding gives the same bits in any units, so no tree's split or stopping point can flip.
        standard = values - self.centre
        standard *= 2.0**20 / self.spread
        np.rint(standard, out=standard)
        standard *= 2.0**-20
        return np.clip(standard, -self.limit, self.limit, out=standard)

    def inverse(self, values: Floats) -> Floats:
        return values * self.spread + self.centre
