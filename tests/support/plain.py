"""A second implementation of the estimator: slow, literal, and sharing no code with the package."""

import numpy as np
from scipy import integrate, stats

KERNELS = {"epanechnikov": lambda u: 0.75 * (1 - u**2) * (abs(u) < 1), "gaussian": stats.norm.pdf}


def least_squares(x, y, w):
    x = np.column_stack([np.ones(len(x)), x])
    coefficients = np.linalg.solve(x.T @ (w[:, None] * x), x.T @ (w * y))
    return lambda new: coefficients[0] + new @ coefficients[1:]


class Plain:
    """Linear nuisances, refitted for each fold and each dose. Doses have shape (n, d)."""

    def __init__(self, y, t, x, folds, h1, kernel, floor, weights=None, cluster=None):
        self.y, self.t, self.x, self.folds, self.h1 = y, t, x, folds, np.asarray(h1)
        self.name, self.floor = kernel, floor
        self.w = np.ones(len(y)) if weights is None else weights
        self.cluster = cluster

    def nuisances(self, dose):
        gamma, f = np.empty((2, len(self.y)))
        target = np.prod(stats.norm.pdf(self.t, dose, self.h1), axis=1)
        for fold in set(self.folds):
            out, rest = self.folds == fold, self.folds != fold
            outcome = least_squares(np.hstack([self.t, self.x])[rest], self.y[rest], self.w[rest])
            gamma[out] = outcome(np.hstack([np.tile(dose, (out.sum(), 1)), self.x[out]]))
            f[out] = least_squares(self.x[rest], target[rest], self.w[rest])(self.x[out])
        return gamma, np.maximum(f, self.floor * np.average(f.clip(0), weights=self.w))

    def kernel(self, dose, h, boundary):
        k, product = KERNELS[self.name], 1
        for t, at, width in zip(self.t.T, dose, h, strict=True):
            u = (t - at) / width
            factor = 1
            if boundary:
                reach = 1 if self.name == "epanechnikov" else 12
                ends = max(u.min(), -reach), min(u.max(), reach)
                m0, m1, m2 = (
                    integrate.quad(lambda v, j=j: v**j * k(v), *ends)[0] for j in range(3)
                )
                factor = (m2 - m1 * u) / (m0 * m2 - m1**2)
            product = product * k(u) * factor / width
        return product

    def score(self, dose, h, boundary=False, method="dml"):
        gamma, f = self.nuisances(dose)
        if method == "regression":
            return gamma
        gamma = gamma * (method != "ipw")
        return gamma + self.kernel(dose, h, boundary) / f * (self.y - gamma)

    def corrected_score(self, dose, h, method="dml"):
        b, a = 2 * np.asarray(h), 0.5
        wide, narrow = (self.score(dose, width, True, method) for width in (b, a * b))
        return narrow - (wide - narrow) / (2**2 * (1 - a**2))

    def estimate(self, scores):
        """Return the means of a list of scores, and their covariance."""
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
