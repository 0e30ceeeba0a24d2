"""The lasso, solved from sums of products."""

import numpy as np
from scipy.linalg import lapack

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.linear.products import LazyRows, Products

MANY_ACTIVE = 64  # Job Corps takes about as many terms in all
# Among more, the solver's later sweeps only trade one collinear term for another.
SWEEPS, FEW_SWEEPS = 300, 40


class Problem:
    """A lasso on standardised terms, each of whose penalties is multiplied by its `cost`.

    It is fitted to all the parts of the rows but the one `left_out`.
    """

    def __init__(self, products: Products, cost: Floats, left_out: int | None = None) -> None:
        terms = products.terms
        used = 1.0 * (np.arange(len(terms.parts)) != left_out)
        sums = used @ terms.rows(np.zeros(1, dtype=np.intp))[:, 0]
        self.n_rows, shares = float(sums[0]), used / sums[0]
        means = self.term_means = sums[1:] / sums[0]
        variance = shares @ terms.diagonals()[:, 1:] - means**2
        factor = np.where(variance > 1e-10, 1 / np.sqrt(np.maximum(variance, 1e-10)), 0) / cost
        self.factor, self.diagonal = factor, variance * factor**2

        def covariances(some: Ints) -> Floats:
            rows = np.einsum("p,psq->sq", shares, terms.rows(some + 1))[:, 1:]
            rows -= means[some, None] * means
            rows *= factor
            rows *= factor[some, None]
            return rows

        self.gram = LazyRows(len(cost), covariances)
        cross = np.tensordot(shares, products.cross, axes=1)
        self.target_means = cross[0]
        self.cross = np.ascontiguousarray((cross[1:] - np.outer(means, cross[0])).T * factor)
        self.variances = np.maximum(shares @ products.squares - self.target_means**2, 0)

    def among(self, terms: Ints) -> Floats:
        """Return some terms' covariances with one another."""
        return self.gram(terms).take(terms, axis=1)

    def path(self, target: int, penalties: Floats, start: Floats | None = None) -> Floats:
        """Solve at falling penalties; return the standardised coefficients (q, penalties)."""
        from sklearn.linear_model import enet_path

        cross = self.cross[target]
        first = np.zeros(len(cross)) if start is None else start
        solution = np.repeat(first[:, None], len(penalties), axis=1)
        # Solve among the terms that can plausibly enter, then add any that should have.
        active = first.nonzero()[0]
        working = (np.abs(cross - first[active] @ self.gram(active)) > penalties[-1]) | (first != 0)
        working |= working.mean() > 0.5  # then the rest cost less than a second pass
        wanted = working
        while wanted.any():
            terms = working.nonzero()[0]
            rows = self.gram(terms)
            # Given a Gram matrix, the solver reads only the targets' sum of squares from the rows.
            solution[terms] = found = enet_path(
                np.zeros((1, len(terms)), order="F"),
                np.sqrt(self.variances[[target]]),
                l1_ratio=1,
                alphas=penalties,
                precompute=rows.take(terms, axis=1),
                Xy=cross[terms],
                coef_init=first[terms],
                check_input=False,
                tol=5e-4,
                max_iter=SWEEPS if len(active) <= MANY_ACTIVE else FEW_SWEEPS,
            )[1]
            steep = np.abs(cross - found.T @ rows) > 1.05 * penalties[:, None]
            wanted = steep.any(axis=0) & ~working
            working = working | wanted
        return solution

    def unshrunk(self, target: int, solution: Floats) -> Floats:
        """Refit each column by least squares on the terms that it selected."""
        refit = solution.copy()
        used = np.flatnonzero(solution.any(axis=1))
        gram, cross = self.among(used), self.cross[target, used]
        gram.flat[:: len(used) + 1] *= 1 + 1e-4  # terms may be collinear
        for column in refit.T:
            if len(own := column[used].nonzero()[0]):
                among = gram.take(own, axis=0).take(own, axis=1)
                column[used[own]] = lapack.dposv(among, cross[own])[1]
        return refit

    def coefficients(self, target: int, solution: Floats) -> Floats:
        """Undo the standardising, and put the intercept first."""
        slopes = solution * self.factor[:, None]
        return np.vstack([self.target_means[target] - self.term_means @ slopes, slopes])
