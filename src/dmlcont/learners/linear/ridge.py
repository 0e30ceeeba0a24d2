"""A ridge under the lasso, for many weak effects.

The lasso drops weak confounders. Both nuisances then err in the same direction, and the errors add
up to a bias. A ridge keeps them all.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.linear.gram import Problem
from dmlcont.learners.linear.products import WIDE, LazyRows

LEAST_TERMS = 6
EVIDENCE = 2.0  # in standard errors
# Less shrinkage than predicts best: what a ridge shrinks away is confounding, and its noise is not.
LEAST_SHRINKAGE = 0.2
MAIN_TARGETS = 2
MEASURED_TERMS = 200  # enough to tell how correlated the terms are


class WithRidge(Problem):
    """The same lasso, after its first terms are partialled out by a ridge."""

    def __init__(self, plain: Problem, n_linear: int, ridge: float) -> None:
        vars(self).update(vars(plain))
        links = self.links = plain.gram(np.arange(n_linear))
        among = np.array(links[:, :n_linear].T, order="F")
        among.flat[:: n_linear + 1] += ridge
        root = self.root = cho_factor(among, lower=True, overwrite_a=True, check_finite=False)

        def covariances(some: Ints) -> Floats:
            rows = plain.gram(some)
            return rows - cho_solve(root, rows[:, :n_linear].T, check_finite=False).T @ links

        self.gram = LazyRows(len(plain.factor), covariances)
        of_linear = plain.cross[:, :n_linear]
        self.slopes = cho_solve(root, of_linear.T, check_finite=False)
        self.cross = plain.cross - self.slopes.T @ links
        self.variances = np.maximum(plain.variances - np.sum(self.slopes.T * of_linear, axis=1), 0)

    def coefficients(self, target: int, solution: Floats) -> Floats:
        active = np.flatnonzero(solution.any(axis=1))
        taken = cho_solve(self.root, self.links[:, active] @ solution[active], check_finite=False)
        both = solution.copy()
        both[: len(taken)] += self.slopes[:, [target]] - taken
        return super().coefficients(target, both)


def ridge_for(problem: Problem, target: int, n_linear: int, solution: Floats) -> float:
    """Return a ridge penalty for the first terms, or 0 if they have no sign of weak effects.

    `solution` fits the terms that are plainly strong. The others' squared covariances with what is
    left are compared to those that noise would give. The excess measures their effects' variance.
    """
    if n_linear < LEAST_TERMS:
        return 0.0
    strong, cross, n_rows = np.flatnonzero(solution), problem.cross[target], problem.n_rows
    noise = problem.variances[target] - cross @ solution
    links = problem.gram(strong)[:, :n_linear]
    covariances = cross[:n_linear] - solution[strong] @ links
    through = np.linalg.solve(problem.among(strong) + 1e-4 * np.eye(len(strong)), links)
    size = problem.diagonal[:n_linear].sum() - np.einsum("sj,sj->", links, through)
    excess = covariances @ covariances - noise * size / n_rows
    bar = EVIDENCE * noise * np.sqrt(2) / n_rows
    if n_linear > WIDE and target >= MAIN_TARGETS:
        bar *= 2  # a false alarm costs seconds here, and a density's minor components gain little
    if noise < 1e-6 or excess < bar * size / np.sqrt(n_linear):  # the bar of uncorrelated terms
        return 0.0

    some = np.arange(0, n_linear, -(-n_linear // MEASURED_TERMS))
    gram = problem.gram(some)[:, :n_linear] - links.T[some] @ through
    squares = np.einsum("jk,jk->", gram, gram) * n_linear / len(some) - size**2 / n_rows
    if squares < 1 or excess < bar * np.sqrt(squares):
        return 0.0
    effect = excess / squares
    best = max(noise - effect * size, 0.1 * noise) / (n_rows * effect)
    return float(best * np.clip(2 * n_linear / n_rows, LEAST_SHRINKAGE, 1))
