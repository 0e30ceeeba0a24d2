"""The sampling design, and the folds, covariances and degrees of freedom that follow from it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, effective_number, row_blocks, totals
from dmlcont.inference.cr2 import Hat, cr2_residuals, hc2_factor

# The degrees of freedom assume that a cluster's shared shock has this many times the variance of a
# row's own. One that is estimated from few clusters is smallest just when the interval is.
CLUSTER_VARIANCE = 0.3
# How many units an estimate rests on, in effect. One that is nine tenths of its variance leaves
# nothing to compare it with.
ONE_UNIT = 1.25
LEAST_DF = 2  # with fewer, limits would be too wide to draw
SLIGHT_LEVERAGE = 0.01  # a cluster's leverage below which its rows get HC2, one by one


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
        some = Sampling(
            weights=weights / weights.mean(),
            clusters=clusters,
            strata=strata,
            small_sample=self.small_sample,
        )
        if self.strata is None:
            return some
        sampled = self.stratum_sizes[np.unique(self.strata[rows])]
        return replace(some, outside=sampled - some.stratum_sizes)

    def by_unit(self, values: Floats) -> Floats:
        """Sum a vector within the independent units."""
        return values if self.cluster is None else totals(self.cluster, values)

    def draw_folds(self, count: int, rng: np.random.Generator) -> Ints:
        """Split the rows at random (dimensions, n), keeping each dimension's clusters whole."""
        dimensions = self.clusters or (None,)
        return np.array([assign_folds(len(self.weights), count, c, rng) for c in dimensions])

    def covariance(self, influences: Sequence[Floats]) -> Floats:
        """Return the sandwich covariance of some influences ψ (n, m) side by side.

        With u_g = Σ_g wψ / Σ w for each independent unit g, it is

            rows      Σ u_g u_g′                                     (HC0)
            clusters  G/(G − 1) · Σ u_g u_g′                         (cluster-robust)
            strata    Σ_h n_h/(n_h − 1) · Σ (u_g − ū_h)(u_g − ū_h)′  (Taylor linearisation)

        The last is the usual survey formula, for n_h units drawn with replacement in stratum h.
        `two_way` combines two dimensions of clusters. Any correction for leverage is already in ψ.
        """
        terms = [sums.T @ sums for sums in self._sums(influences)]
        if len(self.clusters) == 2:
            return two_way(terms[0], terms[1], terms[2], at_least_one_way=self.small_sample)
        return np.sum(terms, axis=0)

    def variance(self, influence: Floats) -> Floats:
        """Return the covariance's diagonal alone."""
        if len(self.clusters) == 2:
            return np.diag(self.covariance([influence]))
        return np.sum([np.einsum("nm,nm->m", s, s) for s in self._sums([influence])], axis=0)

    def cr2_adjust(
        self, residuals: Floats, hats: Sequence[Hat], rows: Ints | slice = slice(None)
    ) -> Floats:
        """Correct some rows' residuals for leverage: by CR2, or without clusters by HC2.

        See `cr2_residuals` and `hc2_factor`. The hats are those of sets of regressors that are
        orthogonal to one another, so that they add up.
        """
        leverage = np.sum([hat.diagonal for hat in hats], axis=0)
        cluster = None if self.cluster is None else self.cluster[rows]
        if (
            cluster is None
            or self.n_units == 1
            or totals(cluster, leverage).max() < SLIGHT_LEVERAGE
        ):
            return residuals * hc2_factor(leverage)
        # This takes the place of the covariance's G / (G − 1).
        return cr2_residuals(residuals, hats, cluster) * np.sqrt(1 - 1 / self.n_units)

    def cr2_factor_of_mean(self, shares: Floats) -> Floats | float:
        """Return CR2's factor for a weighted mean: 1 / √(1 − h), where h is the unit's share."""
        leverage = self.by_unit(shares)
        if not self.small_sample or leverage.max() < SLIGHT_LEVERAGE:
            return 1.0
        if self.cluster is None:
            return hc2_factor(leverage)
        return hc2_factor(leverage)[self.cluster] * np.sqrt(1 - 1 / self.n_units)

    def satterthwaite_df(self, riesz: Floats) -> Floats:
        """Return Satterthwaite's degrees of freedom of estimates Σ wᵢαᵢYᵢ, given α (n, m).

        They are ν = (Σ a_g)² / Σ a_g², where a_g is unit g's part in the variance under a working
        model, as in Bell and McCaffrey (2002). Our approximation leaves out the hat matrix, and
        takes

            a_g = Σ_g (wα)² + 0.3·(Σ_g wα)²

        for a cluster, and (wα)² for a row. With strata, each a_g² is multiplied by n_h/(n_h − 1).
        Two dimensions of clusters take the smaller ν. `df` then keeps it within bounds.
        """
        of_strata = np.ones(1)
        if self.strata is not None:  # each gives up one unit to its own mean
            of_strata = self._stratum_factors[self._unit_strata]
        found = np.full(riesz.shape[1], np.inf)
        for j, column in enumerate(riesz.T):
            alpha = column * self.weights
            alpha /= np.abs(alpha).max()  # keeps the fourth powers finite in any units
            squares = alpha**2
            each = [
                totals(c, squares) + CLUSTER_VARIANCE * totals(c, alpha) ** 2 for c in self.clusters
            ]
            found[j] = min(a.sum() ** 2 / ((a * of_strata) @ a) for a in each or [squares])
        return found

    def df(self, units: Floats) -> Floats:
        """Keep Satterthwaite's ν from 2 to `most_df`; without `small_sample`, it is infinite."""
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
            yield np.array([self._centred_in_strata(self.by_unit(c * shares)) for c in columns]).T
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

    def _centred_in_strata(self, sums: Floats) -> Floats:
        """Take out each stratum's mean; or, where it has one unit, the mean of all.

        A stratum's units that are `outside` all have the same value, so one more row serves them.
        """
        strata, sizes = self._unit_strata, self.stratum_sizes
        means = np.where(sizes > 1, totals(strata, sums) / sizes, sums.mean())
        roots = np.sqrt(self._stratum_factors)
        return np.r_[(sums - means[strata]) * roots[strata], means * roots * np.sqrt(self.outside)]


