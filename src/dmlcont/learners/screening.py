"""Finding the few covariates that matter most."""

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.gram import Problem, Products

MAX_STRONG = 12
FEW = 5  # so few covariates are all kept
MAX_PAIR_SEARCH = 300


def strong_covariates(dose: Floats, covariates: Floats, targets: Floats, weights: Floats) -> Ints:
    """Rank the covariates by their evidence of any effect: linear, curved or in a product."""
    n_rows, n_covariates = covariates.shape
    if n_covariates == 0:
        return np.empty(0, dtype=np.intp)
    # A quick lasso first, so that a covariate is not credited with its neighbours' effects.
    terms = np.column_stack([covariates, dose, dose**2])
    problem = Problem(Products.of(terms, targets, weights), np.ones(terms.shape[1]))
    noise_level = np.sqrt(2 * np.log(terms.shape[1] + 1) / n_rows)
    evidence = np.zeros(n_covariates)
    inside = np.clip(covariates, -3, 3)
    for k in range(min(targets.shape[1], 3)):
        penalty = 0.6 * noise_level * np.sqrt(problem.variances[k]) + 1e-9
        solution = problem.path(k, np.array([4 * penalty, penalty]))[:, -1:]
        fit = problem.coefficients(k, problem.unshrunk(k, solution))[:, 0]
        residual = (targets[:, k] - fit[0] - terms @ fit[1:]) * weights
        linear = n_rows * fit[1 : n_covariates + 1] ** 2 / (np.mean(residual**2) + 1e-12)
        found = _excess(linear, n_covariates) + _nonlinear_evidence(dose, inside, residual, linear)
        evidence = np.maximum(evidence, found)
    order = np.argsort(-np.round(evidence, 6), kind="stable")[:MAX_STRONG]
    return order[evidence[order] > 0] if n_covariates > FEW else order


def _nonlinear_evidence(dose: Floats, inside: Floats, residual: Floats, linear: Floats) -> Floats:
    n_covariates = inside.shape[1]
    squared = residual**2
    size = np.abs(inside)
    shapes = [size, inside * size, np.clip(inside, -0.5, 0.5), np.minimum(size, 1)]
    evidence = np.zeros(n_covariates)
    for shape in shapes + [inside * column[:, None] for column in np.clip(dose, -3, 3).T]:
        shape = shape - shape.mean(axis=0)
        slope = np.einsum("np,np->p", shape, inside) / (
            np.einsum("np,np->p", inside, inside) + 1e-9
        )
        shape -= inside * slope
        score = (residual @ shape) ** 2 / (squared @ shape**2 + 1e-3)
        evidence = np.maximum(evidence, _excess(score, n_covariates * len(shapes)))
    searched = np.argsort(-np.round(linear + evidence, 6), kind="stable")[:MAX_PAIR_SEARCH]
    left = inside[:, searched]
    score = ((left.T * residual) @ left) ** 2 / ((left.T**2 * squared) @ left**2 + 1e-3)
    np.fill_diagonal(score, 0)
    evidence[searched] += _excess(score.max(axis=1), len(searched) ** 2)
    return evidence


def _excess(score: Floats, n_tests: int) -> Floats:
    """Return how far squared t statistics exceed the largest that chance would give."""
    return np.maximum(score - 2 * np.log(n_tests + 1), 0)
