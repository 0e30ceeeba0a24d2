"""How far to follow a learner away from the line.

A cross-fitted prediction counts by the evidence that it goes with its target. That is judged on all
the rows and across clusters, since with few of either a learner's own validation is weak.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from dmlcont.arrays import Floats
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.sampling import Sampling

# In standard errors, where a prediction starts to count and where it counts in full. A ramp and
# not a step, or the seed would decide on which side a doubtful one falls.
SOME_EVIDENCE, FULL_EVIDENCE = 1.0, 2.5
MOST_STRETCH = 2.5  # sweeping halves what a learner can see in a panel of two periods


def multiples(predicted: Floats, swept_targets: Floats, within: Within) -> Floats:
    """Return the multiple of each column of predictions to subtract: 0 without evidence for it."""
    return np.multiply(*pretest(predicted, swept_targets, within))


def pretest(predicted: Floats, swept_targets: Floats, within: Within) -> tuple[Floats, Floats]:
    """Return each column's weight, from 0 to 1, and the factor that undoes a sweep's shrinkage."""
    (counts, factors), weights = np.ones((2, predicted.shape[1])), within.weights
    for j, column in enumerate(within(predicted).T if within.sweeps else ()):
        counts[j] = trust(column, swept_targets[:, j], within.sampling)
        # In a swept target a row's own part is cut by its mean's, which shrinks the fit.
        if counts[j] and within.effects:
            slope = (weights * column) @ swept_targets[:, j] / (weights @ column**2)
            factors[j] = min(slope, MOST_STRETCH)
    return counts, factors


def trust(predicted: Floats, target: Floats, sampling: Sampling) -> float:
    """Return from 0 to 1 how clearly a swept prediction goes with its swept target.

    The slope's robust t is corrected for leverage, and referred to Student's distribution with
    the degrees of freedom of the clusters that carry the prediction.
    """
    weights = sampling.weights
    weighted = weights * predicted
    size = weighted @ predicted
    if not size > NOTHING * (weights @ target**2):
        return 0.0
    slope = weighted @ target / size
    scores = sampling.by_unit(weighted * (target - slope * predicted)) / size
    shares = sampling.by_unit(weighted * predicted) / size
    error = np.sqrt(np.sum(scores**2 / np.maximum(1 - shares, NOTHING)))
    degrees = max(1 / (shares @ shares) - 1, 1)
    z = ndtri(stdtr(degrees, slope / max(error, NOTHING * abs(slope), np.finfo(float).tiny)))
    return float(np.clip((z - SOME_EVIDENCE) / (FULL_EVIDENCE - SOME_EVIDENCE), 0, 1))
