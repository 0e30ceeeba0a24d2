"""The linear terms under the lasso: all of them by least squares, or by a ridge.

The lasso drops weak confounders. Both nuisances then err in the same direction, and the errors add
up to a bias. Least squares keeps them all, and so does a ridge where rows are too few for that.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.special import chdtrc

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.linear.gram import Problem
from dmlcont.learners.linear.products import WIDE, LazyRows

NO_RIDGE = 1e-6  # just enough to solve for collinear terms
# With 20 rows a term, least squares widened the curve's intervals on `weak` by 4%.
ROWS_PER_TERM = 30
JOINT_LEVEL = 0.02  # of the test that some linear terms matter together
LEAST_TERMS = 6  # to measure the variance of their effects
EVIDENCE = 2.0  # in standard errors
# Less shrinkage than predicts best: what a ridge shrinks away is confounding, and its noise is not.
LEAST_SHRINKAGE = 0.2
MAIN_TARGETS = 2  # the outcome and the dose; a ridge for each other one is slow on wide data
MEASURED_TERMS = 200  # enough to tell how correlated the terms are


class WithRidge(Problem):
    """The same lasso, after some of its terms are partialled out by a ridge."""

    def __init__(self, plain: Problem, linear: Ints, ridge: float) -> None:
        vars(self).update(vars(plain))
        self.linear = linear
        links = self.links = plain.gram(linear)
        among = np.array(links[:, linear].T, order="F")
        among.flat[:: len(linear) + 1] += ridge
        root = self.root = cho_factor(among, lower=True, overwrite_a=True, check_finite=False)

        def covariances(some: Ints) -> Floats:
            rows = plain.gram(some)
            return rows - cho_solve(root, rows[:, linear].T, check_finite=False).T @ links

        self.gram = LazyRows(len(plain.factor), covariances)
        of_linear = plain.cross[:, linear]
        self.slopes = cho_solve(root, of_linear.T, check_finite=False)
        self.cross = plain.cross - self.slopes.T @ links
        self.variances = np.maximum(plain.variances - np.sum(self.slopes.T * of_linear, axis=1), 0)

    def coefficients(self, target: int, solution: Floats) -> Floats:
        active = np.flatnonzero(solution.any(axis=1))
        taken = cho_solve(self.root, self.links[:, active] @ solution[active], check_finite=False)
        both = solution.copy()
        both[self.linear] += self.slopes[:, [target]] - taken
        return super().coefficients(target, both)


def matter_together(problem: Problem, target: int, linear: Ints, solution: Floats) -> bool:
    """Test, by χ², whether the linear terms add anything to those that `solution` fits.

    Unlike a test of each term, it gives the same answer for any linear mix of them.
    """
    strong = np.flatnonzero(solution)
    every = np.union1d(strong, linear)
    among, cross = problem.among(every), problem.cross[target, every]
    inverse = np.linalg.inv(among + NO_RIDGE * np.eye(len(every)))
    rank = round(len(every) - NO_RIDGE * np.trace(inverse))
    explained = cross @ inverse @ cross
    gain = explained - problem.cross[target] @ solution
    noise = max(problem.variances[target] - explained, NO_RIDGE) / max(problem.n_rows - rank, 1)
    return rank > len(strong) and bool(chdtrc(rank - len(strong), gain / noise) < JOINT_LEVEL)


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
