"""A dictionary of spline terms and their products, and the relevance of features within it."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.default.stepwise import fit_stepwise
from dmlcont.learners.protocol import Training
from dmlcont.learners.shared.scaling import some_rows

STRONG = 12  # this many features get knots, and products with one another
SUMMARY_ROWS = 20_000  # enough for quantiles and correlations


@dataclass(frozen=True)
class Splines:
    """Terms that are each the product of two factors.

    A factor is zero up to `low`, bends as a parabola from there to `high`, and goes on as a
    line. Factors on adjoining intervals span the quadratic splines with those knots. Factor 0
    is the constant, and one whose interval is empty is the feature itself.
    """

    column: Ints
    low: Floats
    high: Floats
    centre: Floats
    pairs: Ints

    def __len__(self) -> int:
        return len(self.pairs)

    def __call__(self, features: Floats, terms: Ints) -> Floats:
        used, position = np.unique(self.pairs[terms].ravel(), return_inverse=True)
        factors = self.factors(features, used)
        return (factors[position[0::2]] * factors[position[1::2]]).T

    def factors(self, features: Floats, used: Ints) -> Floats:
        """Evaluate some factors, one to a row."""
        values = features.T[self.column[used]]
        bent = self.high[used] > self.low[used]
        low, high = self.low[used][bent, None], self.high[used][bent, None]
        inner = np.clip(values[bent], low, high) - low
        values[bent] = inner**2 / (2 * (high - low)) + np.maximum(values[bent] - high, 0)
        values -= self.centre[used, None]
        values[used == 0] = 1.0
        return values

    def split(self, n_doses: int) -> tuple["Splines", "Splines"]:
        """Factor each term into a part in the leading `n_doses` features and a part in the rest."""
        in_dose = self.column[self.pairs] < n_doses
        return (
            replace(self, pairs=np.where(in_dose, self.pairs, 0)),
            replace(
                self,
                pairs=np.where(in_dose, 0, self.pairs),
                column=np.maximum(self.column - n_doses, 0),
            ),
        )


def strongest(features: Floats, targets: Floats, training: Training) -> Ints:
    """Rank standardised features by how much they and their sizes go with the targets."""
    rows = some_rows(training, SUMMARY_ROWS)
    weights = training.weights[rows] / training.weights[rows].sum()
    weighted = weights[:, None] * (targets[rows] - weights @ targets[rows])
    values = features[rows]
    size = np.abs(values) - weights @ np.abs(values)
    strength = np.maximum(
        np.sum((values.T @ weighted) ** 2, axis=1),
        np.sum((size.T @ weighted) ** 2, axis=1) / (weights @ size**2 + 0.01),
    )
    return np.argsort(-strength.astype(np.float32), kind="stable")


def spline_terms(
    features: Floats,
    targets: Floats,
    training: Training,
    *,
    n_doses: int = 0,
    pieces: int = 4,
    interactions: bool = True,
) -> Splines:
    """List candidate terms: the constant, then the standardised features, then all the others."""
    n_features = features.shape[1]
    sample = features[some_rows(training, SUMMARY_ROWS)]
    ranked = strongest(features, targets, training)
    strong = [*range(n_doses), *ranked[ranked >= n_doses][:STRONG]]

    least, most = sample.min(axis=0), sample.max(axis=0)
    curved = ((sample > least) & (sample < most)).any(axis=0)  # a dummy has nowhere to bend
    factors = [(0, 0.0, 0.0)] + [(j, 0.0, 0.0) for j in range(n_features)]
    factors += [(j, least[j], most[j]) for j in np.flatnonzero(curved).tolist()]
    for j in strong:
        # Wide bends beside narrow ones, so that a simple shape takes a single term.
        finest = 2 * pieces if j < n_doses else pieces
        knots = np.quantile(sample[:, j], np.linspace(0, 1, finest + 1))
        spans = {1, 2, finest // 2} if curved[j] else set()
        ends = {(knots[i], knots[i + s]) for s in spans for i in range(0, finest - s + 1, s)}
        factors += [(j, low, high) for low, high in sorted(ends) if high > low]
    column, low, high = map(np.array, zip(*factors, strict=True))

    pairs = [(0, factor) for factor in range(len(factors))]
    if interactions:
        pairs += combinations([j + 1 for j in strong], 2)
        for j in range(n_doses):
            bends = np.flatnonzero((column == j) & (high > low)).tolist()
            pairs += [(j + 1, other + 1) for other in range(n_features) if other not in strong]
            pairs += [(bend, other + 1) for bend in bends for other in strong[:5] if other != j]
    splines = Splines(column, low, high, np.zeros(len(factors)), np.array(pairs))
    return replace(splines, centre=splines.factors(sample, np.arange(len(factors))).mean(axis=1))


def relevance(features: Floats, targets: Floats, training: Training, n_doses: int = 0) -> Floats:
    """Return the variance of the targets that each standardised feature has a part in."""
    splines = spline_terms(features, targets, training, n_doses=n_doses)
    terms, _, gains = fit_stepwise(splines, len(splines), features, targets, training)
    explained = np.zeros(features.shape[1])
    for pair, gain in zip(splines.pairs[terms], gains, strict=True):
        explained[splines.column[pair[pair > 0]]] += gain
    return explained
