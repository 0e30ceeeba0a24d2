"""The instruments' strength and the moments of the Anderson-Rubin test, over the repeats."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dmlcont.estimators import Linearised
from dmlcont.estimators.weak_instruments import Evidence
from dmlcont.inference.findings import Estimand
from dmlcont.inference.moments import judged, wald
from dmlcont.sampling import Sampling
from dmlcont.sampling.two_way import positive_part

WEAK_INSTRUMENT = 10  # the usual least F, which keeps the bias to about a tenth of least squares'


def first_stage_f(sampling: Sampling, evidence: Sequence[Evidence]) -> float:
    """Return the effective F; or the plain sandwich's own F, unless that hides a weak first stage.

    Each repeat combines the instruments in its own way, so their F is what is averaged.
    """
    if not evidence:
        return np.nan
    effective = float(np.mean([each.strength for each in evidence]))
    if sampling.small_sample:
        return effective
    tests = [wald(sampling, each.coefficients) for each in evidence]
    usual = float(np.mean([np.nan_to_num(statistic) / max(df, 1) for statistic, df, _ in tests]))
    return effective if effective < min(WEAK_INSTRUMENT, usual / 2) else usual


def anderson_rubin_moments(sampling: Sampling, evidence: Sequence[Evidence]) -> Estimand:
    """Return the means of qs and of qr, with their covariance."""
    found, enough = judged(sampling, 1, Linearised.average(each.moments for each in evidence))
    if np.isfinite(found.covariance).all():
        covariance = found.covariance + np.mean([each.shared for each in evidence], axis=0)
        found = replace(found, covariance=positive_part(covariance, np.diag(found.covariance)))
    return Estimand("moment", found, found, enough, np.empty((2, 0)))
