"""Finding the few covariates that matter most."""

import numpy as np

from dmlcont.arrays import Floats, Ints, Singles
from dmlcont.learners.linear.gram import Problem, Products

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
    # Scores need few digits, and single precision halves their cost.
    inside = np.clip(covariates, -3, 3).astype(np.float32)
    residuals, linear = [], []
    for k in range(min(targets.shape[1], 3)):
        penalty = 0.6 * noise_level * np.sqrt(problem.variances[k]) + 1e-9
        solution = problem.path(k, np.array([4 * penalty, penalty]))[:, -1:]
        fit = problem.coefficients(k, problem.unshrunk(k, solution))[:, 0]
        left = (targets[:, k] - fit[0] - terms @ fit[1:]) * weights
        linear.append(n_rows * fit[1 : n_covariates + 1] ** 2 / (np.mean(left**2) + 1e-12))
        residuals.append(left.astype(np.float32))
    curved = _curved_evidence(dose, inside, np.array(residuals))
    for residual, of_line, of_curve in zip(residuals, linear, curved, strict=True):
        in_pairs = _pair_evidence(inside, residual, of_line + of_curve)
        evidence = np.maximum(evidence, _excess(of_line, n_covariates) + of_curve + in_pairs)
    order = np.argsort(-np.round(evidence, 3), kind="stable")[:MAX_STRONG]
    return order[evidence[order] > 0] if n_covariates > FEW else order


def _curved_evidence(dose: Floats, inside: Singles, residuals: Singles) -> Floats:
    """Test some bends of each covariate, and its products with the doses, against each residual."""
    size = np.abs(inside)
    bends = [size, inside * size, np.clip(inside, -0.5, 0.5), np.minimum(size, 1)]
    products = [inside * column[:, None] for column in np.clip(dose, -3, 3).astype(np.float32).T]
    squares = np.einsum("np,np->p", inside, inside) + 1e-6
    best = np.zeros((len(residuals), inside.shape[1]))
    for shape in bends + products:
        shape -= shape.mean(axis=0)
        shape -= inside * (np.einsum("np,np->p", shape, inside) / squares)
        best = np.maximum(best, (residuals @ shape) ** 2 / (residuals**2 @ shape**2 + 1e-3))
    return _excess(best, inside.shape[1] * len(bends))


def _pair_evidence(inside: Singles, residual: Singles, promise: Floats) -> Floats:
    """Test each product of two of the most promising covariates."""
    searched = np.argsort(-np.round(promise, 3), kind="stable")[:MAX_PAIR_SEARCH]
    left = inside[:, searched]
    weighted = left * residual[:, None]
    score = (weighted.T @ left) ** 2 / (weighted.T**2 @ left**2 + 1e-3)
    np.fill_diagonal(score, 0)
    evidence = np.zeros(inside.shape[1])
    evidence[searched] = _excess(score.max(axis=1), len(searched) ** 2)
    return evidence


def _excess(score: Floats, n_tests: int) -> Floats:
    """Return how far squared t statistics exceed the largest that chance would give."""
    return np.maximum(score - 2 * np.log(n_tests + 1), 0)
