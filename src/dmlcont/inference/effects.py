"""From an estimator's influences to an effect's moments, in the user's units."""

from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.estimators import Estimate, Exposure
from dmlcont.inference.covariance import mean_and_covariance
from dmlcont.inference.findings import BiasScale, Moments


def moments_of(design: Design, factor: Floats, *estimates: Estimate) -> Moments:
    """Multiply some estimates by a factor, which is NaN where there is to be no estimate."""
    factor = np.where(np.isnan(np.concatenate([e.values for e in estimates])), np.nan, factor)
    ends = np.cumsum([len(each.values) for each in estimates])
    for each, missing in zip(estimates, np.split(np.isnan(factor), ends[:-1]), strict=True):
        each.influence[:, missing] = 0
    found = mean_and_covariance(design, *estimates)
    return Moments(found.values * factor, found.covariance * np.outer(factor, factor))


def bias_scale(
    estimate: Estimate,
    exposures: Sequence[Exposure | None],
    design: Design,
    factor: Floats,
    of_scale: Floats | float = 1.0,
) -> BiasScale | None:
    """Average the repeats' exposures. `of_scale` is a factor that they alone still lack."""
    if not (known := [exposure for exposure in exposures if exposure is not None]):
        return None
    scale, factors = Estimate.average(each.scale for each in known), factor * of_scale
    both = moments_of(design, np.r_[factor, factors], estimate, scale).covariance
    representer = np.mean([each.representer for each in known], axis=0)
    return BiasScale(
        residual=np.mean([each.residual for each in known], axis=0),
        representer=representer
        * (np.outer(factors, factors) if representer.ndim > 1 else factors**2),
        error=np.sqrt(np.diag(both)[len(factor) :]),
        covariance=np.diag(both, len(factor)).copy(),
    )


def as_risks(moments: Moments, ess: Floats) -> Moments:
    """Keep risks in [0, 1]. A window without events gets the standard error of one event."""
    lacking = np.maximum(1 / np.maximum(ess, 1) ** 2 - np.diag(moments.covariance), 0)
    return Moments(np.clip(moments.values, 0, 1), moments.covariance + np.diag(lacking))
