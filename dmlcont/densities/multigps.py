"""The paper's MultiGPS."""

from dataclasses import dataclass
from typing import Any

from dmlcont.arrays import Floats
from dmlcont.densities.family import Width, density_widths, gaussian_family, regress_family
from dmlcont.densities.protocol import Density
from dmlcont.learners.protocol import Learner, Predictor, Training


@dataclass(frozen=True)
class MultiGPS(Density):
    """The regression of a Gaussian kernel of T − t on the covariates (the paper's MultiGPS).

    It is f̂(t | x) = Ê[g_h₁(T − t) | X = x], as in Colangelo and Lee (2023).

    Parameters
    ----------
    learner : str, Learner or scikit-learn regressor, optional
        By default the fit's learner. It sees the design matrix alone.
    bandwidth : float or dict, optional
        The kernel's width h₁ in the dose's units, or one for each treatment. By default
        σ·n^(-1/(d+4)).
    """

    learner: Any = None
    bandwidth: Width = None
    name = "multigps"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        family = gaussian_family(density_widths(self.bandwidth, training))
        return regress_family(family, points, training, learner)
