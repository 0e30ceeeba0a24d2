"""The scale S = √(σ²ν²) of the bound on omitted-variable bias (Chernozhukov et al., 2021).

σ² is the outcome's residual variance, and ν² the mean square of the estimate's Riesz representer.
Each estimator measures its own, and `confounding_bounds` makes bounds of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.inference.linearised import Linearised
from dmlcont.inference.moments import moments_of
from dmlcont.inference.sampling import Sampling
from dmlcont.keys import key


@dataclass(frozen=True)
class BiasTerms:
    """One split's σ² and ν² for m estimates, and S with its influence."""

    residual: Floats  # (m,) σ², the variance that the outcome has left
    representer: Floats  # (m,) ν²; or (m, m), with the products between the estimates' weights
    scale: Linearised  # S


@dataclass(frozen=True)
class BiasScale:
    """σ² and ν² for m estimates, averaged over the splits, with the sampling error of S."""

    residual: Floats = key("residual")  # (m,) σ²
    # (m,) ν²; or (m, m), if it can be had for any combination of them
    representer: Floats = key("representer")
    error: Floats = key("error")  # (m,) the standard error of S
    covariance: Floats = key("covariance")  # (m,) of S and the estimate; NaN if it is not known

    @property
    def squares(self) -> Floats:
        """ν² itself."""
        return self.representer if self.representer.ndim == 1 else np.diag(self.representer)

    @property
    def values(self) -> Floats:
        return np.sqrt(np.maximum(self.residual * self.squares, 0))


def bias_scale(
    estimate: Linearised,
    terms: Sequence[BiasTerms | None],
    sampling: Sampling,
    factor: Floats,
    of_scale: Floats | float = 1.0,
) -> BiasScale | None:
    """Average the repeats' terms. `of_scale` is a factor that they alone still lack."""
    if not (known := [each for each in terms if each is not None]):
        return None
    scale, factors = Linearised.average(each.scale for each in known), factor * of_scale
    both = moments_of(sampling, np.r_[factor, factors], estimate, scale).covariance
    representer = np.mean([each.representer for each in known], axis=0)
    return BiasScale(
        residual=np.mean([each.residual for each in known], axis=0),
        representer=representer
        * (np.outer(factors, factors) if representer.ndim > 1 else factors**2),
        error=np.sqrt(np.diag(both)[len(factor) :]),
        covariance=np.diag(both, len(factor)).copy(),
    )
