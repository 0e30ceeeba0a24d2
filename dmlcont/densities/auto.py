"""The default density."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.densities.location_scale import LocationScale
from dmlcont.densities.multigps import MultiGPS
from dmlcont.densities.protocol import Density
from dmlcont.learners.default import auto
from dmlcont.learners.protocol import Learner, Predictor, Training, traits
from dmlcont.learners.shared.scaling import some_rows


@dataclass(frozen=True)
class Auto(Density):
    """The average of `MultiGPS`, which can take any shape, and the more precise `LocationScale`.

    It is f̂ = (max(f̂_MultiGPS, 0) + f̂_LocationScale) / 2, which is ours.

    Parameters
    ----------
    learner : str, Learner or scikit-learn regressor, optional
        By default the fit's learner. It sees the design matrix alone.
    """

    learner: Any = None
    name = "auto"

    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        if traits(learner).reads_in_blocks:
            # A density only weights rows, so a sample that can choose its terms can fit them too.
            count = auto.search_rows(*training.covariates.shape)
            training = training.subset(some_rows(training, count))
            learner = auto.OnOneBasis(training)
        flexible = MultiGPS().fit(training, points, learner)
        precise = LocationScale().fit(training, points, learner)
        return lambda covariates: (np.maximum(flexible(covariates), 0) + precise(covariates)) / 2
