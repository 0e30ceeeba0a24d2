"""Standardising, which frees the built-in learners from the data's units."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, moments
from dmlcont.learners.shared.differences import Differences

EVERY = slice(None)


@dataclass(frozen=True)
class Scaler:
    """Centres and scales columns. A constant column becomes zeros."""

    centre: Floats
    spread: Floats
    least: Floats | float = -np.inf
    most: Floats | float = np.inf

    @classmethod
    def for_features(cls, features: Floats, weights: Floats) -> "Scaler":
        """Give each column variance 1, and keep new values within the training rows' range.

        One wild value in a held-out fold would otherwise be extrapolated into the estimate.
        """
        centre, spread = moments(features, weights)
        least, most = features.min(axis=0), features.max(axis=0)
        return cls(centre, np.where(most > least, spread, np.inf), least, most)

    @classmethod
    def for_targets(cls, targets: Floats, weights: Floats) -> "Scaler":
        """Give the largest column variance 1, and keep the columns' relative sizes."""
        centre, spread = moments(targets, weights)
        varies = bool((targets != targets[0]).any())
        return cls(centre, np.full_like(spread, spread.max() if varies else 1.0))

    def forward(self, values: Floats) -> Floats:
        # Rounding gives the same bits in any units, so no tree's split or stopping point can flip.
        standard = np.clip(values, self.least, self.most)
        standard -= self.centre
        standard *= 2.0**20 / self.spread
        np.rint(standard, out=standard)
        standard *= 2.0**-20
        return standard

    def inverse(self, values: Floats) -> Floats:
        return values * self.spread + self.centre


@dataclass(frozen=True)
class Inputs:
    """Standardises features, after the differences between those that are nearly collinear."""

    differences: Differences
    kept: Ints | slice  # the features that are inputs themselves
    scaler: Scaler

    @classmethod
    def of(cls, features: Floats, weights: Floats, kept: Ints | slice = EVERY) -> "Inputs":
        differences = Differences.of(features, weights)
        both = differences.before(features[:, kept], features)
        return cls(differences, kept, Scaler.for_features(both, weights))

    def forward(self, features: Floats) -> Floats:
        return self.scaler.forward(self.differences.before(features[:, self.kept], features))
