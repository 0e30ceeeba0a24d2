"""One set of weights at each dose, which gives the mean of any outcome under that dose."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dmlcont.arrays import Floats, Ints, moments
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.curve.kernel_score import CurveEstimator
from dmlcont.estimands.curve.local import LEAST_INDEPENDENT, LocalPolynomial, hc3_residuals
from dmlcont.estimands.curve.methods import Curves, Method
from dmlcont.estimands.curve.nuisances import Nuisances, Predictions
from dmlcont.estimands.curve.windows import DosePopulation, Point
from dmlcont.inference import Hat, inverse_products, polynomial


@dataclass(frozen=True)
class SelectionNuisances(Nuisances):
    """Those of the share selected, with the predictions of some functions of the outcome."""

    targets: tuple[Floats, ...]  # the functions, each (n,), which are zero for rows not selected
    of_targets: tuple[tuple[Predictions, ...], ...]  # by repeat, and then by target


@dataclass(frozen=True)
class LocalWeights:
    """A weighted regression in one window, whose intercept is linear in any outcome."""

    population: DosePopulation
    rows: Ints
    hat: Hat
    controls: Floats  # (k, n) the regression's last terms, in all the rows

    @cached_property
    def shares(self) -> Floats:
        """Each row's weight in the intercept. They sum to 1, and some are negative."""
        return self.hat.weights * (self.hat.terms @ self.hat.inverse[0])

    def mean(self, values: Floats) -> Point:
        """Estimate the mean of an outcome under this dose, from its values in `rows`."""
        population, hat, rows = self.population, self.hat, self.rows
        design = population.design
        coefficients = hat.inverse @ ((hat.weights * values) @ hat.terms)
        errors = hc3_residuals(values - hat.terms @ coefficients, hat, design, rows, cr2=True)
        influence = coefficients[len(coefficients) - len(self.controls) :] @ self.controls
        influence *= population.membership * population.cr2_factor
        riesz = population.total * self.shares / design.weights[rows]
        influence[rows] += riesz * errors
        return Point(coefficients[0], influence, rows, riesz)


class Calibrated(LocalPolynomial):
    """The local quadratic fit, with several predictions among its terms (ours).

    At dose t, an outcome V is regressed on z = (1, u, u², c) with the weights K(u) / f̂(t | X). Here
    c holds the predictions at t of S and of each target, and that of the dose, all centred. The
    intercept is Σ aᵢVᵢ, with weights a that do not depend on V, and that balance c exactly. With κ
    the coefficients of c, row i's share in its error is κ′cᵢ/n + aᵢeᵢ.
    """

    def __init__(
        self, population: DosePopulation, nuisances: SelectionNuisances, split: int
    ) -> None:
        super().__init__(population, nuisances.predictions[split])
        self.nuisances, self.split = nuisances, split

    def companions(self) -> list[CurveEstimator]:
        return [self.outcome_curve]

    @cached_property
    def outcome_curve(self) -> LocalPolynomial:
        """The usual estimator for the first target, which is S times the outcome."""
        population, nuisances = self.population, self.nuisances
        design = population.design.with_outcome(nuisances.targets[0])
        same_rows = DosePopulation(design, population.members, self.plan, population.threads)
        return LocalPolynomial(same_rows, nuisances.of_targets[self.split][0])

    def weights(self, column: int, width: Floats) -> LocalWeights | None:
        """Find those at a point, for the width of the corrected fit; None if no row is near."""
        window = self.population.window(column, width)
        rows = window.rows
        weights = window.kernel * np.maximum(self.inverse_density(column)(rows), 0)
        if not weights.any():
            return None
        weights *= self.design.weights[rows]
        controls = self._controls(column)
        # Each further term needs rows of its own, and the first are the most useful.
        controls = controls[: int(len(rows) * self.plan.independence / LEAST_INDEPENDENT)]
        terms = np.array([*polynomial(window.offsets, 2), *controls[:, rows]])
        hat = Hat(terms.T, inverse_products(terms, weights), weights)
        return LocalWeights(self.population, rows, hat, controls)

    def _fit(self, column: int, width: Floats, corrected: bool, rescales: bool) -> Point:
        if corrected and (found := self.weights(column, width)):
            return found.mean(self.design.outcome[found.rows])
        return super()._fit(column, width, corrected, rescales)

    def _controls(self, column: int) -> Floats:
        """Standardise the predictions that vary. All are of variables with a spread of about 1."""
        design, nuisances = self.design, self.nuisances
        if not design.covariate_names:  # they would differ only between the folds
            return np.empty((0, len(design.outcome)))
        first, *others = (each.regression(column) for each in nuisances.of_targets[self.split])
        predicted = np.array([first, self.predictions.regression(column), *self._dose, *others])
        centre, spread = moments(predicted.T, self.population.shares)
        varies = spread > 1e-6
        return (predicted[varies] - centre[varies, None]) / spread[varies, None]

    @cached_property
    def _dose(self) -> list[Floats]:
        """The dose's prediction, unless the learner failed on it."""
        dose, found = self.design.dose, self.nuisances.residuals[self.split :][:1]
        return [(dose - each.within(each.dose))[:, 0] / dose.std() for each in found]


class CalibratedDML(Method):
    """The share selected, by the weights that the bounds use too."""

    def curves(
        self,
        populations: Sequence[DosePopulation],
        nuisances: Nuisances,
        split: int,
        linear: PartiallyLinear | None,
    ) -> Curves:
        assert isinstance(nuisances, SelectionNuisances)
        return Curves([Calibrated(each, nuisances, split) for each in populations])
