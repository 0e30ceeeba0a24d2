"""The results of `dml_lee_bounds`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from dmlcont.data import Level
from dmlcont.estimands.bounds.findings import BoundsFindings, BoundsInfo
from dmlcont.estimands.bounds.view import BoundsView, bounds_table
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.results import BaseResults
from dmlcont.results.estimates import Summarised
from dmlcont.results.tables.frames import with_terms

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary


class Bounds(Summarised):
    """A lower and an upper bound at each dose, with an interval for the value between them."""

    _view: BoundsView

    def __init__(self, view: BoundsView) -> None:
        self._view = view

    @property
    def nobs(self) -> int:
        """The number of rows used, whether selected or not."""
        return self._view.info.nobs

    @property
    def grid(self) -> pd.DataFrame:
        """The doses."""
        view = self._view
        return pd.DataFrame(view.grid, list(view.labels), list(view.info.treatments), copy=True)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each dose.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        pandas.DataFrame
            ``term``, the dose, the bounds ``lower`` and ``upper``, their interval ``conf.low`` to
            ``conf.high``, ``trimmed`` and ``reliable``. ``trimmed`` is the share of those seen at
            that dose who are cut off.
        """
        view = self._view
        names = "lower", "upper", "conf.low", "conf.high", "trimmed", "reliable"
        columns = *view.bounds, *view.limits(alpha), view.trimmed, view.reliable
        return with_terms(view, dict(zip(names, columns, strict=True)))

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the assumption, the bounds, how the fit was made, and its warnings.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            With ``as_text()``, ``as_html()``, ``as_latex()`` (for booktabs) and ``as_csv()``.
        """
        from dmlcont.results.tables.summary import summarise

        return summarise(self._view, alpha, bounds_table)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        alpha: float = 0.05,
        histogram: bool = True,
        legend: bool = True,
        color: Any = None,
    ) -> Axes:
        """Draw the bounds with their intervals, above the share that is seen.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw the bounds alone. By default, a new figure has both.
        alpha : float
            One minus the confidence level.
        histogram : bool
            Whether to draw the dose's distribution in a strip under the share seen.
        legend : bool
            Whether to draw a legend.
        color : color, optional
            That of the bounds.

        Returns
        -------
        matplotlib.axes.Axes
            Those of the bounds.
        """
        from dmlcont.estimands.bounds.plot import plot_bounds
        from dmlcont.results.plots.marks import Look

        return plot_bounds(self._view, ax, Look(alpha, False, histogram, legend), color)

    def _one_line(self) -> str:
        view = self._view
        return f"<{type(self).__name__}: {view.name} ({len(view.grid)} doses, {self.nobs} rows)>"


class BoundsResults(BaseResults, Bounds, kind="Lee bounds"):
    """The `Bounds` on the curve of those who would be seen at every dose of the grid.

    `dml_lee_bounds` and `load` make one. It holds summaries and no row of the data, and it pickles.
    """

    _records = BoundsFindings, BoundsInfo
    _view_class = BoundsView
    _view: BoundsView

    @property
    def selection(self) -> DMLResults:
        """The curve of the share that is selected, with all that follows from a curve."""
        return DMLResults(self._view.findings.of_selection(), self._view.info.of_selection())

    @property
    def groups(self) -> dict[Level, BoundsResults]:
        """The results of each level of `by`, in order; empty for a fit without it."""
        return {level: type(self)(g.findings, g.info) for level, g in self._view.groups().items()}

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Overlap and balance at each dose, as for a curve, among all the rows.

        ``ess_kept`` is the effective number of rows that are selected and not cut off.
        ``reliable`` is False where the data cannot support the bounds.
        """
        found, frame = self._view.findings.trimming, self.selection.diagnostics
        frame.insert(2, "ess_kept", found.ess.copy())
        return frame.assign(reliable=found.reliable.copy())

    @property
    def balance(self) -> pd.DataFrame:
        """How the rows behind each dose differ from all rows, as in `DMLResults.balance`."""
        return self.selection.balance

    def contrast(self, reference: Any = None) -> Bounds:
        """Return the bounds on each other dose's effect against `reference`.

        Parameters
        ----------
        reference : number or str, optional
            A dose of the grid, or its label; by default the first.
        """
        return Bounds(self._view.contrast(reference))

    def glance(self) -> pd.DataFrame:
        """Return one row of counts and settings, to stack with those of other fits.

        ``always_selected`` is the share of all rows that the bounds are about, ``monotonicity_p``
        the p-value of the test of their assumption, and ``selection_r2`` the out-of-fold R² of the
        model of who is selected.
        """
        info, found = self._view.info, self._view.findings.trimming
        frame = super().glance().rename(columns={"outcome_r2": "selection_r2"})
        return frame.assign(
            selected=info.selected,
            n_doses=len(found.reliable),
            always_selected=np.clip(found.shares[found.least], 0, 1),
            monotonicity_p=found.monotonicity,
        )
