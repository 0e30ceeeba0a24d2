"""The sampling design: weights, clusters and strata."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, effective_number, row_blocks, totals
from dmlcont.sampling.folds import assign_folds
from dmlcont.sampling.leverage import Hat, cluster_stretch, row_stretch
from dmlcont.sampling.two_way import two_way

# The degrees of freedom assume that a cluster's shared shock has this many times the variance of a
# row's own. One that is estimated from few clusters is smallest just when the interval is.
SHARED = 0.3
# How many units an estimate rests on, in effect. One that is nine tenths of its variance leaves
# nothing to compare it with.
ONE_UNIT = 1.25
LEAST_DF = 2  # with fewer, limits would be too wide to draw
SLIGHT = 0.01  # a cluster's leverage below which its rows are stretched one by one


@dataclass(frozen=True)
class Sampling:
    """Which rows are independent of one another, and how much each counts."""

    weights: Floats  # (n,), positive, with mean 1
    clusters: tuple[Ints, ...] = ()  # (n,) codes 0, ..., G - 1; of two, the fewer come first
    strata: Ints | None = None  # (n,) codes; no cluster spans two
    small_sample: bool = False  # whether to correct for leverage, and count degrees of freedom
    # By stratum, the sampled units that have no row here, as outside a subpopulation. How many
    # fall inside it is random too, so they stay in the design with a sum of zero.
    outside: Ints | int = 0

    @property
    def cluster(self) -> Ints | None:
        """The clusters' codes; of two dimensions, the one with fewer clusters."""
        return self.clusters[0] if self.clusters else None

    @cached_property
    def n_units(self) -> int:
        """The number of independent units: the clusters, or else the rows."""
        return len(self.weights) if self.cluster is None else int(self.cluster.max()) + 1

    @cached_property
    def effective_units(self) -> float:
        """How many equal units would give as precise a mean."""
        return effective_number(self.by_unit(self.weights))

    @cached_property
    def stratum_sizes(self) -> Ints:
        """The number of units that were sampled in each stratum."""
        return np.bincount(self._unit_strata) + self.outside

    @property
    def most_df(self) -> int:
        """The units, less one for each stratum whose own mean is taken out."""
        return self.n_units - max(int(np.sum(np.bincount(self._unit_strata) > 1)), 1)

    def on(self, rows: Ints, factors: Floats | float = 1.0) -> "Sampling":
        """Return the design of some rows, with their weights times some factors."""

        def kept(codes: Ints) -> Ints:
            return np.unique(codes[rows], return_inverse=True)[1]

        weights = self.weights[rows] * factors
        clusters = tuple(sorted(map(kept, self.clusters), key=np.max))
        strata = None if self.strata is None else kept(self.strata)
        some = Sampling(weights / weights.mean(), clusters, strata, self.small_sample)
        if self.strata is None:
            return some
        sampled = self.stratum_sizes[np.unique(self.strata[rows])]
        return replace(some, outside=sampled - some.stratum_sizes)

    def by_unit(self, values: Floats) -> Floats:
        """Sum a vector within the independent units."""
        return values if self.cluster is None else totals(self.cluster, values)

    def parts(self, count: int, rng: np.random.Generator) -> Ints:
        """Split the rows at random (dimensions, n), keeping each dimension's clusters whole."""
        dimensions = self.clusters or (None,)
        return np.array([assign_folds(len(self.weights), count, c, rng) for c in dimensions])

    def covariance(self, influences: Sequence[Floats]) -> Floats:
        """Return the sandwich Σ ψψ′ of some influences (n, m) side by side.

        Each ψ is an independent unit's share of the weighted mean. G clusters get the factor
        G / (G − 1). With strata, ψ is centred in each, and the factor is that of each.
        """
        parts = [sums.T @ sums for sums in self._sums(influences)]
        if len(self.clusters) == 2:
            return two_way(parts[0], parts[1], parts[2], floored=self.small_sample)
        return np.sum(parts, axis=0)

    def variance(self, influence: Floats) -> Floats:
        """Return the covariance's diagonal alone."""
        if len(self.clusters) == 2:
            return np.diag(self.covariance([influence]))
        return np.sum([np.einsum("nm,nm->m", s, s) for s in self._sums([influence])], axis=0)

    def stretch(
        self, errors: Floats, hats: Sequence[Hat], rows: Ints | slice = slice(None)
    ) -> Floats:
        """Make some rows' residuals as large as their errors were, before the regression (CR2).

        The hats are those of sets of regressors that are orthogonal to one another.
        """
        leverage = np.sum([hat.diagonal for hat in hats], axis=0)
        cluster = None if self.cluster is None else self.cluster[rows]
        if cluster is None or self.n_units == 1 or totals(cluster, leverage).max() < SLIGHT:
            return errors * row_stretch(leverage)
        # This takes the place of the covariance's G / (G − 1).
        return cluster_stretch(errors, hats, cluster) * np.sqrt(1 - 1 / self.n_units)

    def stretch_of_mean(self, shares: Floats) -> Floats | float:
        """Return the factor by which deviations from a weighted mean understate the errors."""
        leverage = self.by_unit(shares)
        if not self.small_sample or leverage.max() < SLIGHT:
            return 1.0
        if self.cluster is None:
            return row_stretch(leverage)
        return row_stretch(leverage)[self.cluster] * np.sqrt(1 - 1 / self.n_units)

    def units_behind(self, row_weights: Floats) -> Floats:
        """Count the units that estimates Σ wᵢαᵢYᵢ rest on, in effect, given α (n, m).

        This is Satterthwaite's (Σa)² / Σa², where a is each unit's part in the variance.
        """
        lost = np.ones(1)
        if self.strata is not None:  # each gives up one unit to its own mean
            lost = self._stratum_factors[self._unit_strata]
        found = np.full(row_weights.shape[1], np.inf)
        for j, column in enumerate(row_weights.T):
            alpha = column * self.weights
            alpha /= np.abs(alpha).max()  # keeps the fourth powers finite in any units
            squares = alpha**2
            each = [totals(c, squares) + SHARED * totals(c, alpha) ** 2 for c in self.clusters]
            found[j] = min(a.sum() ** 2 / ((a * lost) @ a) for a in each or [squares])
        return found

    def df(self, units: Floats) -> Floats:
        """Return the degrees of freedom of estimates that rest on so many units."""
        if not self.small_sample:
            return np.full(len(units), np.inf)
        found = np.maximum(np.minimum(units, self.most_df), min(LEAST_DF, self.most_df))
        return np.where(np.isnan(found), self.most_df, found)

    @cached_property
    def _unit_strata(self) -> Ints:
        if self.strata is None:
            return np.zeros(self.n_units, dtype=np.intp)
        if self.cluster is None:
            return self.strata
        found = np.empty(self.n_units, dtype=np.intp)
        found[self.cluster] = self.strata
        return found

    @cached_property
    def _stratum_factors(self) -> Floats:
        return self.stratum_sizes / np.maximum(self.stratum_sizes - 1, 1.0)

    def _sums(self, influences: Sequence[Floats]) -> Iterator[Floats]:
        """Yield the units' ψ times the root of their factor: by blocks of rows, or by dimension."""
        shares = self.weights / self.weights.sum()
        columns = [column for each in influences for column in each.T]
        if self.strata is not None:
            yield np.array([self._centred(self.by_unit(c * shares)) for c in columns]).T
        elif self.clusters:
            dimensions = list(self.clusters)
            if len(dimensions) == 2:
                pairs = dimensions[1] * self.n_units + dimensions[0]
                dimensions.append(np.unique(pairs, return_inverse=True)[1])
            shares *= np.sqrt(self.n_units / (self.n_units - 1))
            for codes in dimensions:
                yield np.array([totals(codes, column * shares) for column in columns]).T
        else:
            for rows in row_blocks(len(shares), len(columns)):
                yield (np.vstack([each[rows].T for each in influences]) * shares[rows]).T

    def _centred(self, sums: Floats) -> Floats:
        """Take out each stratum's mean; or, where it has one unit, the mean of all.

        A stratum's units that are `outside` all have the same value, so one more row serves them.
        """
        strata, sizes = self._unit_strata, self.stratum_sizes
        means = np.where(sizes > 1, totals(strata, sums) / sizes, sums.mean())
        roots = np.sqrt(self._stratum_factors)
        return np.r_[(sums - means[strata]) * roots[strata], means * roots * np.sqrt(self.outside)]
