"""Least squares on terms chosen one at a time, for as long as they help on held-out rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.learners.protocol import Training
from dmlcont.learners.shared.unit_free import some_rows

FOLDS = 5  # the usual number, to choose where to stop
PATIENCE = 6  # terms to try beyond the best fit so far
MAX_STEPS = 150  # a limit on time, which grows with the square of the steps
SEARCH_CELLS = 4_000_000  # the search sees this much of a larger basis; the final fit, all rows
COLLINEAR = 1e-6  # the least share of a term's square that the earlier terms must leave

# features (n, p), which terms (s,) -> those terms' values (n, s)
Basis = Callable[[Floats, Ints], Floats]


@dataclass(frozen=True)
class Path:
    """Terms in the order chosen, each one's drop in squared error, and each target's count."""

    terms: Ints
    gains: Floats
    counts: Ints


def search(
    basis: Basis, n_terms: int, features: Floats, targets: Floats, training: Training, kept: int = 1
) -> Path:
    """Order the terms by forward selection, and cross-validate how many each target takes.

    Term 0 must be the constant. The first `kept` terms enter whether or not they help.
    """
    rows = some_rows(training, max(SEARCH_CELLS // n_terms, 2000))
    values, residuals = basis(features[rows], np.arange(n_terms)), targets[rows]
    weights = training.weights[rows] / training.weights[rows].sum()
    # Run 0 uses all rows. The others each leave out a fold and make their own choices, for a term
    # picked with a row's help would look better on that row than it is.
    held = training.folds(FOLDS)[rows] == np.arange(-1, FOLDS)[:, None]
    inside, outside = weights * ~held, (weights * held).ravel()
    runs = np.arange(len(held))

    # What the chosen terms leave of each candidate: its square, and its products with the targets.
    squares = inside @ values**2
    least = COLLINEAR * squares + 1e-12
    products = np.stack([values.T @ (w[:, None] * residuals) for w in inside])
    residuals = np.tile(residuals, (len(runs), 1, 1))
    limit = min(n_terms, kept + min(MAX_STEPS, len(rows) // 4))
    directions = np.empty((len(runs), limit, len(rows)))
    loadings = np.empty((len(runs), limit, n_terms))

    terms, gains = [], []
    errors: list[Floats] = []
    for step in range(limit):
        scale = np.where(squares > least, squares, np.inf)
        gain = np.einsum("rjk,rjk->rj", products, products) / scale
        # Single precision makes ties exact, so that rounding cannot choose among equivalent terms.
        choice = np.full(len(runs), step) if step < kept else gain.astype(np.float32).argmax(axis=1)
        if step >= kept and gain[0, choice[0]] < 1e-12:
            break
        length = np.sqrt(scale[runs, choice])[:, None]
        explained = (loadings[runs, :step, choice][:, None] @ directions[:, :step])[:, 0]
        directions[:, step] = (values[:, choice].T - explained) / length
        loadings[:, step] = (inside * directions[:, step]) @ values
        effect = (products[runs, choice] / length)[:, None]
        squares -= loadings[:, step] ** 2
        products -= loadings[:, step, :, None] * effect
        residuals -= directions[:, step, :, None] * effect
        if np.isinf(length[0, 0]):
            continue  # a kept term that is constant, or a copy of others
        terms.append(choice[0])
        gains.append(gain[0, choice[0]])
        error = outside @ residuals.reshape(len(outside), -1) ** 2
        if step < kept:
            errors = [np.full_like(error, np.inf)] * len(errors)
        errors.append(error)
        if len(errors) - np.argmin(np.sum(errors, axis=1)) > PATIENCE:
            break
    counts = np.argmin(np.array(errors, dtype=np.float32), axis=0) + 1
    return Path(np.array(terms), np.array(gains), counts)


def least_squares(
    basis: Basis, path: Path, features: Floats, targets: Floats, weights: Floats
) -> tuple[Ints, Floats]:
    """Regress each target on its share of the path; return the terms used and the coefficients."""
    terms = path.terms[: path.counts.max()]
    gram, products = np.zeros((len(terms), len(terms))), np.zeros((len(terms), targets.shape[1]))
    for rows in row_blocks(len(features), len(terms)):
        values = basis(features[rows], terms)
        weighted = values.T * weights[rows]
        gram += weighted @ values
        products += weighted @ targets[rows]
    coefficients = np.zeros_like(products)
    for count in np.unique(path.counts):
        same = path.counts == count
        coefficients[:count, same] = np.linalg.solve(gram[:count, :count], products[:count, same])
    return terms, coefficients
