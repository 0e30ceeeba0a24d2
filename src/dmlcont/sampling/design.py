"""The sampling design: weights and clusters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks, totals
from dmlcont.sampling.folds import assign_folds


@dataclass(frozen=True)
class Sampling:
    """Which rows are independent of one another, and how much each counts."""

    weights: Floats  # (n,), positive, with mean 1
    clusters: tuple[Ints, ...] = ()  # (n,) codes 0, ..., G - 1; of two, the fewer come first

    @property
    def cluster(self) -> Ints | None:
        """The clusters' codes; of two dimensions, the one with fewer clusters."""
        return self.clusters[0] if self.clusters else None

    def by_unit(self, values: Floats) -> Floats:
        """Sum a vector within the independent units: the clusters, or else the rows."""
        return values if self.cluster is None else totals(self.cluster, values)

    def parts(self, count: int, rng: np.random.Generator) -> Ints:
        """Split the rows at random (dimensions, n), keeping each dimension's clusters whole."""
        dimensions = self.clusters or (None,)
        return np.array([assign_folds(len(self.weights), count, c, rng) for c in dimensions])

    def covariance(self, influences: Sequence[Floats]) -> Floats:
        """Return the sandwich Σ ψψ′ of some influences (n, m) side by side.

        Each ψ is an independent unit's share of the weighted mean. G clusters get the factor
        G / (G − 1), and two dimensions of them give V₁ + V₂ − V₁₂.
        """
        covariance = np.sum([factor * (s.T @ s) for factor, s in self._sums(influences)], axis=0)
        return _without_negative_variances(covariance) if len(self.clusters) == 2 else covariance

    def variance(self, influence: Floats) -> Floats:
        """Return the covariance's diagonal alone."""
        if len(self.clusters) == 2:
            return np.diag(self.covariance([influence]))
        return np.sum([f * np.einsum("nm,nm->m", s, s) for f, s in self._sums([influence])], axis=0)

    def _sums(self, influences: Sequence[Floats]) -> Iterator[tuple[float, Floats]]:
        """Yield blocks of the units' ψ, with the factor on their products."""
        shares = self.weights / self.weights.sum()
        if not self.clusters:
            for rows in row_blocks(len(shares), sum(each.shape[1] for each in influences)):
                yield 1.0, (np.vstack([each[rows].T for each in influences]) * shares[rows]).T
            return

        def by_label(codes: Ints) -> Floats:
            return np.array([totals(codes, c * shares) for each in influences for c in each.T]).T

        count = int(self.clusters[0].max()) + 1
        for codes in self.clusters:
            yield count / (count - 1), by_label(codes)
        if len(self.clusters) == 2:
            pairs = np.unique(self.clusters[1] * count + self.clusters[0], return_inverse=True)[1]
            yield -count / (count - 1), by_label(pairs)


def _without_negative_variances(covariance: Floats) -> Floats:
    """Set negative eigenvalues to zero, on a scale that does not depend on the units."""
    spread = np.sqrt(np.abs(np.diag(covariance)))
    known = np.ix_(spread > 0, spread > 0)
    scale = np.outer(spread, spread)[known]
    sizes, directions = np.linalg.eigh(covariance[known] / scale)
    covariance[known] = (directions * np.maximum(sizes, 0)) @ directions.T * scale
    return covariance
