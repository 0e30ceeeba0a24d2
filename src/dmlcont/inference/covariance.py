"""From each row's influence to the sandwich covariance, under weights and clusters."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.estimators import Estimate
from dmlcont.inference.findings import Moments


def mean_and_covariance(estimate: Estimate, design: Design) -> Moments:
    """Return the values and Σ ψψ′ / n². This overwrites the influence."""
    errors = _errors(estimate.influence, design)
    return Moments(estimate.values, errors.T @ errors)


def mean_and_variance(estimate: Estimate, design: Design) -> tuple[Floats, Floats]:
    """Return the same with only the covariance's diagonal. This overwrites the influence."""
    errors = _errors(estimate.influence, design)
    return estimate.values, np.einsum("nm,nm->m", errors, errors)


def _errors(influence: Floats, design: Design) -> Floats:
    """Return each independent unit's share of the error."""
    influence *= (design.weights / design.weights.sum())[:, None]
    if design.cluster is None:
        return influence
    sums = np.column_stack([np.bincount(design.cluster, column) for column in influence.T])
    return sums * np.sqrt(len(sums) / (len(sums) - 1))
