"""Kernel regression."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Floats
from dmlcont.learners.flexible.refinement import Refinement, Refiner, calibration
from dmlcont.learners.flexible.smoother import Smoother
from dmlcont.learners.protocol import Predictor, Training, Traits


@dataclass(frozen=True, kw_only=True)
class Kernel(Refiner, traits=Traits(floored=True)):
    """Nadaraya-Watson regression with a Gaussian product kernel.

    A variable's width is inversely proportional to the size of its effect in a series fit, so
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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "max_rows", least=100)

    @property
    def name(self) -> str:
        return "kernel"

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        smoother, values = self._tune(inputs, targets, training)
        every_row = np.arange(len(inputs))
        return Refinement(smoother.of(values), lambda: smoother.held_out(inputs, values, every_row))

    def _refine_at_nodes(
        self, dose: Floats, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        features = np.column_stack([dose, inputs])
        smoother, values = self._tune(features, targets, training, n_doses=dose.shape[1])
        return smoother.across_nodes(values, nodes)

    def _tune(
        self, features: Floats, targets: Floats, training: Training, n_doses: int = 0
    ) -> tuple[Smoother, Floats]:
        """Return the smoother, and the calibrated targets at its anchors."""
        smoother = Smoother.tuned(features, targets, training, self.max_rows, n_doses)
        values = targets[smoother.rows]
        held_out = smoother.held_out(features, values, smoother.rows)
        return smoother, values * calibration(held_out, values, smoother.weights)
