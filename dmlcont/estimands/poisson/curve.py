"""The Poisson curve: the additive curve on the log scale, and the test of what it assumes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import NOTHING, Bools, Floats, mean_products, totals
from dmlcont.crossfit import Models
from dmlcont.crossfit.models import is_classifier
from dmlcont.data import Design
from dmlcont.estimands.average_effect.sandwich import Solution, invert
from dmlcont.estimands.curve.additive import AdditiveCurve
from dmlcont.estimands.curve.methods import Additive
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.poisson.family import poisson
from dmlcont.estimands.poisson.model import hill_index
from dmlcont.estimands.poisson.regression import LEAST_INDEX, PoissonFit, Rows
from dmlcont.inference import Linearised
from dmlcont.learners import as_learner

MOST_WEIGHT = 10  # of a row's residual in the level, beside that at a dose with the average mean
FAINT = 0.01  # a dose's mean beside the average, under which a separated zero says nothing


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


@dataclass(frozen=True)
class Level:
    """One population's mean ū of the outcome without its dose, E[Y·exp(−g(T))] (ours).

    Where a dose's mean is near zero, Y·exp(−g) is nearly always 0 and very rarely vast, so its mean
    is too low in almost every sample. As in augmented inverse weighting with truncated weights,

        uᵢ = hᵢYᵢ + cᵢμᵢ,  with hᵢ = min(exp(−gᵢ), MOST_WEIGHT / mean exp(g)), cᵢ = exp(−gᵢ) − hᵢ.

    A separated row has uᵢ = 0. Let P be the projection on the effects and the regressors other than
    the doses', with the weights wμ. For a given θ, the influence is uᵢ − ū + (Pc)ᵢ·(Yᵢ − μᵢ), and
    the derivative in θ is −E[(hY + μ·Pc)·B].
    """

    mean: float
    influence: Floats  # (n,) on log ū, for the population's own θ given
    centre: Floats  # (q,) minus the derivative of log ū in that θ
    unknown: float  # the share of rows that are separated, and had no chance of an event
    tail: float  # Hill's index of the weighted uᵢ

    @classmethod
    def of(
        cls,
        population: DosePopulation,
        doses: Floats,
        block: slice,
        fit: PoissonFit,
        solution: Solution,
    ) -> "Level":
        """Estimate it. `doses` has the bases of all the populations, and `block` is this one's."""
        rows, outcome, members = fit.rows, population.design.outcome, population.members
        factors = np.exp(np.maximum(doses[:, block] @ fit.values[block], LEAST_INDEX))
        usual = population.shares @ factors
        capped = np.minimum(1 / factors, MOST_WEIGHT / usual) * members
        rest = members / factors - capped
        undosed = capped * outcome
        slopes = (population.shares * undosed) @ doses
        of_fit = np.zeros(len(outcome))
        if rest.any():
            unit = np.average(rows.take(outcome), weights=rows.design.weights)
            fitted, excess = rows.spread(unit * np.exp(fit.index)), rows.take(rest)[:, None]
            undosed += rest * fitted
            projected = excess - fit.residualise(excess, slice(fit.n_own, None))
            weights = rows.spread(projected[:, 0]) * fitted / population.share
            slopes += (population.design.weights * weights) @ doses / population.total
            others = slopes.copy()  # groups can share the other terms
            others[block] = 0
            of_others = solution.combined(others[None], slice(None), corrected=True)[0][:, 0]
            of_fit = weights * solution.adjusted - of_others
        mean, influence = population.mean(undosed)
        unknown = population.shares @ _without_chance(population, rows, factors / usual)
        return cls(
            mean=mean,
            influence=(influence + of_fit) / mean,
            centre=slopes[block] / mean,
            unknown=float(unknown),
            tail=hill_index(population.shares * undosed),
        )


def _without_chance(population: DosePopulation, rows: Rows, factors: Floats) -> Bools:
    """Mark the separated rows whose zeros their doses explain, whatever their own level."""
    design, members = population.design, population.members
    faint, by_effects = np.zeros((2, len(members)), dtype=bool)
    for codes in design.effects.codes if design.effects else ():
        empty = totals(codes, design.outcome)[codes] == 0
        faint |= empty & (totals(codes, (factors - FAINT) * members)[codes] < 0)
        by_effects |= empty
    separated = rows.spread(np.ones(len(rows.places))) == 0
    return faint | (separated & ~by_effects & (factors < FAINT))


class PoissonCurve(AdditiveCurve):
    """The log of one population's curve β(t) = E[Y·exp(g(t) − g(T))], where g = B′θ (ours).

    The mean is over all the rows, separated or not, with their own effects and offsets. With ū from
    `Level`, and the smoothed basis a(t) of `AdditiveCurve`, log β̂(t) = log ū + a(t)′θ̂. Its
    influence is that of log ū plus (a(t) − B̄)′ψᵢ, where ψ is that of θ̂, and B̄ the level's `centre`.
    """

    def __init__(
        self,
        population: DosePopulation,
        basis: Floats,
        fit: Solution,
        block: slice,
        level: Level,
        unit: float,
    ) -> None:
        # The linear terms are always in the regression, so a learner cannot add information.
        adjusted = fit.inverse if population.design.covariate_names else None
        super().__init__(population, basis, fit, block, lambda: adjusted)
        self.centre, self.of_level = level.centre, level.influence
        self.level = float(np.log(unit * level.mean) + self.centre @ self.coefficients)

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
