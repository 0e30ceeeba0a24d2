"""The method, the learner and the density, checked before anything is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont import densities
from dmlcont.data import Design
from dmlcont.densities import Density, as_density
from dmlcont.densities.known import Known
from dmlcont.densities.marginal import Marginal
from dmlcont.errors import DataError, check_choice
from dmlcont.language import argument
from dmlcont.learners import BY_NAME, Auto, Lasso, Learner, Series, as_learner
from dmlcont.learners.bridges.scikit_learn import ScikitLearn

METHODS = ("auto", "additive", "dml", "sdml", "regression", "ipw")
CORRECTIONS = ("local", "paper")
DEFAULT_FLOOR = 0.1
QUICK_DENSITIES = (*densities.BY_NAME.values(), Known, Marginal)


@dataclass(frozen=True)
class Models:
    """What to fit on each fold."""

    method: str  # any but "auto"
    correction: str
    learner: Learner
    density: Density | Known | None  # the additive curve needs none
    density_learner: Learner
    unused: tuple[str, ...] = ()  # options that dummies, on becoming fixed effects, made needless

    @property
    def fits_outcome(self) -> bool:
        return self.method not in ("ipw", "additive")

    @property
    def is_linear(self) -> bool:
        """Whether least squares goes before the learner. A user's own gives textbook DML."""
        return type(self.learner) in BY_NAME.values() and getattr(
            self.learner, "linear_start", True
        )

    @property
    def are_quick(self) -> bool:
        """Whether they are all built in, and take a fraction of a second on a small sample."""
        quick = self.density is None or type(self.density) in QUICK_DENSITIES
        return quick and all(type(learner) in (Auto, Lasso, Series) for learner in self.in_use)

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


def check_models(
    design: Design, method: str, correction: str, learner: Any, density: Any, floor: Any
) -> Models:
    """Check the method, the learner and the density against each other and the data."""
    check_choice("method", method, METHODS)
    check_choice("correction", correction, CORRECTIONS)
    unused = _local_options(correction, density, floor)
    asked, method = method, _settle_method(design, method)
    learner, density = as_learner(learner), as_density(density)
    if _is_classifier(learner):
        if not np.isin(design.outcome, (0, 1)).all():
            raise DataError(
                f"{learner.name} is a classifier, but {design.outcome_name} is not a 0/1 outcome. "
                "Use a regressor."
            )
        if not learner.gives_probabilities:
            raise ValueError(f"{learner.name} gives no probabilities; use one with predict_proba.")

    if method == "additive":
        # A call that names neither effects nor the method worked before its dummies were absorbed.
        if unused and (asked != "auto" or _needs_additive(design)):
            raise ValueError(
                f"The additive curve, which fixed effects and instruments use too, has no density "
                f"and is always corrected locally, so it cannot take {' or '.join(unused)}. "
                "Leave that out."
            )
        spare = Auto() if _is_classifier(learner) else learner
        return Models(method, "local", learner, None, spare, unused)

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
    return Models(method, correction, learner, density, density_learner)


def _needs_additive(design: Design) -> str:
    """Name what the user asked for that only the additive curve can take."""
    if design.instrument_names:
        return "instruments"
    named = design.effects is not None and len(design.effects.names) > len(design.absorbed)
    return "fixed effects" * named


def _settle_method(design: Design, method: str) -> str:
    if method == "auto":
        return "additive" if design.effects or design.instrument_names else "dml"
    if method != "additive" and (what := _needs_additive(design)):
        raise ValueError(
            f"{argument('method', method)} cannot be combined with {what}, which need the "
            "additive curve. Leave method out."
        )
    return method


def _local_options(correction: str, density: Any, floor: Any) -> tuple[str, ...]:
    """Name the options given that only the local methods use."""
    given = {
        argument("correction", "paper"): correction != "local",
        "density": not (isinstance(density, str) and density == "auto"),
        "density_floor": floor != DEFAULT_FLOOR,
    }
    return tuple(name for name, is_given in given.items() if is_given)


def _is_classifier(learner: Learner) -> bool:
    return isinstance(learner, ScikitLearn) and learner.is_classifier
