"""The paper's procedure as one would first write it: a fit for each dose, fold and bandwidth.

Each loop gives the curve at three bandwidths, as choosing one takes. None gives slopes or bands.
"""

import numpy as np
from scipy.stats import norm
from sklearn.linear_model import Lasso
from sklearn.preprocessing import StandardScaler

FOLDS = 5
PENALTY = 0.02  # for targets of variance 1: about what cross-validation picks on Job Corps


def plain_loop(y, t, doses, fit_outcome, fit_density):
    """`fit_outcome(rows, dose, h)` and `fit_density(rows, target)` predict the other rows."""
    labels = np.random.default_rng(0).permutation(len(y)) % FOLDS
    curves = []
    for h in np.array([3, 6, 1]) * t.std() * len(y) ** -0.2:
        for dose in doses:
            gamma, density = np.empty((2, len(y)))
            target = norm.pdf(t, dose, h)
            for fold in range(FOLDS):
                rest = labels != fold
                gamma[~rest] = fit_outcome(rest, dose, h)
                density[~rest] = fit_density(rest, target)
            kernel = 0.75 * np.maximum(1 - ((t - dose) / h) ** 2, 0) / h
            density = np.maximum(density, 0.1 * density.mean())
            curves.append(np.mean(gamma + kernel / density * (y - gamma)))
    return np.reshape(curves, (3, -1))


def lasso_loop(y, t, x, doses):
    """Take standardised data. The basis is the paper's: cubics, and T × X."""
    curved = x[:, [len(np.unique(column)) > 2 for column in x.T]]
    of_x = StandardScaler().fit_transform(np.hstack([x, curved**2, curved**3]))

    def basis(dose, rows):
        dose = np.broadcast_to(dose, len(y))[rows, None]
        return np.hstack([dose, dose**2, dose**3, of_x[rows], dose * x[rows]])

    def fit_outcome(rows, dose, h):
        return Lasso(PENALTY).fit(basis(t, rows), y[rows]).predict(basis(dose, ~rows))

    def fit_density(rows, target):
        return Lasso(PENALTY * target.std()).fit(of_x[rows], target[rows]).predict(of_x[~rows])

    return plain_loop(y, t, doses, fit_outcome, fit_density)


def network_loop(y, t, x, doses, local):
    """Train the package's own network for each fit; with `local`, as the Kernel NN does."""
    from dmlcont.learners import NN, Training

    def predict(features, target, rows, new, weights):
        unused = dict.fromkeys(["raw_dose", "covariate_names", "cluster", "scale", "width"])
        training = Training(
            outcome=target[rows],
            dose=t[rows, None],
            covariates=features[rows],
            weights=weights[rows],
            binary=False,
            seed=0,
            threads=1,
            **unused,
        )
        return NN().fit(features[rows], target[rows, None], training)(new)[:, 0]

    ones, both = np.ones(len(y)), np.column_stack([t, x])

    def fit_outcome(rows, dose, h):
        if local:
            return predict(x, y, rows, x[~rows], norm.pdf(t, dose, h) + 1e-9)
        return predict(both, y, rows, np.column_stack([dose * ones, x])[~rows], ones)

    def fit_density(rows, target):
        return predict(x, target, rows, x[~rows], ones)

    return plain_loop(y, t, doses, fit_outcome, fit_density)
