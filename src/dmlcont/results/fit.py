"""The results of a fit: the curve, and all that follows from it."""

from __future__ import annotations

import os
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dmlcont.errors import check_choice
from dmlcont.inference.findings import Findings
from dmlcont.results import storage
from dmlcont.results.estimates import Estimates
from dmlcont.results.info import FitInfo
from dmlcont.results.intervals import FlatTest, flat_test
from dmlcont.results.quantity import contrasts_of, curve_of, slope_of
from dmlcont.results.reference import reference_row
from dmlcont.results.tables.frames import tidy_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DIAGNOSTICS = ("n_local", "ess", "floored", "max_weight", "imbalance", "reliable")


class DMLResults(Estimates):
    """The `Estimates` of the dose-response curve β(t) = E[Y(t)], and all that follows from it.

    `dml` and `load` make one. It holds summaries and no row of the data, and it pickles.
    """

    def __init__(self, findings: Findings, info: FitInfo) -> None:
        # A copy, in case an array is a view of one that the user still holds.
        self._findings = deepcopy(findings)
        super().__init__(curve_of(self._findings, info))

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Overlap and balance at each dose.

        ``n_local`` counts the rows inside the kernel window, and ``ess`` is their effective
        sample size after weighting. ``floored`` is the share of rows whose density is under a
        tenth of the mean density at that dose, whatever `density_floor` is, and ``max_weight``
        the largest row's share of the weight. ``imbalance`` is the largest standardised
        difference in a covariate's mean after weighting. ``reliable`` is False where the data
        cannot support the estimate.
        """
        columns = {name: getattr(self._findings.diagnostics, name) for name in _DIAGNOSTICS}
        return pd.DataFrame(columns, index=list(self._quantity.labels), copy=True)

    def partial_effects(self, treatment: str | None = None) -> Estimates:
        """Return the curve's slope θ(t) at each dose, in outcome units per unit of the dose.

        Parameters
        ----------
        treatment : str, optional
            For a joint dose, the treatment that moves; by default the first.
        """
        treatments = self._quantity.info.treatments
        name = treatments[0] if treatment is None else treatment
        check_choice("treatment", name, treatments)
        return Estimates(slope_of(self._quantity, self._findings, treatments.index(name)))

    def contrast(self, reference: Any = None) -> Estimates:
        """Return the curve at each other dose minus the curve at `reference`.

        Parameters
        ----------
        reference : float, str, sequence or dict, optional
            A dose of the grid, or its label; by default the first. For a joint dose, a value for
            each treatment, in order or by name.
        """
        return Estimates(contrasts_of(self._quantity, reference_row(self._quantity, reference)))

    def test_flat(self) -> FlatTest:
        """Test that the curve is the same at every dose of the grid.

        The statistic is the largest |t| among the curve's distances from its precision-weighted
        mean. Its null distribution is simulated with the fit's seed. Doses without an estimate
        are left out.

        Returns
        -------
        FlatTest
            With ``statistic`` and ``pvalue``.
        """
        self._quantity.require_errors("test_flat")
        return flat_test(self._quantity.moments, self._quantity.info.seed)

    def bandwidth_sensitivity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the bias-corrected curve at 0.5, 0.75, 1, 1.25 and 1.5 times the bandwidth.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            The columns of `tidy`, and the multiple of the bandwidth in ``factor``.
        """
        stored = self._findings.sensitivity
        frames = [
            tidy_frame(self._quantity, values, errors, alpha, factor=factor)
            for factor, values, errors in zip(
                stored.factors, stored.values, stored.errors, strict=True
            )
        ]
        return pd.concat(frames, ignore_index=True)

    def glance(self) -> pd.DataFrame:
        """Return one row of counts and settings, to stack with those of other fits.

        ``outcome_r2`` is the outcome model's out-of-fold R², and ``split_spread`` the largest
        standard deviation of the curve between repeats. What does not apply is NaN.
        """
        info, findings = self._quantity.info, self._findings
        row = {
            "formula": info.formula,
            "outcome": info.outcome,
            "nobs": info.nobs,
            "n_dropped": info.n_dropped,
            "n_clusters": np.nan if info.n_clusters is None else info.n_clusters,
            "weighted": info.weighted,
            "n_covariates": info.n_covariates,
            "n_doses": len(findings.grid),
            "n_unreliable": int(np.sum(~findings.diagnostics.reliable)),
            "method": info.method,
            "learner": info.learner,
            "density": info.density,
            "density_floor": info.density_floor,
            "kernel": info.kernel,
            "bandwidth_rule": info.bandwidth_rule,
            "dose_scale": ", ".join(info.dose_scales),
            "folds": info.folds,
            "repeats": info.repeats,
            "random_state": info.seed,
            "outcome_r2": info.outcome_r2,
            "split_spread": np.fmax.reduce(findings.split_spread),
        }
        return pd.DataFrame([row])

    def plot_diagnostics(self) -> Figure:
        """Draw the dose's distribution, and the sample size, overlap and balance along the grid.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from dmlcont.results.plots import plot_diagnostics

        return plot_diagnostics(self._quantity, self._findings.diagnostics)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to a JSON file that `load` reads.

        Parameters
        ----------
        path : str or path
            A file already there is replaced in one step, or else left as it was.
        """
        storage.write(path, self._findings, self._quantity.info)

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return DMLResults, (self._findings, self._quantity.info)


def load(path: str | os.PathLike[str]) -> DMLResults:
    """Read results that `DMLResults.save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    DMLResults
        With exactly the numbers that were saved.

    Raises
    ------
    DataError
        If the file is truncated, damaged, not a saved fit, or in a newer format.
    """
    return DMLResults(*storage.read(path))
