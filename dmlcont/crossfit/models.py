"""The learner and the density, checked before anything is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont import densities
from dmlcont.data import Design
from dmlcont.densities import Density, as_density
from dmlcont.densities.known import Known
from dmlcont.densities.marginal import Marginal
from dmlcont.errors import DataError
from dmlcont.learners import Auto, Learner, as_learner
from dmlcont.learners.bridges.scikit_learn import ScikitLearn
from dmlcont.learners.protocol import traits

QUICK_DENSITIES = (*densities.BY_NAME.values(), Known, Marginal)


@dataclass(frozen=True)
class Needs:
    """The nuisances that a method needs. The average effect's residuals are always fitted."""

    outcome: bool = True  # γ(t, x)
    jitter: bool = False  # whether that is taken at doses drawn around t
    basis: bool = False  # the residuals of a basis in the dose, in place of a density
    robust: bool = False  # whether the estimate forgives a small error in either nuisance


@dataclass(frozen=True)
class Models:
    """What to fit on each fold."""

    needs: Needs
    learner: Learner
    density: Density | Known | None  # the additive curve needs none
    density_learner: Learner

    @property
    def is_floored(self) -> bool:
        """Whether least squares goes before the learner. A user's own gives textbook DML."""
        return traits(self.learner).floored and getattr(self.learner, "linear_start", True)

    @property
    def is_linear(self) -> bool:
        """Whether the learner is one of scikit-learn's linear models, on the terms as they are."""
        estimator = self.learner.estimator if isinstance(self.learner, ScikitLearn) else None
        return type(estimator).__module__.startswith("sklearn.linear_model")

    @property
    def are_quick(self) -> bool:
        """Whether they are all built in, and take a fraction of a second on a small sample."""
        quick = self.density is None or type(self.density) in QUICK_DENSITIES
        return quick and all(traits(learner).quick for learner in self.in_use)

    @property
    def in_use(self) -> list[Learner]:
        return [self.learner, self.density_learner]

    def regressors(self, of_outcome: bool) -> tuple[Learner, ...]:
        """List the learners to try, in turn, on the covariates alone."""
        learner, spare = self.learner, self.density_learner
        if _is_classifier(learner) and not of_outcome:
            return (Auto() if _is_classifier(spare) else spare,)
        return (learner,) if spare is learner else (learner, spare)

    @property
    def chance_learners(self) -> tuple[Learner, ...]:
        """The learners to try, in turn, on a mass point's indicator."""
        learner = self.density_learner
        return (Auto(),) if _is_classifier(learner) else (learner, Auto())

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


def check_models(design: Design, needs: Needs, learner: Any, density: Any) -> Models:
    """Check the learner and the density against each other and the data."""
    learner, density = as_learner(learner), as_density(density)
    if _is_classifier(learner):
        if design.is_change:
            raise ValueError(
                f"{learner.name} is a classifier, but a difference in differences models changes "
                "in the outcome. Use a regressor."
            )
        if not np.isin(design.outcome, (0, 1)).all():
            raise DataError(
                f"{learner.name} is a classifier, but {design.outcome_name} is not a 0/1 outcome. "
                "Use a regressor."
            )
        if not learner.gives_probabilities:
            raise ValueError(f"{learner.name} gives no probabilities; use one with predict_proba.")

    if needs.basis:
        return Models(needs, learner, None, Auto() if _is_classifier(learner) else learner)

    if design.has_arms and type(density) is not densities.Auto:
        raise ValueError(
            f"{design.treatments[0]} has so few values that each has a probability, and no "
            "density. Leave density out."
        )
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
    return Models(needs, learner, density, density_learner)


def _is_classifier(learner: Learner) -> bool:
    return isinstance(learner, ScikitLearn) and learner.is_classifier
