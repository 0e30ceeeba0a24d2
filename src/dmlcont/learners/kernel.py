"""Kernel regression."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.learners.base import Predictor, Training
from dmlcont.learners.options import check_count
from dmlcont.learners.refiner import Refinement, Refiner, trust
from dmlcont.learners.smoother import FOLDS, Smoother
from dmlcont.learners.standard import rounded


@dataclass(frozen=True, kw_only=True)
class Kernel(Refiner):
    """Nadaraya-Watson regression with a Gaussian product kernel.

    A variable's width is inversely proportional to the size of its effect in a series fit, so
    that irrelevant ones drop out. Cross-validation sets the common factor.

    Parameters
    ----------
    max_rows : int, default 5000
        The most training rows to average over, drawn at random. Time grows in proportion.
    linear_start : bool, default True
        Whether to smooth the residuals of a linear fit, which uses all rows, rather than the
        target itself.
    """

    max_rows: int = 5000

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "max_rows", least=100)

    @property
    def name(self) -> str:
        return "kernel"

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        smoother = Smoother.tuned(inputs, targets, training, self.max_rows)
        labels, values = training.folds(FOLDS), targets[smoother.rows]
        at_anchors = smoother.held_out(inputs, values, labels, smoother.rows)
        share = trust(at_anchors, values, smoother.weights)

        def held_out() -> Floats:
            if len(values) == len(inputs):
                return at_anchors * share
            return smoother.held_out(inputs, values * share, labels, np.arange(len(inputs)))

        return Refinement(smoother.of(values * share), held_out)

    def _refine_at_nodes(
        self, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        features = np.column_stack([rounded(training.dose), inputs])
        smoother = Smoother.tuned(features, targets, training, self.max_rows, nodes.shape[1])
        return smoother.across_nodes(targets[smoother.rows], nodes)
