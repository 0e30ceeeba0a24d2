"""Kernel regression, by the Nadaraya-Watson smoother that the kernel density also uses.

Kernel weights are the whole cost, so they are in single precision.
"""

from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Floats, Ints, Singles, row_blocks
from dmlcont.learners.default.screening import screen
from dmlcont.learners.protocol import Predictor, Training, Traits
from dmlcont.learners.shared.refinement import Refinement, Refiner, calibration
from dmlcont.learners.shared.scaling import in_blocks, rounded, some_rows

WIDTHS = 1.6 / 1.5 ** np.arange(10)  # along the most relevant feature, in standard deviations
TUNING_ROWS = 600  # enough to rank a few widths; each costs a pass over all rows
FOLDS = 20  # many, so that a width is tuned on nearly all the rows that it will smooth
PRIOR = 0.1  # of a row, at zero: far from every anchor, centred values fall back on their mean


def gaussian(first: Floats, second: Floats) -> Singles:
    """Return exp(−distance² / 2) between each row of `first` and each row of `second`."""
    return _exp(_exponents(first, second))


@dataclass(frozen=True)
class Smoother:
    """Kernel-weighted means over some of the training rows, the anchors."""

    rows: Ints
    anchors: Floats
    weights: Floats
    labels: Ints  # the fold of every training row
    sharpness: Floats  # 1 / width for each feature; zero leaves the feature out

    @classmethod
    def tuned(cls, features: Floats, targets: Floats, training: Training, most: int) -> "Smoother":
        """Narrow each standardised feature's kernel by its relevance, and cross-validate."""
        rows, labels = some_rows(training, most), training.folds(FOLDS)
        tried = np.random.default_rng(training.seed).permutation(len(rows))[:TUNING_ROWS]
        anchors, weights, targets = features[rows], training.weights[rows], targets[rows]
        shape = np.sqrt(screen(anchors[:, :0], anchors, targets, weights).evidence)
        shape = rounded(shape / max(shape.max(), 1e-12))
        exponents = _exponents(anchors[tried] * shape, anchors * shape)
        apart = labels[rows[tried], None] != labels[rows]
        errors = []
        for width in WIDTHS:
            fitted = _means(_exp(exponents / np.float32(width**2)) * apart, weights, targets)
            errors.append(np.sum(weights[tried] @ (targets[tried] - fitted) ** 2))
            if len(errors) - np.argmin(errors) > 2:
                break
        return cls(rows, anchors, weights, labels, shape / WIDTHS[np.argmin(errors)])

    def of(self, values: Floats) -> Predictor:
        """Smooth values that are given at the anchors."""
        return in_blocks(lambda new: _means(self._kernel(new), self.weights, values), len(values))

    def across_nodes(self, values: Floats, nodes: Floats) -> Predictor:
        """Smooth one column at each node of the leading features, as a function of the others."""
        n_doses = nodes.shape[1]
        # A product kernel: the covariates' part is worked out once for all nodes.
        weights = self._kernel(nodes, slice(n_doses)).T * self.weights[:, None]
        return in_blocks(
            lambda new: _means(self._kernel(new, slice(n_doses, None)), weights, values),
            len(values),
        )

    def held_out(self, features: Floats, values: Floats, rows: Ints) -> Floats:
        """Smooth at some training rows, each time without the anchors in the row's own fold."""

        def predict(block: Ints) -> Floats:
            apart = self.labels[block, None] != self.labels[self.rows]
            return _means(self._kernel(features[block]) * apart, self.weights, values)

        return np.vstack([predict(rows[b]) for b in row_blocks(len(rows), len(values))])

    def _kernel(self, features: Floats, columns: slice = slice(None)) -> Singles:
        """Return the kernel between new rows, which hold these columns, and the anchors."""
        sharpness = self.sharpness[columns]
        return gaussian(features * sharpness, self.anchors[:, columns] * sharpness)


def _exponents(first: Floats, second: Floats) -> Singles:
    """Return −|a − b|² / 2 = a·b − |a|² / 2 − |b|² / 2 for all pairs, as one matrix product."""
    left = np.column_stack([first, -0.5 * np.sum(first**2, axis=1), np.ones(len(first))])
    right = np.column_stack([second, np.ones(len(second)), -0.5 * np.sum(second**2, axis=1)])
    return left.astype(np.float32) @ right.astype(np.float32).T


def _exp(exponents: Singles) -> Singles:
    # Bounded, as arithmetic near underflow is many times slower.
    return np.exp(np.clip(exponents, -25, 0, out=exponents), out=exponents)


def _means(kernel: Singles, weights: Floats, values: Floats) -> Floats:
    """Average the anchors' values; `weights` is a vector, or has a column for each mean."""
    weights = weights.reshape(len(values), -1)
    sums = kernel @ (weights * values).astype(np.float32)
    return sums.astype(float) / (kernel @ weights.astype(np.float32) + PRIOR)


@dataclass(frozen=True, kw_only=True)
class Kernel(Refiner, traits=Traits(starts_from_ols=True)):
    """Nadaraya-Watson regression with a Gaussian product kernel.

    A variable's width is inversely proportional to the t statistic of its effect, so
    that irrelevant ones drop out. Cross-validation sets the widths' common factor, and a factor
    on each target's predictions that undoes the smoother's pull towards the mean.

    Parameters
    ----------
    max_rows : int, default 5000
        The most training rows to average over, drawn at random. Time grows in proportion.
    linear_start : bool, default True
        Whether to smooth the residuals of a linear fit, which uses all rows, rather than the
        target itself.
    """

    max_rows: int = 5000
    name = "kernel"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "max_rows", least=100)

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        smoother, values = self._tune(inputs, targets, training)
        every_row = np.arange(len(inputs))
        return Refinement(smoother.of(values), lambda: smoother.held_out(inputs, values, every_row))

    def _refine_at_nodes(
        self, dose: Floats, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        smoother, values = self._tune(np.column_stack([dose, inputs]), targets, training)
        return smoother.across_nodes(values, nodes)

    def _tune(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Smoother, Floats]:
        """Return the smoother, and the calibrated targets at its anchors."""
        smoother = Smoother.tuned(features, targets, training, self.max_rows)
        values = targets[smoother.rows]
        held_out = smoother.held_out(features, values, smoother.rows)
        return smoother, values * calibration(held_out, values, smoother.weights)
