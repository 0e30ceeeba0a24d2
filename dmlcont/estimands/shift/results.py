"""The results of `dml_shift`."""

from typing import Any

import pandas as pd

from dmlcont.estimands.shift.findings import ShiftFindings, ShiftInfo
from dmlcont.estimands.shift.view import ShiftView
from dmlcont.results import Estimates, Results


class ShiftResults(Results, kind="shifts"):
    """The `Estimates` of each shift's effect: the mean outcome under it, less the mean today.

    `dml_shift` and `load` make one. It holds summaries and no row of the data, and it pickles.
    `plot` draws the effects beside the doses before and after; on axes that you give it, or with
    ``histogram=False``, it draws the effects alone.
    """

    _records = ShiftFindings, ShiftInfo
    _view_class = ShiftView
    _view: ShiftView

    @property
    def diagnostics(self) -> pd.DataFrame:
        """What each shift does to the doses, and how well the data support it.

        ``moved`` is the share of the rows whose dose changes, and ``mean_move`` the mean change
        over all rows, in the units of the dose's column. ``outside`` is the share of all rows that
        move to where no similar row has been. ``ess`` is the effective sample size, which is NaN
        where nobody moves. ``reliable`` is False where the data cannot support the estimate.
        """
        view = self._view
        names = "moved", "mean_move", "outside", "ess"
        columns = {name: getattr(view.findings.diagnostics, name) for name in names}
        return pd.DataFrame(columns | {"reliable": view.reliable}, list(view.labels), copy=True)

    def contrast(self, reference: Any = None) -> Estimates:
        """Return each other shift's effect, less that of `reference`.

        Parameters
        ----------
        reference : str, optional
            A shift's name; by default the first.
        """
        return Estimates(self._view.contrast(reference))

    def least_squares(self) -> Estimates:
        """Return the dose's coefficient by least squares, times each shift's mean move.

        It uses the fit's rows, terms, weights and clusters. The move is in the units of the dose
        as the formula has it, and the standard errors take it as known.

        Raises
        ------
        ValueError
            If least squares has no answer, as with more covariates than rows. The message says why.
        """
        return Estimates(self._view.least_squares())

    def glance(self) -> pd.DataFrame:
        """Return one row of counts and settings, to stack with those of other fits.

        ``outcome_r2`` is the outcome model's out-of-fold R², which the additive curve lacks, and
        ``additivity_p`` the p-value of that curve's assumption.
        """
        view = self._view
        return (super().glance()).assign(
            n_shifts=len(view.labels),
            method=view.info.method,
            dose_scale=view.info.dose_scale,
            additivity_p=view.findings.additivity,
        )
