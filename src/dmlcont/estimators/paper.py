"""The paper's score, φᵢ(t; h) = γ̂(t, Xᵢ) + K_h(Tᵢ − t) / f̂(t | Xᵢ) · (Yᵢ − γ̂(t, Xᵢ))."""

from dmlcont.arrays import Floats
from dmlcont.estimators.population import Window
from dmlcont.estimators.protocol import Estimate, Form
from dmlcont.estimators.weighting import Weighting

# β̂ − h²B̂, with B̂ = (β̂_b − β̂_ab) / (b²(1 − a²)) at b = 2h and a = ½: each width with its share.
CORRECTION = {1: 4 / 3, 2: -1 / 3}


class PaperScores(Weighting):
    """The mean score: DML, simulated DML, or IPW, for which γ̂ is zero."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Estimate:
        shares = CORRECTION if form == "corrected" else {1: 1.0}
        windows = zip(
            *(self.population.windows(columns, b * bandwidth) for b in shares), strict=True
        )
        scores = (self._scores(each, list(shares.values())) for each in windows)
        shape = self.predictions.regression[:, columns].shape
        return Estimate.of_columns(map(self.population.mean, scores), shape)

    def _scores(self, windows: tuple[tuple[int, Window], ...], shares: list[float]) -> Floats:
        regression = self.predictions.regression[:, windows[0][0]]
        scores = regression.copy()
        for (column, window), share in zip(windows, shares, strict=True):
            rows = window.rows
            weights = share * window.kernel * self.inverse(column, rows)
            scores[rows] += weights * (self.design.outcome[rows] - regression[rows])
        return scores


class Regression(Weighting):
    """The mean prediction. Its influence leaves out the learner's error."""

    def at(self, columns: slice, bandwidth: Floats, form: Form) -> Estimate:
        regression = self.predictions.regression[:, columns]
        return Estimate.of_columns(map(self.population.mean, regression.T), regression.shape)

    def exposure(self, columns: slice, bandwidth: Floats, less: slice | None) -> None:
        return None
