"""The Kernel NN of Colangelo and Lee."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_positive
from dmlcont.arrays import Floats
from dmlcont.learners.flexible.smoother import gaussian
from dmlcont.learners.nn import MAX_ROWS, NN
from dmlcont.learners.protocol import Predictor, Training, Traits
from dmlcont.learners.shared.unit_free import some_rows

FOLDS = 5  # a fifth of the rows says when to stop


@dataclass(frozen=True, kw_only=True)
class KernelNN(NN, traits=Traits(floored=True)):
    """For each dose t, a ReLU network on the covariates with its loss weighted by K_b(T − t).

    The networks of 16 fixed doses (36 or more for a joint dose) train as one model, from the
    same initial weights, and other doses are interpolated. A density uses the plain `NN`, as in
    the paper. It needs torch.

    Parameters
    ----------
    window : float, default 2
        The Gaussian kernel's width b, as a multiple of the rule of thumb σ·n^(−1/(d+4)). It is
        kept to at least half the distance between the fixed doses.
    depth, width, device, linear_start
        As for `NN`.
    """

    window: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "window")

    @property
    def name(self) -> str:
        return "kernel_nn"

    def _refine_at_nodes(
        self, dose: Floats, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        spacing = np.array([np.diff(np.unique(axis))[0] for axis in nodes.T])
        width = np.maximum(self.window * training.width, spacing / 2)
        rows = some_rows(training, MAX_ROWS)
        local = gaussian(nodes / width, dose[rows] / width) * training.weights[rows]
        held = training.folds(FOLDS)[rows] == 0
        networks = self._train(inputs[rows], targets[rows], local * ~held, local * held, training)
        return lambda new: networks.predict(new)[:, :, 0].T
