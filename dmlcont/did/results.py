"""The results of a difference in differences."""

from typing import Any

import pandas as pd

from dmlcont.did.findings import DiDInfo, pretrends_test
from dmlcont.did.view import RolloutView
from dmlcont.estimands.curve.findings import CurveFindings
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.results import Estimates, ShapeTest


class DiDResults(DMLResults, kind="difference in differences"):
    """The `Estimates` of each dose's effect on the treated units, from their start on.

    `dml_did` and `load` make one. The effects are against no dose or, where nobody is untreated,
    against the grid's first. All that `DMLResults` has is about the treated units' changes,
    so `least_squares` is not two-way fixed effects. `smoothed` leaves the event studies alone.
    """

    _records = CurveFindings, DiDInfo
    _view_class = RolloutView
    _view: RolloutView

    def overall(self) -> Estimates:
        """Return the effect of being treated, whatever the dose.

        It averages each treated unit's effects over its periods from the start, and then over the
        units. It needs only the usual parallel trends.

        Raises
        ------
        ValueError
            If nobody is untreated.
        """
        return Estimates(self._view.overall())

    def event_study(self, dose: Any = None, *, slope: bool = False) -> Estimates:
        """Return the effect at each event time, against the period before the start.

        The rows are labelled ``event=-2``, ``event=0`` and so on. Each averages the cohorts that
        are seen at that time, by their sizes. By default it is the effect of being treated or,
        where nobody is untreated, that of one more unit of the dose.

        Parameters
        ----------
        dose : float or str, optional
            A dose of the grid, or its label, for the effect of that dose.
        slope : bool
            Whether to give the effect of one more unit, among units that start together.
        """
        return Estimates(self._view.event_study(dose, slope))

    def test_pretrends(self) -> ShapeTest:
        """Test that the level and the slope are zero at every event time before the start.

        The statistic is the largest |t| among the reliable ones.

        Returns
        -------
        ShapeTest
            With ``statistic`` and ``pvalue``.

        Raises
        ------
        ValueError
            If there is only one period before the start.
        """
        return pretrends_test(self._view.findings, self._view.info.seed)

    def glance(self) -> pd.DataFrame:
        """Return the row of `DMLResults.glance`, with the panel's counts and ``pretrends_p``."""
        about = self._view.info.rollout
        names = ("n_units", "n_treated", "n_periods", "n_cohorts", "controls")
        counts = {name: getattr(about, name) for name in names}
        try:
            pvalue = self.test_pretrends().pvalue
        except ValueError:
            pvalue = float("nan")
        return super().glance().assign(**counts, pretrends_p=pvalue)
