"""A second implementation of the estimator: slow, literal, and sharing no code with the package."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

KERNELS = {"epanechnikov": lambda u: 0.75 * (1 - u**2) * (abs(u) < 1), "gaussian": stats.norm.pdf}


def least_squares(x, y, w):
    x = np.column_stack([np.ones(len(x)), x])
    coefficients = np.linalg.solve(x.T @ (w[:, None] * x), x.T @ (w * y))
    return lambda new: coefficients[0] + new @ coefficients[1:]


@dataclass
class Scores:
    """A value and its influences, for an estimator that is not a mean of scores."""

    value: float
    influence: np.ndarray

    def __add__(self, other):
        return Scores(self.value + other.value, self.influence + other.influence)

    def __truediv__(self, number):
        return Scores(self.value / number, self.influence / number)

    def __sub__(self, other):
        return self + other / -1


class Plain:
    """Linear nuisances, refitted for each fold and each dose. Doses have shape (n, d)."""

    def __init__(self, y, t, x, folds, h1, kernel, floor, weights=None, cluster=None):
        self.y, self.t, self.x, self.folds, self.h1 = y, t, x, folds, np.asarray(h1)
        self.name, self.floor = kernel, floor
        self.w = np.ones(len(y)) if weights is None else weights
        self.cluster = cluster

    def predict(self, features, target, at):
        """Cross-fit least squares, and predict at other features."""
        found = np.empty(len(target))
        for fold in set(self.folds):
            out = self.folds == fold
            rest = out if out.all() else ~out
            found[out] = least_squares(features[rest], target[rest], self.w[rest])(at[out])
        return found

    def gamma(self, dose):
        at = np.hstack([np.broadcast_to(dose, self.t.shape), self.x])
        return self.predict(np.hstack([self.t, self.x]), self.y, at)

    def nuisances(self, dose):
        f = self.predict(self.x, np.prod(stats.norm.pdf(self.t, dose, self.h1), axis=1), self.x)
        return self.gamma(dose), np.maximum(f, self.floor * np.average(f.clip(0), weights=self.w))

    def kernel(self, dose, h):
        return np.prod(KERNELS[self.name]((self.t - dose) / h) / np.asarray(h), axis=1)

    def score(self, dose, h, method="dml"):
        gamma, f = self.nuisances(dose)
        if method == "regression":
            return gamma
        gamma = gamma * (method != "ipw")
        return gamma + self.kernel(dose, h) / f * (self.y - gamma)

    def corrected_score(self, dose, h, method="dml"):
        b, a = 2 * np.asarray(h), 0.5
        wide, narrow = (self.score(dose, width, method) for width in (b, a * b))
        return narrow - (wide - narrow) / (2**2 * (1 - a**2))

    def local_score(self, dose, b, method="dml", degree=2, guard=False):
        """Return the local estimate plus each row's influence, from leave-one-out refits."""
        gamma, f = self.nuisances(dose)
        gamma, b = gamma * (method != "ipw"), np.asarray(b)
        centred, u = gamma - np.average(gamma, weights=self.w), (self.t - dose) / b
        z = [np.ones(len(u)), *u.T]
        z += [u[:, i] * u[:, j] for i in range(u.shape[1]) for j in range(i + 1) if degree == 2]
        z = np.column_stack(z + [centred] * (method != "ipw"))
        k, r = self.kernel(dose, b) / f, self.y - gamma
        gram, cross = z.T @ (z * (self.w * k)[:, None]), z.T @ (self.w * k * r)
        coefficients, errors = np.linalg.solve(gram, cross), np.zeros(len(r))
        for i in np.flatnonzero(k):
            own = self.w[i] * k[i] * z[i]
            others = np.linalg.solve(gram - np.outer(own, z[i]), cross - own * r[i])
            errors[i] = r[i] - z[i] @ others
        if guard and method != "ipw":
            squares = (self.y - self.gamma(self.t)) ** 2
            seen, usual = (
                np.average(squares, weights=self.kernel(dose, width) * (self.w / f) ** 2)
                for width in (b, 3 * b)
            )
            errors *= max(1, np.sqrt(usual / seen))
        influence = centred * (1 + coefficients[-1] * (method != "ipw"))
        influence = influence + self.w.sum() * z @ np.linalg.inv(gram)[0] * k * errors
        return Scores(np.average(gamma, weights=self.w) + coefficients[0], influence)

    def estimate(self, scores):
        """Return the means of a list of scores, and their covariance."""
        if isinstance(scores[0], Scores):
            mean = np.array([each.value for each in scores])
            scores = mean + np.array([each.influence for each in scores]).T
        else:
            scores = np.array(scores).T
            mean = np.average(scores, axis=0, weights=self.w)
        units = np.arange(len(scores)) if self.cluster is None else self.cluster
        covariance = 0
        for unit in set(units):
            rows = units == unit
            psi = self.w[rows] @ (scores[rows] - mean) / self.w.sum()
            covariance = covariance + np.outer(psi, psi)
        count = len(set(units))
        return mean, covariance * (1 if self.cluster is None else count / (count - 1))
