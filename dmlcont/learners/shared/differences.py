"""What nearly collinear features leave of one another, as features of their own.

Screens, lassos, forward selection and trees all judge features one at a time. Two lags of an
outcome may each look useless, while the growth between them confounds. Given that difference as a
feature, each of those methods sees it.
"""

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, moments

# A feature that keeps more of its variance than this shows its own effect well enough.
MOST_LEFT = 1 / 3
LEAST_LEFT = 1e-9  # less is rounding error
SAMPLE_ROWS = 2000  # enough to find a correlation that high
NEIGHBOURS = (5, 30)  # the least and the most on which a feature is regressed
ROWS_PER_NEIGHBOUR = 20  # so that chance explains about a twentieth of it
MOST_DIFFERENCES = 300  # they are dense, and would double the cost of very wide data
WIDE = 700  # among more features, a quick pass first sets aside those that resemble no other


class Differences:
    """The residuals of some features on those that they resemble most. No target is looked at."""

    def __init__(self, features: Floats, weights: Floats) -> None:
        if len(weights) > SAMPLE_ROWS:
            # Not every nth row, which in a panel could be a single year.
            rows = np.sort(np.random.default_rng(0).choice(len(weights), SAMPLE_ROWS, False))
            features, weights = features[rows], weights[rows]
        centre, spread = moments(features, weights)
        spread = np.where(np.ptp(features, axis=0) > 0, spread, np.inf)
        standard = features - centre
        standard /= spread
        standard *= np.sqrt(weights / weights.sum())[:, None]
        count = int(np.clip(len(weights) // ROWS_PER_NEIGHBOUR, *NEIGHBOURS))
        some = _related(standard) if len(spread) > WIDE else np.arange(len(spread))
        standard = standard.take(some, axis=1)
        loadings = _residual_loadings(standard.T @ standard, count) / spread[some, None]
        used = loadings.any(axis=1)
        self.used = some[used]  # the features that enter any difference
        self.centre, self.loadings = centre[self.used], loadings[used]

    def before(self, kept: Floats, features: Floats) -> Floats:
        """Put the differences of `features` before the columns `kept`.

        Least squares then takes a difference in place of two large coefficients that cancel.
        """
        if not len(self.used):
            return kept
        return np.hstack([(features[:, self.used] - self.centre) @ self.loadings, kept])


def _related(standard: Floats) -> Ints:
    """List the first feature, and those whose correlation with another is more than chance."""
    single = standard.astype(np.float32)
    correlations = np.abs(single.T @ single)
    np.fill_diagonal(correlations, 0)
    return np.union1d(0, np.flatnonzero(correlations.max(axis=1) > 4.5 / np.sqrt(len(single))))


def _residual_loadings(correlations: Floats, count: int) -> Floats:
    """Regress each feature on `count` earlier ones; return (p, k) for those with little left.

    The most central features come first. Without an order, three collinear features could all
    give the same residual, and miss the second way in which they differ.
    """
    count = min(count, len(correlations))
    order, nearest, is_earlier = _neighbours(correlations, count)
    among = correlations[nearest[:, :, None], nearest[:, None, :]]
    among *= is_earlier[:, :, None] & is_earlier[:, None, :]
    among += LEAST_LEFT / 100 * np.eye(count)  # the neighbours may be collinear themselves
    with_own = correlations[order[:, None], nearest] * is_earlier
    slopes = np.linalg.solve(among, with_own[:, :, None])[:, :, 0]
    left = correlations[order, order] - np.sum(slopes * with_own, axis=1)

    found = np.flatnonzero((left > LEAST_LEFT) & (left < MOST_LEFT))
    found = np.sort(found[np.argsort(left[found], kind="stable")[:MOST_DIFFERENCES]])
    loadings, columns = np.zeros((len(order), len(found))), np.arange(len(found))
    loadings[nearest[found], columns[:, None]] = -slopes[found]
    loadings[order[found], columns] = 1
    return loadings


def _neighbours(correlations: Floats, count: int) -> tuple[Ints, Ints, Bools]:
    """Order the features; list each one's closest earlier ones, and which of those exist."""
    # Whole numbers, so that ties fall the same way in any units.
    keys, size = np.square(correlations), len(correlations)
    keys *= 1e8
    np.rint(keys, out=keys)
    order = np.argsort(-np.round(keys.sum(axis=1) / 1e8, 6), kind="stable")
    rank = np.argsort(order)
    keys *= rank < rank[:, None]
    # The last digits name the feature, which breaks ties and saves sorting whole rows.
    keys *= size
    keys += size - 1 - rank
    keys.partition(-count, axis=1)
    closeness, places = np.divmod(np.sort(keys[order, size - count :])[:, ::-1], size)
    return order, order[size - 1 - places.astype(np.intp)], closeness > 0
