"""A regression's candidate terms on some rows, and their Gram matrix."""

from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints, Singles, effective_number

BATCH = 12  # so many rows of a Gram matrix take little longer than one
SMALL = 10**7  # multiplications; a Gram matrix that takes fewer is worked out whole


class Terms:
    """Holds the terms times the root of the weights, and works out their products on demand.

    `dense` has a row for each term, the constant first, and is overwritten. The columns of `rare`,
    a sparse matrix, are further terms that come last.
    """

    def __init__(
        self, dense: Floats, weights: Floats, cluster: Ints | None = None, rare: Any = None
    ) -> None:
        self.dense, self.root, self.cluster = dense, np.sqrt(weights), cluster
        self.rare: Any = None
        self.n_rows = effective_number(weights)
        if (weights != 1).any():
            dense *= self.root
        self.squares = np.einsum("qn,qn->q", dense, dense)
        if rare is not None:
            self.rare = rare.multiply(self.root[:, None]).T.tocsr()
            self.squares = np.r_[self.squares, np.ravel(self.rare.power(2).sum(axis=1))]
        self.size = size = len(self.squares)
        # Filled from the top, so that little of it is ever touched.
        self._known, self._place, self._count = np.empty((size, size)), np.full(size, -1), 0
        self._batch = BATCH
        if size * dense.size < SMALL:
            self.gram(np.arange(size))

    def times(self, columns: Floats) -> Floats:
        """Return the terms' products (q, k) with columns (n, k) that are weighted as they are."""
        products = self.dense @ columns
        return products if self.rare is None else np.vstack([products, self.rare @ columns])

    def combine(self, terms: Ints, coefficients: Floats) -> Floats:
        """Return weighted sums (k, n) of some terms, given their coefficients (terms, k)."""
        is_dense = terms < len(self.dense)
        sums = coefficients[is_dense].T @ self.dense[terms[is_dense]]
        if not is_dense.all():
            sums += (self.rare[terms[~is_dense] - len(self.dense)].T @ coefficients[~is_dense]).T
        return sums

    def row(self, term: int, promise: Singles | Floats) -> Floats:
        """Return a row of the Gram matrix, and work out those of most `promise` beside it."""
        if self._place[term] < 0:
            order = np.argsort(np.where(self._place < 0, promise, -1))
            self.gram(np.union1d(term, order[-self._batch :]))
            self._batch += BATCH // 2  # a long search will need many
        return self._known[self._place[term]]

    def gram(self, terms: Ints) -> Floats:
        """Return some rows of the Gram matrix."""
        new, first = terms[self._place[terms] < 0], len(self.dense)
        if len(dense := new[new < first]):
            values = self.dense if np.array_equal(dense, np.arange(first)) else self.dense[dense]
            self._keep(dense, self.times(values.T).T)
        if len(rare := new[new >= first]):
            some = self.rare[rare - first]
            self._keep(rare, np.hstack([some @ self.dense.T, (some @ self.rare.T).toarray()]))
        return self._known[self._place[terms]]

    def _keep(self, terms: Ints, rows: Floats) -> None:
        start, self._count = self._count, self._count + len(terms)
        self._known[start : self._count], self._place[terms] = rows, np.arange(start, self._count)
