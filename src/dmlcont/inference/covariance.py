"""From scores to estimates and their sandwich covariance."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.design import Design
from dmlcont.inference.findings import Moments


def mean_and_covariance(scores: Floats, design: Design) -> Moments:
    """Return the weighted mean score and Σ ψψ′ / n². This overwrites `scores`."""
    mean, influence = _influence(scores, design)
    return Moments(mean, influence.T @ influence)


def mean_and_variance(scores: Floats, design: Design) -> tuple[Floats, Floats]:
    """Return the same with only the covariance's diagonal. This overwrites `scores`."""
    mean, influence = _influence(scores, design)
    return mean, np.einsum("nm,nm->m", influence, influence)


def _influence(scores: Floats, design: Design) -> tuple[Floats, Floats]:
    """Return the mean, and each independent unit's share of its error."""
    share = design.weights / design.weights.sum()
    mean = share @ scores
    scores -= mean
    scores *= share[:, None]
    if design.cluster is None:
        return mean, scores
    sums = np.column_stack([np.bincount(design.cluster, column) for column in scores.T])
    return mean, sums * np.sqrt(len(sums) / (len(sums) - 1))
