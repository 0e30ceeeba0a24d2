"""The learner and the density, checked before anything is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont import densities
from dmlcont.data import Design
from dmlcont.densities import Density, as_density
from dmlcont.densities.family import Marginal
from dmlcont.densities.protocol import Known
from dmlcont.errors import DataError
from dmlcont.learners import Auto, Learner, as_learner
from dmlcont.learners.bridges.scikit_learn import ScikitLearn
from dmlcont.learners.protocol import traits

QUICK_DENSITIES = (*densities.BY_NAME.values(), Known, Marginal)


@dataclass(frozen=True)
class Models:
    """What to fit on each fold."""

    learner: Learner
    density: Density | Known | None  # not every estimand needs one
    density_learner: Learner

    @property
    def starts_from_ols(self) -> bool:
        """Whether least squares goes before the learner. A user's own gives textbook DML."""
        return traits(self.learner).starts_from_ols and getattr(self.learner, "linear_start", True)

    @property
    def is_linear(self) -> bool:
        """Whether the learner is one of scikit-learn's linear models, on the terms as they are."""
        estimator = self.learner.estimator if isinstance(self.learner, ScikitLearn) else None
        return type(estimator).__module__.startswith("sklearn.linear_model")

    @property
    def are_quick(self) -> bool:
        """Whether they are all built in, and take a fraction of a second on a small sample."""
        quick = self.density is None or type(self.density) in QUICK_DENSITIES
        return quick and all(traits(learner).is_fast for learner in self.in_use)

    @property
    def in_use(self) -> list[Learner]:
        return [self.learner, self.density_learner]

    def regressors(self, of_outcome: bool) -> tuple[Learner, ...]:
        """List the learners to try, in turn, on the covariates alone."""
        learner, spare = self.learner, self.density_learner
        if is_classifier(learner) and not of_outcome:
            return (Auto() if is_classifier(spare) else spare,)
        return (learner,) if spare is learner else (learner, spare)

    @property
    def propensity_learners(self) -> tuple[Learner, ...]:
        """The learners to try, in turn, on a mass point's indicator."""
        learner = self.density_learner
        return (Auto(),) if is_classifier(learner) else (learner, Auto())

    @property
    def density_bandwidth(self) -> Any:
        return getattr(self.density, "bandwidth", None)

    @property
    def density_name(self) -> str:
        if self.density is None:
            return "none"
        if getattr(self.density, "learner", None) is None and self.density_learner is self.learner:
            return self.density.name
        return f"{self.density.name} ({self.density_learner.name})"


def check_learner(design: Design, learner: Any) -> Models:
    """Check the learner against the data, for a fit that has no density."""
    learner = as_learner(learner)
    if is_classifier(learner):
        if not np.isin(design.outcome, (0, 1)).all():
            raise DataError(
                f"{learner.name} is a classifier, but {design.outcome_name} is not a 0/1 outcome. "
                "Use a regressor."
            )
        if not learner.gives_probabilities:
            raise ValueError(f"{learner.name} gives no probabilities; use one with predict_proba.")
    return Models(learner, None, Auto() if is_classifier(learner) else learner)


def check_models(design: Design, learner: Any, density: Any) -> Models:
    """Check the learner and the density against each other and the data."""
    learner, density = check_learner(design, learner).learner, as_density(density)
    own = getattr(density, "learner", None)
    density_learner = learner if own is None else as_learner(own)
    if is_classifier(density_learner):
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
    return Models(learner, density, density_learner)


def is_classifier(learner: Learner) -> bool:
    """Say whether a learner can fit only a 0/1 target."""
    return isinstance(learner, ScikitLearn) and learner.is_classifier
