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
        inside = np.maximum(values, self.least)
        np.minimum(inside, self.most, out=inside)
        inside -= self.centre
        return self.standardise(inside)

    def standardise(self, centred: Floats) -> Floats:
        """Scale values that are centred already, in place."""
        # Rounding gives the same bits in any units, so no tree's split or stopping point can flip.
        centred *= 2.0**20 / self.spread
        np.rint(centred, out=centred)
        centred *= 2.0**-20
        return centred

    def inverse(self, values: Floats | float) -> Floats:
        return values * self.spread + self.centre


@dataclass(frozen=True)
class Inputs:
    """Standardises features, after the differences between those that are nearly collinear."""

    differences: Differences
    kept: Ints | slice  # the features that are inputs themselves
    scaler: Scaler

    @classmethod
    def of(
        cls, features: Floats, weights: Floats, kept: Ints | slice = EVERY
    ) -> tuple["Inputs", Floats]:
        """Return the map, and what it makes of these rows."""
        differences = Differences.of(features, weights)
        both = differences.before(features[:, kept], features)
        scaler = Scaler.for_features(both, weights)
        return cls(differences, kept, scaler), scaler.standardise(both - scaler.centre)

    def forward(self, features: Floats) -> Floats:
        return self.scaler.forward(self.differences.before(features[:, self.kept], features))
