"""An outcome model that predicts worse than none, as one from twenty units can."""

from dataclasses import replace

import numpy as np

from dmlcont.crossfit.models import Models
from dmlcont.crossfit.nuisances import Nuisances
from dmlcont.crossfit.predictions import Predictions
from dmlcont.data import Design


def no_worse_than_none(nuisances: Nuisances, design: Design, models: Models) -> Nuisances:
    """Shrink a built-in learner's γ̂ towards the mean, in each split where its R² is negative.

    It becomes Ȳ + c(γ̂ − Ȳ), where c is the least squares slope of Y − Ȳ on the out-of-fold γ̂ − Ȳ,
    or 0 if that is negative. This is stacking with a constant, and leaves an R² of at least 0.
    """
    mean = float(np.average(design.outcome, weights=design.weights))
    outcome, weights = design.outcome - mean, design.weights

    def shrunk(one: Predictions) -> Predictions:
        if (
            one.fitted is None
            or weights @ (design.outcome - one.fitted) ** 2 <= weights @ outcome**2
        ):
            return one
        fitted = one.fitted - mean
        return one.shrunk(mean, max(float((weights * fitted) @ outcome / (weights @ fitted**2)), 0))

    if not models.is_floored:  # a user's own learner gives textbook DML
        return nuisances
    return replace(nuisances, predictions=tuple(map(shrunk, nuisances.predictions)))