def assign_folds(n_rows: int, count: int, cluster: Ints | None, rng: np.random.Generator) -> Ints:
    """Label rows 0, ..., count - 1 at random, keeping clusters whole."""
    if cluster is None:
        return rng.permutation(n_rows) % count
    labels, codes = np.unique(cluster, return_inverse=True)
    return (rng.permutation(len(labels)) % count)[codes]


def two_way(first: Floats, second: Floats, pairs: Floats, at_least_one_way: bool) -> Floats:
    """Return the two-way cluster-robust covariance V₁ + V₂ − V₁₂, made positive semi-definite.

    V₁₂ clusters by the pairs (Cameron, Gelbach and Miller, 2011; for DML, Chiang et al., 2022). The
    difference is noisy, and may be negative. Ours: with `at_least_one_way`, or where a variance is
    negative, each variance is at least the larger one-way variance, and the correlations are those
    of V₁₂ + (V₁ − V₁₂)₊ + (V₂ − V₁₂)₊, so that no contrast is left without variance either.
    """
    plain = first + second - pairs
    least = np.maximum(np.diag(first), np.diag(second))
    if not (at_least_one_way or np.any((np.diag(plain) <= 0) & (least > 0))):
        return positive_part(plain, np.diag(plain))
    found = pairs + positive_part(first - pairs, least) + positive_part(second - pairs, least)
    variances = np.diag(found)
    factors = np.sqrt(np.maximum(np.diag(plain), least) / np.where(variances > 0, variances, 1))
    return found * np.outer(factors, factors)


def positive_part(matrix: Floats, variances: Floats) -> Floats:
    """Set negative eigenvalues to zero, on a scale that does not depend on the units."""
    spread, found = np.sqrt(np.abs(variances)), matrix.copy()
    known = np.ix_(spread > 0, spread > 0)
    scale = np.outer(spread, spread)[known]
    sizes, directions = np.linalg.eigh(matrix[known] / scale)
    found[known] = (directions * np.maximum(sizes, 0)) @ directions.T * scale
    return found
