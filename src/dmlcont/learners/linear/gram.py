"""The lasso, from cross-products that all targets and inner folds share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from dmlcont.arrays import Floats, Ints, row_blocks


@dataclass(frozen=True)
class Products:
    """Weighted sums of products of (1, terms, targets) over some rows."""

    gram: Floats  # (1 + q, 1 + q)
    cross: Floats  # (1 + q, k)
    squares: Floats  # (k,)

    @classmethod
    def of(cls, terms: Floats, targets: Floats, weights: Floats) -> "Products":
        root = np.sqrt(weights)[:, None]
        left, right = np.hstack([root, terms * root]), targets * root
        return cls(left.T @ left, left.T @ right, np.einsum("nk,nk->k", right, right))

    def __add__(self, other: "Products") -> "Products":
        return Products(
            self.gram + other.gram, self.cross + other.cross, self.squares + other.squares
        )

    def __sub__(self, other: "Products") -> "Products":
        return Products(
            self.gram - other.gram, self.cross - other.cross, self.squares - other.squares
        )

    def loss(self, target: int, coefficients: Floats) -> Floats:
        """Return the sum of squared errors of each column of coefficients."""
        used = np.flatnonzero(coefficients.any(axis=1))
        kept = coefficients[used]
        slack = (
            self.gram.take(used, axis=0).take(used, axis=1) @ kept
            - 2 * self.cross[used, target, None]
        )
        return self.squares[target] + np.einsum("qa,qa->a", kept, slack)


class Problem:
    """A lasso on standardised terms, each of whose penalties is multiplied by its `cost`."""

    def __init__(self, products: Products, cost: Floats) -> None:
        total = products.gram[0, 0]
        self.term_means = products.gram[0, 1:] / total
        self.target_means = products.cross[0] / total
        gram = products.gram[1:, 1:] / total
        gram -= np.outer(self.term_means, self.term_means)
        variance = np.diag(gram)
        self.factor = np.where(variance > 1e-10, 1 / np.sqrt(np.maximum(variance, 1e-10)), 0) / cost
        gram *= self.factor
        gram *= self.factor[:, None]
        self.gram = gram
        cross = products.cross[1:] / total - np.outer(self.term_means, self.target_means)
        self.cross = np.ascontiguousarray(cross.T * self.factor)
        self.variances = np.maximum(products.squares / total - self.target_means**2, 0)

    def path(self, target: int, penalties: Floats, start: Floats | None = None) -> Floats:
        """Solve at falling penalties; return the standardised coefficients (q, penalties)."""
        from sklearn.linear_model import enet_path

        cross = self.cross[target]
        solution = np.zeros((len(cross), len(penalties)))
        if start is not None:
            solution[:, 0] = start
        # Solve among the terms that can plausibly enter, then add any that should have.
        working = np.zeros(len(cross), dtype=bool)
        first, bar = solution[:, 0].copy(), 0.9 * penalties[-1]
        while True:
            active = np.flatnonzero(solution.any(axis=1))
            gradient = np.abs(cross - solution[active].T @ self.gram[active])
            wanted = (bar < gradient.T).any(axis=1) | (first != 0)
            if not (wanted & ~working).any():
                return solution
            working |= wanted
            terms = np.flatnonzero(working)
            # Given a Gram matrix, the solver reads only the targets' sum of squares from the rows.
            solution[terms] = enet_path(
                np.zeros((1, len(terms)), order="F"),
                np.sqrt(self.variances[[target]]),
                l1_ratio=1,
                alphas=penalties,
                precompute=self.gram.take(terms, axis=0).take(terms, axis=1),
                Xy=cross[terms],
                coef_init=first[terms],
                check_input=False,
                tol=5e-4,
                max_iter=300,
            )[1]
            bar = 1.05 * penalties

    def unshrunk(self, target: int, solution: Floats) -> Floats:
        """Refit each column by least squares on the terms that it selected."""
        refit = solution.copy()
        for column in refit.T:
            terms = np.flatnonzero(column)
            if len(terms):
                gram = self.gram.take(terms, axis=0).take(terms, axis=1)
                gram.flat[:: len(terms) + 1] *= 1 + 1e-4  # terms may be collinear
                column[terms] = lapack.dposv(gram, self.cross[target, terms])[1]
        return refit

    def coefficients(self, target: int, solution: Floats) -> Floats:
        """Undo the standardising, and put the intercept first."""
        slopes = solution * self.factor[:, None]
        return np.vstack([self.target_means[target] - self.term_means @ slopes, slopes])


def fold_products(
    terms: Callable[[Ints], Floats], n_terms: int, targets: Floats, weights: Floats, labels: Ints
) -> list[Products]:
    """Sum the products within each inner fold; `terms` builds the terms of the rows given."""
    parts = []
    for label in np.unique(labels):
        rows = np.flatnonzero(labels == label)
        blocks = (rows[block] for block in row_blocks(len(rows), min(n_terms, 512)))
        products = (Products.of(terms(b), targets[b], weights[b]) for b in blocks)
        parts.append(sum(products, next(products)))
    return parts
