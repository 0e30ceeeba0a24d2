"""The results of `dml_rule`."""

from typing import Any

import numpy as np
import pandas as pd

from dmlcont.estimands.rule.findings import RuleFindings, RuleInfo
from dmlcont.estimands.rule.view import RuleView
from dmlcont.results import Results


class RuleResults(Results, kind="rule"):
    """A rule, with the `Estimates` of its gains over today and over the best single dose.

    `dml_rule` and `load` make one. It holds the tree, and neither the learner nor any row, and it
    pickles. `plot` draws the tree. A positive gain is an improvement, also with `minimize`.
    """

    _records = RuleFindings, RuleInfo
    _view_class = RuleView
    _view: RuleView

    @property
    def leaves(self) -> pd.DataFrame:
        """Each leaf's ``condition``, its weighted ``share`` of the rows, and its ``dose``."""
        return self._view.findings.rule.leaves()

    def assign(self, data: Any) -> pd.Series:
        """Return the dose that the rule gives each row.

        Parameters
        ----------
        data : DataFrame, Arrow table or dict
            It needs only the columns that the rule asks about.

        Returns
        -------
        pandas.Series
            With the index of `data`, in the units of the dose as the formula has it. It is NaN
            where a question that the row reaches meets a missing value or a new label.

        Raises
        ------
        DataError
            If `data` lacks such a column, or has text where the rule compares numbers.
        """
        return self._view.findings.rule.assign(data, self._view.info.treatments[0])

    @property
    def diagnostics(self) -> pd.DataFrame:
        """How well the data support each gain.

        ``moved`` is the share of the rows to which the folds' rules give another dose than the one
        that they are compared with, and ``outside`` the share for which either dose is where no
        similar row has been. ``ess`` is the effective sample size, which is NaN where nobody moves.
        """
        view = self._view
        columns = {name: getattr(view.findings, name) for name in ("moved", "outside", "ess")}
        return pd.DataFrame(columns | {"reliable": view.reliable}, list(view.labels), copy=True)

    def glance(self) -> pd.DataFrame:
        """Return one row of counts and settings, to stack with those of other fits.

        ``mean_dose`` is the rule's, ``single_dose`` is the best one for everyone, and
        ``agreement`` is the share of the folds' rules that ask first about the same column.
        """
        info, found = self._view.info, self._view.findings
        return (super().glance()).assign(
            depth=info.depth,
            n_leaves=len(self.leaves),
            cost=info.cost,
            minimize=info.minimize,
            budget=info.budget if np.isfinite(info.budget) else np.nan,
            mean_dose=found.mean_dose,
            single_dose=found.single_dose,
            agreement=found.n_agreeing / found.n_rules,
            dose_scale=info.dose_scale,
        )
