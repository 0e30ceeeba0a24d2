"""The paper's MultiGPS."""

from dataclasses import dataclass
from typing import Any

from dmlcont.arrays import Floats
from dmlcont.densities.family import gaussian_family, regress_family
from dmlcont.densities.protocol import Density
from dmlcont.densities.widths import Width, density_widths
from dmlcont.learners.protocol import Learner, Predictor, Training


@dataclass(frozen=True)
class MultiGPS(Density):
    """The regression of a Gaussian kernel of T − t on the covariates (the paper's MultiGPS).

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

    @property
    def name(self) -> str:
        return "multigps"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        family = gaussian_family(density_widths(self.bandwidth, training))
        return regress_family(family, points, training, learner)
