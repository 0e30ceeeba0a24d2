"""The results of a fit."""

from typing import Any

import pandas as pd

from dmlcont.errors import check_choice
from dmlcont.inference.findings import Findings
from dmlcont.results.estimates import Estimates
from dmlcont.results.info import FitInfo
from dmlcont.results.intervals import FlatTest, flat_test
from dmlcont.results.quantity import contrasts_of, curve_of, slope_of
from dmlcont.results.reference import reference_row

_DIAGNOSTICS = ("n_local", "ess", "floored", "max_weight", "imbalance", "reliable")


class DMLResults(Estimates):
    """The dose-response curve, and all that follows from it."""

    def __init__(self, findings: Findings, info: FitInfo) -> None:
        super().__init__(curve_of(findings, info))
        self._findings = findings

    @property
    def diagnostics(self) -> pd.DataFrame:
        columns = {name: getattr(self._findings.diagnostics, name) for name in _DIAGNOSTICS}
        return pd.DataFrame(columns, index=list(self._quantity.labels), copy=True)

    def partial_effects(self, treatment: str | None = None) -> Estimates:
        treatments = self._quantity.info.treatments
        name = treatments[0] if treatment is None else treatment
        check_choice("treatment", name, treatments)
        return Estimates(slope_of(self._quantity, self._findings, treatments.index(name)))

    def contrast(self, reference: Any = None) -> Estimates:
        return Estimates(contrasts_of(self._quantity, reference_row(self._quantity, reference)))

    def test_flat(self) -> FlatTest:
        return flat_test(self._quantity.moments, self._quantity.info.seed)
