"""Array types and weighted summaries that every stage uses."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

BLOCK_CELLS = 2**20
NOTHING = 1e-10  # a share of a variance that is rounding error


class Rows(Protocol):
    """A matrix, or something that builds its rows when they are asked for."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: Any, /) -> Floats: ...


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Cut rows into blocks, so that a temporary with `n_columns` columns stays small."""
    size = max(BLOCK_CELLS // max(n_columns, 1), 256)
    return (slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size))


def crossed(axes: Sequence[Floats]) -> Floats:
    """Return every combination of one value from each axis, a row each; the last varies fastest."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def count_undefined(values: Floats) -> int:
    """Count the rows that hold a NaN or an infinity."""
    finite = np.isfinite(values).reshape(len(values), -1)
    return 0 if finite.all() else int(np.count_nonzero(~finite.all(axis=1)))


def moments(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the weighted mean and standard deviation of each column."""
    share = weights / weights.sum()
    mean = share @ values
    variance = np.zeros_like(mean)
    for rows in row_blocks(len(values), mean.size):
        gaps = values[rows] - mean
        variance = variance + share[rows] @ np.square(gaps, out=gaps)
    return mean, np.sqrt(variance)


def totals(codes: Ints, values: Floats) -> Floats:
    """Sum a vector within each of the codes 0, 1, and so on."""
    return np.bincount(codes, values).astype(float, copy=False)


def effective_number(weights: Floats) -> float:
    """Return Kish's (Σw)² / Σw²: how many equal weights would give a mean as precise."""
    return float(weights.sum() ** 2 / (weights @ weights))


def mean_products(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Return the weighted mean of each column of `left` times each column of `right`."""
    share = weights / weights.sum()
    blocks = row_blocks(len(left), left[0].size)
    return np.sum([(left[rows].T * share[rows]) @ right[rows] for rows in blocks], axis=0)


def quantiles(values: Floats, levels: ArrayLike, weights: Floats) -> Floats:
    """Return weighted quantiles of a vector; with equal weights, those of `numpy.quantile`."""
    if np.ptp(weights) == 0:
        return np.quantile(values, np.asarray(levels, dtype=float))
    order = np.argsort(values, kind="stable")
    position = np.cumsum(weights[order]) - weights[order] / 2
    position = (position - position[0]) / (position[-1] - position[0])
    return np.interp(np.asarray(levels, dtype=float), position, values[order])
