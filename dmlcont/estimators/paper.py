"""The paper's score, φᵢ(t; h) = γ̂(t, Xᵢ) + K_h(Tᵢ − t) / f̂(t | Xᵢ) · (Yᵢ − γ̂(t, Xᵢ))."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.estimators.population import Point
from dmlcont.estimators.protocol import Form, Linearised
from dmlcont.estimators.weighting import Weighting

# β̂ − h²B̂, with B̂ = (β̂_b − β̂_ab) / (b²(1 − a²)) at b = 2h and a = ½: each width with its share.
CORRECTION = {1: 4 / 3, 2: -1 / 3}


class PaperScores(Weighting):
    """The mean score: DML, simulated DML, or IPW, for which γ̂ is zero."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        shares = CORRECTION if form == "corrected" else {1: 1.0}

        def score(column: int, width: Floats) -> Point:
            regression, inverse = self.predictions.regression(column), self.inverse_of(column)
            scores, weights = regression.copy(), np.zeros(len(regression))
            for multiple, share in shares.items():
                window = self.population.window(column, multiple * width)
                rows, near = window.rows, share * window.kernel * inverse(window.rows)
                scores[rows] += near * (self.design.outcome[rows] - regression[rows])
                weights[rows] += near
            return Point(*self.population.mean(scores), slice(None), weights)

        return self.population.estimate(score, columns, bandwidth, weighed=form == "corrected")


class MeanPrediction(Weighting):
    """The mean prediction. Its influence leaves out the learner's error."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Linearised:
        population, regression = self.population, self.predictions.regression
        return population.estimate(
            lambda k, _: Point(*population.mean(regression(k))), columns, bandwidth
        )

    def bias_terms(self, columns: slice, bandwidth: Floats, less: slice | None) -> None:
        return None
