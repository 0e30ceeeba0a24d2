"""Sums of products of a lasso's terms, which all its targets and inner folds share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints

BLOCK_ROWS = 4096  # whose terms fit in the processor's cache
KEPT_CELLS = 3 * 10**7  # so many values of the terms are kept; more are built again when needed
WIDE = 700  # with more terms, most of their products are never needed


class LazyRows:
    """A square matrix, or a stack of them, whose rows are worked out when they are first needed."""

    def __init__(self, size: int, compute: Callable[[Ints], Floats], *stack: int) -> None:
        self.compute, self.place, self.count = compute, np.full(size, -1), 0
        self.known = np.empty((*stack, size, size))  # filled from the top, so little is touched

    def __call__(self, rows: Ints) -> Floats:
        if len(new := rows[self.place[rows] < 0]):
            start, self.count = self.count, self.count + len(new)
            self.known[..., start : self.count, :] = self.compute(new)
            self.place[new] = np.arange(start, self.count)
        return self.known.take(self.place[rows], axis=-2)


@dataclass(frozen=True)
class _Block:
    """Some rows of one part. Their terms are multiplied by the root of their weights."""

    part: int
    rows: Ints
    dense: Floats  # (terms, r), the constant first
    sparse: Any  # (terms, r) or None


class Terms:
    """The terms of some rows, which fall into parts.

    `build` returns the terms (1 + q, r) of the rows given, with the constant first. The columns of
    `rare`, a sparse matrix, are further terms that come straight after the constant. Their values
    are kept only where they are `reused` for several sets of targets, or are very many.
    """

    def __init__(
        self,
        build: Callable[[Ints], Floats],
        count: int,
        weights: Floats,
        labels: Ints,
        rare: Any = None,
        *,
        reused: bool = False,
    ) -> None:
        self.build, self.rare, self.root = build, rare, np.sqrt(weights)
        self.parts = [np.flatnonzero(labels == k) for k in np.flatnonzero(np.bincount(labels))]
        self.n_rare = 0 if rare is None else rare.shape[1]
        self.size = 1 + self.n_rare + count
        self.dense = np.r_[0, 1 + self.n_rare : self.size]
        fits = count * len(weights) <= KEPT_CELLS
        self.is_lazy = fits and count > WIDE and rare is None
        self.kept = list(self._build()) if self.is_lazy or (fits and reused) else None
        self.grams: Floats | None = None  # (parts, size, size), unless it is lazy
        self._lazy = None
        if self.is_lazy:
            compute = partial(_some_rows, self.kept or [], len(self.parts))
            self._lazy = LazyRows(self.size, compute, len(self.parts))
        self._diagonals: Floats | None = None

    def against(self, targets: Floats) -> "Products":
        """Sum the products with some targets (n, k); the first time, those among the terms too."""
        n_parts, rare = len(self.parts), slice(1, 1 + self.n_rare)
        cross = np.zeros((n_parts, self.size, targets.shape[1]))
        squares = np.zeros((n_parts, targets.shape[1]))
        first_time = self.grams is None and not self.is_lazy
        if first_time:
            self.grams = np.zeros((n_parts, self.size, self.size))
        for block in self.kept or self._build():
            values = targets[block.rows] * self.root[block.rows, None]
            squares[block.part] += np.einsum("nk,nk->k", values, values)
            cross[block.part, self.dense] += block.dense @ values
            if block.sparse is not None:
                cross[block.part, rare] += block.sparse @ values
            if first_time:
                self._add_gram(block)
        return Products(self, cross, squares)

    def rows(self, terms: Ints) -> Floats:
        """Return each part's products (parts, len(terms), size) of some terms with all."""
        if self.grams is not None:
            return self.grams.take(terms, axis=1)
        assert self._lazy is not None
        return self._lazy(terms)

    def diagonals(self) -> Floats:
        """Return each part's sums of squares (parts, size)."""
        if self.grams is not None:
            return np.diagonal(self.grams, axis1=1, axis2=2)
        if self._diagonals is None:
            self._diagonals = np.zeros((len(self.parts), self.size))
            for block in self.kept or ():
                self._diagonals[block.part] += np.einsum("qr,qr->q", block.dense, block.dense)
        return self._diagonals

    def squares(self, part: int, coefficients: Floats) -> Floats:
        """Return one part's sum of squared predictions, for each column of coefficients."""
        used = np.flatnonzero(coefficients.any(axis=1))
        kept = coefficients[used]
        if self.grams is None:
            blocks = (block for block in self.kept or () if block.part == part)
            return np.sum([((kept.T @ b.dense[used]) ** 2).sum(axis=1) for b in blocks], axis=0)
        if len(used) > self.size / 2:
            return np.einsum("qa,qa->a", coefficients, self.grams[part] @ coefficients)
        return np.einsum("qa,qa->a", kept, self.grams[part].take(used, axis=0) @ coefficients)

    def _build(self) -> Iterator[_Block]:
        weighted = np.ptp(self.root) > 0 or self.root[0] != 1
        for part, every in enumerate(self.parts):
            for rows in np.array_split(every, -(-len(every) // BLOCK_ROWS)):
                dense, sparse = self.build(rows), None
                if weighted:
                    dense *= self.root[rows]
                if self.rare is not None:
                    sparse = self.rare[rows].multiply(self.root[rows, None]).tocsr().T
                yield _Block(part, rows, dense, sparse)

    def _add_gram(self, block: _Block) -> None:
        assert self.grams is not None
        gram, among_dense = self.grams[block.part], block.dense @ block.dense.T
        if block.sparse is None:
            gram += among_dense
            return
        rare, between = slice(1, 1 + self.n_rare), block.sparse @ block.dense.T
        gram[np.ix_(self.dense, self.dense)] += among_dense
        gram[rare, self.dense] += between
        gram[self.dense, rare] += between.T
        among_rare = (block.sparse @ block.sparse.T).tocoo()
        gram[1 + among_rare.row, 1 + among_rare.col] += among_rare.data


def _some_rows(blocks: list[_Block], n_parts: int, terms: Ints) -> Floats:
    found = np.zeros((n_parts, len(terms), len(blocks[0].dense)))
    for block in blocks:
        found[block.part] += block.dense[terms] @ block.dense.T
    return found


@dataclass(frozen=True)
class Products:
    """Some terms, and each part's weighted sums of their products with some targets."""

    terms: Terms
    cross: Floats  # (parts, 1 + q, k)
    squares: Floats  # (parts, k)

    def loss(self, part: int, target: int, coefficients: Floats) -> Floats:
        """Return one part's sum of squared errors, for each column of coefficients."""
        explained = 2 * self.cross[part, :, target] @ coefficients
        return self.squares[part, target] - explained + self.terms.squares(part, coefficients)
