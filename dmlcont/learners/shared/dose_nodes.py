"""Fixed doses at which a learner is evaluated, and smooth interpolation between them.

The nodes depend on the training doses alone, so that the estimate at a dose does not depend on
which other doses were asked for.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from dmlcont.arrays import Floats, crossed, row_blocks
from dmlcont.learners.protocol import OutcomeModel, Predictor
from dmlcont.learners.shared.scaling import in_blocks

# doses (n or 1, m, d) -> predictions (n, m), for some fixed rows
Curves = Callable[[Floats], Floats]


def dose_nodes(dose: Floats, count: int) -> Floats:
    """Spread `count` nodes, or a few more, over all but the most extreme of the doses (n, d)."""
    n_treatments = dose.shape[1]
    low, high = np.quantile(dose, [0.005, 0.995], axis=0)
    high = np.maximum(high, low + 1e-3)
    side = max(int(np.ceil(count ** (1 / n_treatments) - 1e-9)), 2)
    return np.round(crossed(list(np.linspace(low, high, side).T)), 6)


def outcome_nodes(dose: Floats) -> Floats:
    """Return the nodes at which an outcome model that is rough in the dose is evaluated."""
    return dose_nodes(dose, 16 if dose.shape[1] == 1 else 36)


def at_each_node(predict: Predictor, nodes: Floats, covariates: Floats) -> Floats:
    """Evaluate a regression on the doses and the covariates at every node, in few calls."""

    def at_nodes(new: Floats) -> Floats:
        pairs = [np.tile(nodes, (len(new), 1)), np.repeat(new, len(nodes), axis=0)]
        return predict(np.column_stack(pairs)).reshape(len(new), len(nodes))

    return in_blocks(at_nodes, len(nodes) * (nodes.shape[1] + covariates.shape[1]))(covariates)


def node_weights(doses: Floats, nodes: Floats) -> Floats:
    """Return local linear weights (..., nodes) at doses (..., d); flat beyond the outer nodes.

    Their Gaussian window is one node spacing wide.
    """
    weights = np.ones((*doses.shape[:-1], 1))
    for j in range(nodes.shape[1]):
        axis = np.unique(nodes[:, j])
        gap = (axis - np.clip(doses[..., j, None], axis[0], axis[-1])) / (axis[1] - axis[0])
        window = np.exp(-0.5 * gap**2)
        first, second = ((window * gap**k).sum(axis=-1, keepdims=True) for k in (1, 2))
        along = window * (second - first * gap)
        along /= along.sum(axis=-1, keepdims=True)
        weights = (weights[..., :, None] * along[..., None, :]).reshape(*doses.shape[:-1], -1)
    return weights


@dataclass(frozen=True)
class RowCurves:
    """An outcome model that works through the covariates once, for any number of doses."""

    of_rows: Callable[[Floats], Curves]

    def __call__(self, doses: Floats, covariates: Floats) -> Floats:
        return self.of_rows(covariates)(doses)


def curves_of(model: OutcomeModel, covariates: Floats) -> Curves:
    """Fix the rows of any outcome model."""
    if isinstance(model, RowCurves):
        return model.of_rows(covariates)
    return lambda doses: model(doses, covariates)


def expand_in_dose(
    coefficients: Callable[[Floats], Floats], basis: Callable[[Floats], Floats]
) -> OutcomeModel:
    """Make the outcome model Σₖ coefficients(x)ₖ · basis(t)ₖ, whose further doses cost little."""

    def at(values: Floats, doses: Floats) -> Floats:
        if len(doses) == 1:
            return values @ basis(doses[0]).T
        blocks = row_blocks(len(values), doses.shape[1] * values.shape[1])
        return np.vstack([np.einsum("nmk,nk->nm", basis(doses[b]), values[b]) for b in blocks])

    return RowCurves(lambda covariates: partial(at, coefficients(covariates)))


def between_nodes(at_nodes: Callable[[Floats], Floats], nodes: Floats) -> OutcomeModel:
    """Make an outcome model that is smooth in the dose from predictions (n, nodes)."""
    return expand_in_dose(at_nodes, lambda doses: node_weights(doses, nodes))
