"""A density's own kernel width."""

from collections.abc import Mapping

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.learners.protocol import Training
from dmlcont.plan.widths import widths_by_treatment

Width = float | Mapping[str, float] | None


def density_widths(bandwidth: Width, training: Training) -> Floats:
    """Return h₁ for each treatment on the smoothing scale; by default, the rule of thumb."""
    widths = widths_by_treatment("The density's bandwidth", bandwidth, training.scale.treatments)
    return np.where(np.isnan(widths), training.width, widths / training.scale.spread)
