"""The default density."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.densities.location_scale import LocationScale
from dmlcont.densities.multigps import MultiGPS
from dmlcont.densities.protocol import Density
from dmlcont.learners.protocol import Learner, Predictor, Training


@dataclass(frozen=True)
class Auto(Density):
    """The average of `MultiGPS`, which can take any shape, and the more precise `LocationScale`.

    Parameters
    ----------
    learner : str, Learner or scikit-learn regressor, optional
        By default the fit's learner. It sees the design matrix alone.
    """

    learner: Any = None

    @property
    def name(self) -> str:
        return "auto"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        flexible = MultiGPS().fit(training, points, learner)
        precise = LocationScale().fit(training, points, learner)
        return lambda covariates: (np.maximum(flexible(covariates), 0) + precise(covariates)) / 2
