"""The kernel density."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arguments import check_count
from dmlcont.arrays import Floats
from dmlcont.densities.family import Width, density_widths, gaussian_family
from dmlcont.densities.protocol import Density
from dmlcont.learners.kernel import Smoother
from dmlcont.learners.protocol import Learner, Predictor, Training
from dmlcont.learners.shared.dose_nodes import dose_nodes
from dmlcont.learners.shared.refinement import LinearStart
from dmlcont.learners.shared.scaling import Scaler, rounded


@dataclass(frozen=True, kw_only=True)
class KernelDensity(Density):
    """The Nadaraya-Watson density: a mean of Gaussian kernels of Tᵢ − t over rows with Xᵢ near x.

    It is f̂(t | x) = Σ kᵢ(x)·g_h₁(Tᵢ − t) / Σ kᵢ(x), as in Colangelo and Lee (2023).
    The weights k are ours. Nearness is measured along the covariates and along each dose's linear
    regression on them. Each gets a width by its relevance, and cross-validation sets their common
    factor. Far from all rows, it falls back on the marginal density. It is never negative, and uses
    no learner.

    Parameters
    ----------
    bandwidth : float or dict, optional
        The kernel's width h₁ in the dose's units, or one for each treatment. By default
        σ·n^(-1/(d+4)).
    max_rows : int, default 5000
        The most training rows to average over, drawn at random. Time grows in proportion.
    """

    bandwidth: Width = None
    max_rows: int = 5000
    name = "kernel"

    def __post_init__(self) -> None:
        check_count(self, "max_rows", least=100)

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        dose, covariates = rounded(training.dose), training.covariates
        widths = rounded(density_widths(self.bandwidth, training))
        start = LinearStart(dose[:, :0], covariates, dose, training, linear=True)
        training = start.training

        # The widths are tuned at fixed doses, so that they do not depend on the points asked for.
        nodes = dose_nodes(dose, 12 if dose.shape[1] == 1 else 25)
        targets = gaussian_family(np.maximum(widths, 0.4))(dose, nodes)
        targets = Scaler.for_targets(targets, training.weights).forward(targets)
        smoother = Smoother.tuned(start.inputs(covariates), targets, training, self.max_rows)

        kernels = gaussian_family(widths)(dose[smoother.rows], rounded(points))
        marginal = np.average(kernels, axis=0, weights=smoother.weights)
        departure = smoother.of(kernels - marginal)
        return lambda new: np.maximum(marginal + departure(start.inputs(new)), 0)
