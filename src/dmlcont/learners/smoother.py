"""The Nadaraya-Watson smoother behind the kernel learner and the kernel density."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.base import Predictor, Training
from dmlcont.learners.splines import relevance
from dmlcont.learners.standard import in_blocks, rounded
from dmlcont.learners.stepwise import some_rows

WIDTHS = 1.6 / 1.5 ** np.arange(10)  # along the most relevant feature, in standard deviations
TUNING_ROWS = 800
FOLDS = 20
PRIOR = 0.1  # of a row, at zero: far from every anchor, centred values fall back on their mean


def gaussian(first: Floats, second: Floats) -> Floats:
    """Return exp(-distance² / 2) between each row of `first` and each row of `second`."""
    return _decay(cdist(first, second, "sqeuclidean"), 1.0)


@dataclass(frozen=True)
class Smoother:
    """Kernel-weighted means over some of the training rows, the anchors."""

    rows: Ints
    anchors: Floats
    weights: Floats
    sharpness: Floats  # 1 / width for each feature; zero leaves the feature out

    @classmethod
    def tuned(
        cls, features: Floats, targets: Floats, training: Training, max_rows: int, n_doses: int = 0
    ) -> "Smoother":
        """Narrow each standardised feature's kernel by its relevance, and cross-validate."""
        shape = np.sqrt(relevance(features, targets, training, n_doses))
        shape = rounded(shape / max(shape.max(), 1e-12))
        rows = some_rows(training, max_rows)
        weights, targets = training.weights[rows], targets[rows]
        points = features[rows] * shape
        labels = training.folds(FOLDS)[rows]

        tried = slice(None, None, max(len(rows) // TUNING_ROWS, 1))
        distances = cdist(points[tried], points, "sqeuclidean")
        apart = labels[tried, None] != labels
        errors = []
        for width in WIDTHS:
            fitted = _means(_decay(distances, width) * apart, weights, targets)
            errors.append(np.sum(weights[tried] @ (targets[tried] - fitted) ** 2))
            if len(errors) - np.argmin(errors) > 2:
                break
        return cls(rows, features[rows], weights, shape / WIDTHS[np.argmin(errors)])

    def kernel(self, features: Floats, columns: slice = slice(None)) -> Floats:
        """Return the kernel between new rows, which hold these columns, and the anchors."""
        sharpness = self.sharpness[columns]
        used = sharpness > 0
        return gaussian(
            features[:, used] * sharpness[used], self.anchors[:, columns][:, used] * sharpness[used]
        )

    def of(self, values: Floats) -> Predictor:
        """Smooth values that are given at the anchors."""
        return in_blocks(lambda new: _means(self.kernel(new), self.weights, values), len(values))

    def across_nodes(self, values: Floats, nodes: Floats) -> Predictor:
        """Smooth one column at each node of the leading features, as a function of the others."""
        n_doses = nodes.shape[1]
        # A product kernel: the covariates' part is worked out once for all nodes.
        weights = self.kernel(nodes, slice(n_doses)).T * self.weights[:, None]
        weighted = weights * values

        def predict(new: Floats) -> Floats:
            kernel = self.kernel(new, slice(n_doses, None))
            return kernel @ weighted / (kernel @ weights + PRIOR)

        return in_blocks(predict, len(values))

    def held_out(self, features: Floats, values: Floats, labels: Ints, rows: Ints) -> Floats:
        """Smooth at some training rows, each time without the anchors that share the row's label."""

        def predict(block: Ints) -> Floats:
            kernel = self.kernel(features[block]) * (labels[block, None] != labels[self.rows])
            return _means(kernel, self.weights, values)

        return np.vstack([predict(rows[b]) for b in row_blocks(len(rows), len(values))])


def _decay(squared_distances: Floats, width: float) -> Floats:
    # Bounded, as exponentials near underflow are many times slower.
    exponent = np.maximum(squared_distances * (-0.5 / width**2), -100.0)
    return np.exp(exponent, out=exponent)


def _means(kernel: Floats, weights: Floats, values: Floats) -> Floats:
    return kernel @ (weights[:, None] * values) / (kernel @ weights + PRIOR)[:, None]
