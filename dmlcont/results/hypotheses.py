"""Tests of linear hypotheses Rβ = q, answered as in statsmodels."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from dmlcont.arrays import Floats
from dmlcont.errors import DMLWarning
from dmlcont.inference.findings import Moments
from dmlcont.inference.linear_maps import ROUNDING, combine_moments
from dmlcont.inference.moments import wald_p_value
from dmlcont.language import say
from dmlcont.results.distribution import correlation_of, t_scores
from dmlcont.results.restrictions import read_restrictions
from dmlcont.results.view import View

# A variance this small, as a share of the largest, is mostly rounding error.
_RANK_TOLERANCE = 1e-11


class _TTest(ContrastResults):
    """statsmodels' result, whose frame names the statistic both z and t, whatever the limits."""

    def summary_frame(self, xname: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        frame = super().summary_frame(xname, alpha)
        own, other = "tz" if "t" in frame else "zt"
        return frame.assign(**{other: frame[own], f"P>|{other}|": frame[f"P>|{own}|"]})


def t_test(view: View, hypotheses: Any) -> ContrastResults:
    """Test each restriction on its own."""
    view.require_errors("t_test")
    matrix, targets = read_restrictions(hypotheses, view.labels)
    combined = combine_moments(view.moments, matrix)
    scores = t_scores(_gaps(combined, targets), combined.errors)
    found = {"effect": combined.values, "sd": combined.errors}
    if np.isinf(view.moments.df).all():
        return _TTest(**found, statistic=scores, distribution="norm")
    return _TTest(**found, t=scores, df_denom=combined.df)


def wald_test(view: View, hypotheses: Any) -> ContrastResults:
    """Test all the restrictions together."""
    view.require_errors("wald_test")
    matrix, targets = read_restrictions(hypotheses, view.labels)
    unknown = np.isnan(view.moments.values + view.errors) & matrix.any(axis=0)
    if unknown.any():
        raise ValueError(
            f"There is no estimate at {'; '.join(np.array(view.labels)[unknown])}, or no standard "
            "error. Leave those doses out of the hypotheses."
        )
    _check_consistent(matrix, targets)

    # On the correlation scale the rank does not depend on units, or on how a row is scaled.
    combined = combine_moments(view.moments, matrix)
    variances = np.diag(combined.covariance)
    varies = variances > 0
    if not varies.any():
        raise ValueError("The hypotheses have no sampling variance, so they cannot be tested.")
    gaps = _gaps(combined, targets)
    z = gaps[varies] / np.sqrt(variances[varies])
    eigenvalues, vectors = np.linalg.eigh(correlation_of(combined.covariance))
    kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    rank = int(kept.sum())
    if rank < varies.sum():
        warnings.warn(
            f"The covariance of the {len(matrix)} restrictions has rank {rank}, so only {rank} "
            "combinations of them are tested. Some restrictions repeat others, or there are more "
            "doses than the data can tell apart, which makes the p-value unreliable. Test fewer "
            f"restrictions, or use {say('band')}.",
            DMLWarning,
            stacklevel=3,
        )
    statistic = float(np.sum((z @ vectors[:, kept]) ** 2 / eigenvalues[kept]))
    if gaps[~varies].any():  # what is known without error breaks a restriction
        statistic = np.inf
    found = ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")
    clustered = view.info.n_clusters is not None
    found.pvalue = np.float64(wald_p_value(statistic, rank, combined.df[varies], clustered))
    return found


def _gaps(combined: Moments, targets: Floats) -> Floats:
    """Return Rβ − q. Rounding error is no gap where Rβ has no variance."""
    gaps = combined.values - targets
    return np.where((combined.errors == 0) & (np.abs(gaps) <= ROUNDING * np.abs(targets)), 0, gaps)


def _check_consistent(matrix: Floats, targets: Floats) -> None:
    """Refuse restrictions that no curve meets, which a generalised inverse would average."""
    lengths = np.linalg.norm(matrix, axis=1)
    rows, goals = matrix / lengths[:, None], targets / lengths
    nearest = rows @ np.linalg.lstsq(rows, goals, rcond=None)[0]
    if np.abs(nearest - goals).max() > 1e-8 * np.abs(goals).max():
        raise ValueError("The hypotheses contradict one another: no curve meets them all.")
