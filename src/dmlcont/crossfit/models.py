"""The method, the learner and the density, checked before anything is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.data import Design
from dmlcont.densities import Density, as_density
from dmlcont.densities.known import Known
from dmlcont.densities.marginal import Marginal
from dmlcont.errors import DataError, check_choice
from dmlcont.learners import Auto, Learner, as_learner
from dmlcont.learners.bridges.scikit_learn import Estimator

METHODS = ("dml", "sdml", "regression", "ipw")


@dataclass(frozen=True)
class Models:
    """What to fit on each fold."""

    method: str
    learner: Learner
    density: Density | Known
    density_learner: Learner

    @property
    def fits_outcome(self) -> bool:
        return self.method != "ipw"

    @property
    def fits_density(self) -> bool:
        return isinstance(self.density, Density)

    @property
    def in_use(self) -> list[Learner]:
        return [self.learner] * self.fits_outcome + [self.density_learner] * self.fits_density

    @property
    def density_bandwidth(self) -> Any:
        return getattr(self.density, "bandwidth", None)

    @property
    def density_name(self) -> str:
        if getattr(self.density, "learner", None) is None and self.density_learner is self.learner:
            return self.density.name
        return f"{self.density.name} ({self.density_learner.name})"


def check_models(design: Design, method: str, learner: Any, density: Any) -> Models:
    """Check the method, the learner and the density against each other and the data."""
    check_choice("method", method, METHODS)
    if design.effects or len(design.clusters) > 1:
        raise DataError("No method takes fixed effects or two-way clusters.")
    learner, density = as_learner(learner), as_density(density)
    if _is_classifier(learner):
        if not np.isin(design.outcome, (0, 1)).all():
            raise DataError(
                f"{learner.name} is a classifier, but {design.outcome_name} is not a 0/1 outcome. "
                "Use a regressor."
            )
        if not hasattr(learner.estimator, "predict_proba"):
            raise ValueError(f"{learner.name} gives no probabilities; use one with predict_proba.")

    own = getattr(density, "learner", None)
    density_learner = learner if own is None else as_learner(own)
    if _is_classifier(density_learner):
        if own is not None:
            raise ValueError(
                f"A density needs a regressor; {density_learner.name} is a classifier."
            )
        density_learner = Auto()
    if isinstance(density, Density):
        density.check(len(design.treatments))
        if not design.covariate_names:
            density, density_learner = Marginal(getattr(density, "bandwidth", None)), learner
    else:
        density_learner = learner
    return Models(method, learner, density, density_learner)


def _is_classifier(learner: Learner) -> bool:
    return isinstance(learner, Estimator) and learner.is_classifier
