"""The methods that `dml` can name: their checks, their nuisances, their estimators, their words."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import Models, check_learner, check_models
from dmlcont.data import Design
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.curve.additive import fit_additive
from dmlcont.estimands.curve.kernel_score import CurveEstimator, KernelScore, MeanPrediction
from dmlcont.estimands.curve.local import LocalPolynomial
from dmlcont.estimands.curve.nuisances import Needs, Nuisances
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.inference import Linearised
from dmlcont.language import argument
from dmlcont.plan.basis import DoseBasis, make_basis
from dmlcont.plan.plan import Plan

CORRECTIONS = {"local": LocalPolynomial, "paper": KernelScore}
CITED = "We use the {} estimator of Colangelo and Lee (2023)."


@dataclass(frozen=True)
class Curves:
    """One split's estimator for each population, and any test of what they assume."""

    estimators: Sequence[CurveEstimator]
    test: Linearised | None = None  # zero if the assumption holds


@dataclass(frozen=True)
class Method:
    """Double/debiased machine learning, from which the other methods depart.

    It is the mean of γ̂(t, X), corrected by the residuals near t, each weighted by 1 / f̂(t | X).
    """

    correction: str = "local"
    unused: tuple[str, ...] = ()  # options that it ignores, which a warning names

    name: ClassVar[str] = "dml"
    title: ClassVar[str] = "DML"  # in tables
    # A sentence for a paper, in which {dose} names the dose.
    citation: ClassVar[str] = CITED.format("double/debiased machine learning")
    caveat: ClassVar[str] = ""  # a sentence for a summary
    nuisances: ClassVar[Needs] = Needs(is_doubly_robust=True)
    smooths: ClassVar[bool] = True  # whether it has a kernel, and with that standard errors
    reweights: ClassVar[bool] = True  # whether the density weights its rows
    bounds_bias: ClassVar[bool] = True  # whether it has a bound on confounding
    is_additive: ClassVar[bool] = False  # whether it takes the dose to affect everyone alike
    in_logs: ClassVar[bool] = False  # whether it estimates the curve's log
    regression: ClassVar[str] = "least squares"  # what the average effect starts from
    average_model: ClassVar[str] = "the partially linear model of Chernozhukov et al. (2018)"

    @classmethod
    def checked(
        cls, design: Design, correction: str, given: Sequence[str], named: bool
    ) -> "Method":
        """Refuse what it cannot take.

        `given` lists the user's options on the density and the correction, and `named` says whether
        the user chose this method.
        """
        if what := _needing_additivity(design):
            raise ValueError(
                f"{argument('method', cls.name)} cannot be combined with {what}, which need the "
                "additive curve. Leave method out."
            )
        return cls(correction)

    def models(self, design: Design, learner: Any, density: Any) -> Models:
        """Check the learner, and any density."""
        return check_models(design, learner, density)

    def basis(self, design: Design, plan: Plan) -> DoseBasis | None:
        """Return any functions of the dose that must be partialled out."""
        return None

    def curves(
        self,
        populations: Sequence[DosePopulation],
        nuisances: Nuisances,
        split: int,
        linear: PartiallyLinear | None,
    ) -> Curves:
        """Build one split's estimators. `linear` is that split's fit of the average effect."""
        build = CORRECTIONS[self.correction] if self.smooths else MeanPrediction
        return Curves([build(each, nuisances.predictions[split]) for each in populations])

    def impossible(self, design: Design, values: Floats) -> Bools:
        """Mark the estimates that no mean of the outcome can be. A mean of rows gives none."""
        return np.zeros(len(values), dtype=bool)


class SimulatedDML(Method):
    """The paper's simulated DML: γ̂ is taken at t + h₀T*, with T* redrawn from the fold's doses."""

    name, title = "sdml", "Simulated DML"
    citation = CITED.format("simulated double/debiased machine learning")
    nuisances = Needs(jitter=True, is_doubly_robust=True)


class IPW(Method):
    """Inverse probability weighting, which is DML with γ̂ = 0."""

    name, title = "ipw", "IPW"
    citation = CITED.format("inverse probability weighting")
    caveat = (
        "IPW is for comparison: its standard errors treat the density as known, so they leave out "
        "the error of estimating it."
    )
    nuisances, bounds_bias = Needs(outcome=False), False


class Regression(Method):
    """The mean of γ̂(t, X). The density serves only its diagnostics."""

    name, title = "regression", "Regression"
    citation = CITED.format("regression")
    caveat = (
        "The regression estimator is for comparison. It carries the learner's bias, and has no "
        "standard errors."
    )
    nuisances = Needs()
    smooths = reweights = bounds_bias = False


class Additive(Method):
    """Y = g(T) + m(X) + fixed effects + e, by least squares on the residuals of a spline."""

    name, title = "additive", "Additive DML"
    citation = (
        "We assume that the effect of {dose} adds to those of the other terms, and fit a spline in "
        "it by partialling out, as in Chernozhukov et al. (2018)."
    )
    nuisances, reweights, is_additive = Needs(outcome=False), False, True

    @classmethod
    def checked(cls, design: Design, correction: str, given: Sequence[str], named: bool) -> Method:
        # A call that names neither effects nor the method worked before its dummies were absorbed.
        if given and (named or _needing_additivity(design)):
            raise ValueError(
                f"The additive curve, which fixed effects and instruments use too, has no density "
                f"and is always corrected locally, so it cannot take {' or '.join(given)}. "
                "Leave that out."
            )
        return cls(unused=tuple(given))

    def models(self, design: Design, learner: Any, density: Any) -> Models:
        return check_learner(design, learner)

    def basis(self, design: Design, plan: Plan) -> DoseBasis:
        return make_basis(design, plan)

    def curves(
        self,
        populations: Sequence[DosePopulation],
        nuisances: Nuisances,
        split: int,
        linear: PartiallyLinear | None,
    ) -> Curves:
        assert nuisances.basis
        assert linear  # its regressions are not optional
        estimators, test = fit_additive(nuisances.basis, linear, populations)
        return Curves(estimators, test)

    def impossible(self, design: Design, values: Floats) -> Bools:
        low, high = design.outcome_range
        return (values <= low) | (values >= high)


METHODS = {each.name: each for each in (Additive, Method, SimulatedDML, Regression, IPW)}


def takes_effects(name: Any) -> bool:
    """Say whether a method, which may yet be refused, lets dummies become fixed effects."""
    return name in ("auto", Additive.name)


def _needing_additivity(design: Design) -> str:
    """Name what the user asked for that only a partially linear model can take."""
    if design.instrument_names:
        return "instruments"
    named = design.effects is not None and len(design.effects.names) > len(design.absorbed)
    return "fixed effects" if named else ""
