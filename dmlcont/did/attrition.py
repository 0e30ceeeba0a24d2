"""Controls whose chance of being seen depends on their covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from dmlcont.arrays import Bools, Floats, Ints

LEAST_CHANCE = 0.1  # times the mean, as the density's floor is
NEWTON_STEPS = 8  # for a logistic fit of two terms


@dataclass(frozen=True)
class Presence:
    """Who is seen in each of T periods, and then at both ends of each of the T − 1 steps."""

    patterns: Floats  # (n, k) the distinct ones of those indicators that vary among the controls
    column: Ints  # (2T − 1,) each one's place among them, or -1

    @classmethod
    def of(cls, outcome: Floats, controls: Bools) -> "Presence":
        seen = ~np.isnan(outcome)
        seen = np.hstack([seen, seen[:, 1:] & seen[:, :-1]])
        places: dict[bytes, int] = {}
        column = np.array(
            [
                places.setdefault(each.tobytes(), len(places)) if each.any() > each.all() else -1
                for each in seen[controls].T
            ]
        )
        first = [int(np.argmax(column == k)) for k in range(len(places))]
        return cls(1.0 * seen[:, first], column)

    def chances(self, predicted: Floats, weights: Floats) -> Floats | None:
        """Return each indicator's chance (n, 2T − 1), given a learner's predictions of `patterns`.

        It is None unless they beat the mean's squared error by a standard error. The `weights` are
        0 for all but the controls.
        """
        shares = weights / weights.sum()
        mean = shares @ self.patterns
        predicted = np.clip(predicted, LEAST_CHANCE * mean, 1)
        gain = np.sum((self.patterns - mean) ** 2 - (self.patterns - predicted) ** 2, axis=1)
        if not shares @ gain > np.linalg.norm(shares * (gain - shares @ gain)) + 1e-12:
            return None
        return np.column_stack([predicted, np.ones(len(predicted))])[:, self.column]


def completed_paths(outcome: Floats, earlier: Floats, chances: Floats, weights: Floats) -> Floats:
    """Return paths (n, T) whose mean given X is that of controls who are always seen.

    With an `earlier` prediction μ̂, each step is the doubly robust pseudo-outcome of augmented
    inverse probability weighting,

        Δμ̂(X) + S (ΔY − Δμ̂(X) − c) / q̂(X)

    where S says that both its ends are seen, q̂ is the chance of that, and c is the weighted mean
    that takes out the periods' effects. The `weights` are 0 for all but the controls.
    """
    left = np.diff(outcome - earlier, axis=1)
    inverse = ~np.isnan(left) / chances[:, outcome.shape[1] :]
    left, totals = np.nan_to_num(left), weights @ inverse
    left -= weights @ (inverse * left) / np.where(totals > 0, totals, 1)
    paths = earlier.copy()
    paths[:, 1:] += np.cumsum(inverse * left, axis=1)
    return paths - paths.mean(axis=1, keepdims=True)


def tilted_odds(odds: Floats, chance: Floats, is_treated: Bools, weights: Floats) -> Floats:
    """Turn the odds of a cohort into its odds among the units that are seen in a cell (ours).

    They are multiplied by exp(a) q̂ᵇ, where q̂ is a control's `chance` of being seen, and a and b
    come from a logistic regression with the log odds as its offset. So b is near −1 if only the
    controls leave, and near 0 if the treated leave alike. A unit ridge keeps them finite.
    """
    offset, weights = np.log(odds), weights / weights.mean()
    terms = np.column_stack([np.ones(len(odds)), np.log(chance) - np.log(chance).mean()])
    slopes = np.zeros(2)
    for _ in range(NEWTON_STEPS):
        fitted = expit(offset + terms @ slopes)
        curvature = (terms.T * (weights * fitted * (1 - fitted))) @ terms + np.eye(2)
        score = (weights * (is_treated - fitted)) @ terms - slopes
        slopes += np.clip(np.linalg.solve(curvature, score), -1, 1)
    return odds * np.exp(terms @ slopes)
