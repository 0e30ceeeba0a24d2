"""A neural network, and the Kernel NN of Colangelo and Lee."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dmlcont.arguments import check_count, check_positive
from dmlcont.arrays import Floats
from dmlcont.errors import import_extra
from dmlcont.learners.kernel import gaussian
from dmlcont.learners.protocol import Predictor, Training, Traits
from dmlcont.learners.shared.refinement import Refinement, Refiner
from dmlcont.learners.shared.scaling import some_rows

if TYPE_CHECKING:
    from dmlcont.learners.bridges.torch_networks import Networks

FOLDS = 4  # one network for each, which stops on that fold's loss
MAX_ROWS = 200_000  # for the networks; the linear start uses all rows
LOCAL_FOLDS = 5  # for the Kernel NN, a fifth of the rows says when to stop


@dataclass(frozen=True, kw_only=True)
class NN(Refiner, traits=Traits(starts_from_ols=True)):
    """A ReLU network on the dose and the covariates. It needs torch.

    Four copies train together, each stopped by a different quarter of the rows, and are
    averaged. A group-lasso penalty on the first layer switches off irrelevant inputs.

    Parameters
    ----------
    depth : int, default 1
        The number of hidden layers.
    width : int, default 32
        The number of units in each.
    device : str, default "cpu"
        The torch device, such as "cuda".
    linear_start : bool, default True
        Whether to train on the residuals of a linear fit rather than on the target.
    """

    depth: int = 1
    width: int = 32
    device: str = "cpu"
    name = "nn"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "depth")
        check_count(self, "width")

    def check(self) -> None:
        import_extra("torch", needed_by=f"The learner {self.name!r}", extra="torch")
        from dmlcont.learners.bridges.torch_networks import check_device

        check_device(str(self.device))

    def _refine(self, inputs: Floats, targets: Floats, training: Training) -> Refinement:
        labels, rows = training.folds(FOLDS), some_rows(training, MAX_ROWS)
        held = labels[rows] == np.unique(labels)[:, None]
        weights = training.weights[rows]
        networks = self._train(
            inputs[rows], targets[rows], weights * ~held, weights * held, training
        )
        return Refinement(
            predict=lambda new: networks.predict(new).mean(axis=0),
            held_out=lambda: networks.predict(inputs)[labels, np.arange(len(labels))],
        )

    def _train(
        self, inputs: Floats, targets: Floats, fitting: Floats, checking: Floats, training: Training
    ) -> "Networks":
        """Train one network for each row of `fitting`, which weighs its loss."""
        self.check()
        from dmlcont.learners.bridges.torch_networks import Networks

        sizes = [inputs.shape[1], *[self.width] * self.depth, targets.shape[1]]
        networks = Networks(len(fitting), sizes, self.device, training.seed)
        networks.train(inputs, targets, fitting, checking)
        return networks


@dataclass(frozen=True, kw_only=True)
class KernelNN(NN, traits=Traits(starts_from_ols=True)):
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
    name = "kernel_nn"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_positive(self, "window")

    def _refine_at_nodes(
        self, dose: Floats, inputs: Floats, targets: Floats, training: Training, nodes: Floats
    ) -> Predictor:
        spacing = np.array([np.diff(np.unique(axis))[0] for axis in nodes.T])
        width = np.maximum(self.window * training.width, spacing / 2)
        rows = some_rows(training, MAX_ROWS)
        local = gaussian(nodes / width, dose[rows] / width) * training.weights[rows]
        held = training.folds(LOCAL_FOLDS)[rows] == 0
        networks = self._train(inputs[rows], targets[rows], local * ~held, local * held, training)
        return lambda new: networks.predict(new)[:, :, 0].T
