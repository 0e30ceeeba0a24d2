"""The Poisson curve: the additive curve on the log scale, and the test of what it assumes."""

from typing import Any

import numpy as np

from dmlcont.arrays import NOTHING, Bools, Floats, mean_products
from dmlcont.crossfit import Models
from dmlcont.crossfit.models import is_classifier
from dmlcont.data import Design
from dmlcont.estimands.average_effect.sandwich import Solution, invert
from dmlcont.estimands.curve.additive import AdditiveCurve
from dmlcont.estimands.curve.methods import Additive
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.poisson.family import poisson
from dmlcont.estimands.poisson.regression import PoissonFit
from dmlcont.inference import Linearised
from dmlcont.learners import as_learner


class Poisson(Additive):
    """E[Y | T, X] = exp(g(T) + m(X) + fixed effects + offset), by Poisson regression."""

    title = "Poisson DML"
    citation = (
        "We assume that {dose} multiplies the mean by the same factor whatever the other terms, "
        "and fit a spline in it by Poisson pseudo-maximum likelihood. Cross-fitted predictions of "
        "the log mean and of the dose are further regressors, which makes the score orthogonal in "
        "the sense of Chernozhukov et al. (2018). The curve's limits come from its log."
    )
    average_model = "the log of the mean, with the same predictions"
    regression, in_logs = "Poisson regression", True

    def models(self, design: Design, learner: Any, density: Any) -> Models:
        if is_classifier(learner := as_learner(learner)):
            raise ValueError(
                f"{learner.name} is a classifier, but with {poisson()} the learner fits the log of "
                "the mean. Use a regressor."
            )
        return super().models(design, learner, density)

    def impossible(self, design: Design, values: Floats) -> Bools:
        return np.zeros(len(values), dtype=bool)


class PoissonCurve(AdditiveCurve):
    """The log of one population's curve β(t) = E[Y·exp(g(t) − g(T))], where g = B′θ (ours).

    The mean is over all the rows, separated or not, with their own effects and offsets. With
    uᵢ = Yᵢ·exp(−Bᵢ′θ̂) and the smoothed basis a(t) of `AdditiveCurve`,

        log β̂(t) = log ū + a(t)′θ̂,  with the influence uᵢ/ū − 1 + (a(t) − B̄)′ψᵢ,

    where ψ is the influence of θ̂, and B̄ the mean of B weighted by u.
    """

    def __init__(
        self, population: DosePopulation, basis: Floats, fit: Solution, block: slice, unit: float
    ) -> None:
        # The linear terms are always in the regression, so a learner cannot add information.
        adjusted = fit.inverse if population.design.covariate_names else None
        super().__init__(population, basis, fit, block, lambda: adjusted)
        outcome = self.design.outcome * population.members
        undosed = outcome * np.exp(np.where(outcome > 0, -(basis @ self.coefficients), 0))
        mean, influence = population.mean(undosed)
        self.centre = (population.shares * undosed) @ basis / mean
        self.level = float(np.log(unit * mean) + self.centre @ self.coefficients)
        self.of_level = influence / mean

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> None:
        return None

    def variation_left(self, bandwidth: Floats) -> Floats:
        loadings = self._loadings(self.plan.curve, bandwidth, "corrected")
        shares = self.population.shares
        mean = shares @ self.basis
        unadjusted = invert(mean_products(self.basis, self.basis, shares) - np.outer(mean, mean))
        before, after = (
            np.sum(loadings @ each * loadings, axis=1) for each in (unadjusted, self.inverse)
        )
        return np.minimum(before / after / self.population.share, 1)


def proportionality(fit: PoissonFit, solution: Solution, dose: Floats) -> Linearised:
    """Return the scores of the test that the dose multiplies everyone's mean alike (ours).

    As for the additive curve, it is a score test for the interaction r·Ê[T | X], with r the dose's
    residual. Here it is in the log of the mean, so the weights are wμ.
    """
    rows, dose = fit.rows, fit.rows.take(dose)
    left = fit.residualise(dose, slice(fit.n_own, None))
    expected = dose - left
    expected -= fit.weights @ expected / len(dose)
    terms = fit.residualise(left * expected / dose.var(axis=0), slice(None))
    terms *= terms.var(axis=0) > NOTHING
    riesz = rows.spread(terms * fit.relative_weights[:, None])
    return Linearised(
        values=mean_products(terms, fit.residuals, fit.weights),
        influence=riesz * solution.adjusted[:, None],
        riesz=riesz,
    )
