"""A neural network."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Floats
from dmlcont.errors import import_extra
from dmlcont.learners.flexible.refinement import Refinement, Refiner
from dmlcont.learners.protocol import Training, Traits
from dmlcont.learners.shared.unit_free import some_rows

if TYPE_CHECKING:
    from dmlcont.learners.bridges.torch_networks import Networks

FOLDS = 4  # one network for each, which stops on that fold's loss
MAX_ROWS = 200_000  # for the networks; the linear start uses all rows


@dataclass(frozen=True, kw_only=True)
class NN(Refiner, traits=Traits(floored=True)):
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

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count(self, "depth")
        check_count(self, "width")

    @property
    def name(self) -> str:
        return "nn"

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
