"""From influences to covariances, degrees of freedom and bands, for every estimand alike.

The degrees of freedom are `Sampling.satterthwaite_df`, bounded by `Sampling.df`; a contrast's are
`moments.combined_df`. CR2 is `Sampling.cr2_adjust`, with its algebra in `cr2.py`.
"""

from dmlcont.inference.bands import NORMAL, Distribution, correlation_of, limits_at, t_scores
from dmlcont.inference.cr2 import Hat, hc2_factor
from dmlcont.inference.linearised import Linearised
from dmlcont.inference.moments import (
    ROUNDING_ERROR,
    Moments,
    as_risks,
    combine_moments,
    moments_of,
    variance_of,
    wald,
    with_reliability,
)
from dmlcont.inference.omitted_variables import BiasScale, BiasTerms, bias_scale
from dmlcont.inference.regression import inverse_products, polynomial, projection, whitening_of
from dmlcont.inference.sampling import Sampling
