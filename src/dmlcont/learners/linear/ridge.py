"""A ridge under the lasso, for many weak effects.

The lasso drops weak confounders. Both nuisances then err in the same direction, and the errors add
up to a bias. A ridge keeps them all.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from dmlcont.arrays import Floats
from dmlcont.learners.linear.gram import Problem

LEAST_TERMS = 6
EVIDENCE = 2.0  # in standard errors
# Less shrinkage than predicts best: what a ridge shrinks away is confounding, and its noise is not.
LEAST_SHRINKAGE = 0.2


class WithRidge(Problem):
    """The same lasso, after its first terms are partialled out by a ridge regression."""

    def __init__(self, plain: Problem, n_linear: int, ridge: float) -> None:
        vars(self).update(vars(plain))
        self.root = cholesky(
            plain.gram[:n_linear, :n_linear] + ridge * np.eye(n_linear), lower=True
        )
        self.of_terms = solve_triangular(self.root, plain.gram[:n_linear], lower=True)
        self.of_targets = solve_triangular(self.root, plain.cross.T[:n_linear], lower=True)
        self.gram = plain.gram - self.of_terms.T @ self.of_terms
        self.cross = plain.cross - self.of_targets.T @ self.of_terms
        self.variances = np.maximum(plain.variances - np.sum(self.of_targets**2, axis=0), 0)

    def coefficients(self, target: int, solution: Floats) -> Floats:
        left = self.of_targets[:, [target]] - self.of_terms @ solution
        both = solution.copy()
        both[: len(left)] += solve_triangular(self.root, left, lower=True, trans="T")
        return super().coefficients(target, both)


def ridge_for(problem: Problem, target: int, n_linear: int, n_rows: float) -> float:
    """Return a ridge penalty for the first terms, or 0 if they have no sign of weak effects.

    It takes out the terms that are plainly strong, and compares the others' squared covariances
    with what is left to those that noise would give. The excess measures their effects' variance.
    """
    if n_linear < LEAST_TERMS:
        return 0.0
    chance = np.sqrt(2 * np.log(len(problem.gram)) * problem.variances[target] / n_rows) + 1e-9
    solution = problem.unshrunk(target, problem.path(target, np.array([chance])))[:, 0]
    strong, cross = np.flatnonzero(solution), problem.cross[target]
    noise = problem.variances[target] - cross @ solution
    links = problem.gram[strong, :n_linear]
    covariances = cross[:n_linear] - solution[strong] @ links
    among = problem.gram[np.ix_(strong, strong)] + 1e-4 * np.eye(len(strong))
    gram = problem.gram[:n_linear, :n_linear] - links.T @ np.linalg.solve(among, links)

    size = np.trace(gram)
    squares = np.einsum("jk,jk->", gram, gram) - size**2 / n_rows
    excess = covariances @ covariances - noise * size / n_rows
    if squares < 1 or noise < 1e-6 or excess < EVIDENCE * noise * np.sqrt(2 * squares) / n_rows:
        return 0.0
    effect = excess / squares
    best = max(noise - effect * size, 0.1 * noise) / (n_rows * effect)
    return float(best * np.clip(2 * n_linear / n_rows, LEAST_SHRINKAGE, 1))
