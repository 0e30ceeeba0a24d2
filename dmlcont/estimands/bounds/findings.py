"""What a result of `dml_lee_bounds` holds and saves: the curve of selection, and the bounds."""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.curve.diagnostics import MIN_ESS
from dmlcont.estimands.curve.findings import CurveFindings, CurveInfo
from dmlcont.inference import Moments
from dmlcont.keys import key
from dmlcont.language import symbol
from dmlcont.results.records import Shape


@dataclass(frozen=True)
class Trimming:
    """The bounds at m doses, with what their limits need. Pairs are the lower, then the upper."""

    bounds: Floats = key("bounds")  # (2, m)
    centre: float = key("centre")  # of the outcome; the next two are measured from it
    cutoffs: Floats = key("cutoffs")  # (2, m) the quantiles at which the limits are linearised
    # (3m,) the share selected, then the means of S times the outcome winsorised at each cutoff
    means: Moments = key("means")
    ess: Floats = key("ess")  # (m,) the effective number of rows that are selected and kept
    events: Floats = key("events")  # (m,) the selected rows that differ from their commonest value
    monotonicity: float = key("monotonicity")  # the p-value of its test
    reliable: Bools = key("reliable")

    @property
    def shares(self) -> Floats:
        """The share selected at each dose."""
        return self.means.values[: len(self.reliable)]

    @property
    def least(self) -> int:
        """The dose at which the fewest are selected."""
        return int(np.where(np.isnan(self.shares), np.inf, self.shares).argmin())

    @property
    def may_be_least(self) -> Bools:
        """The dose of least selection, and those with too few rows to rule out that they are it.

        The limits allow for any dose being the least, but through its share's standard error. That
        is 0 if a few rows are all selected, and missing if they are one cluster. So a dose with few
        rows is judged by the score test behind the limits of Wilson (1927).
        """
        always, errors = self.shares[self.least], self.means.errors[: len(self.reliable)]
        n_rows = self.ess / np.fmax(always, 1e-12)
        close = n_rows * (self.shares - always) ** 2 <= 1.96**2 * max(always * (1 - always), 0)
        found = ((n_rows < MIN_ESS) & close) | (np.isnan(errors) & np.isfinite(self.shares))
        return found | (np.arange(len(found)) == self.least)

    @property
    def trimmed(self) -> Floats:
        """The share of those selected at each dose who are cut off."""
        return 1 - self.shares[self.least] / np.where(np.isnan(self.bounds[0]), np.nan, self.shares)


@dataclass(frozen=True, kw_only=True)
class BoundsFindings(CurveFindings):
    """Its curve, and all else that it inherits, is that of the share selected."""

    trimming: Trimming = key("trimming")
    groups: "tuple[BoundsFindings, ...]" = key("groups", ())

    def of_selection(self) -> CurveFindings:
        """Leave out the bounds."""
        own = {each.name: getattr(self, each.name) for each in fields(CurveFindings)}
        return replace(CurveFindings(**own), groups=tuple(g.of_selection() for g in self.groups))


@dataclass(frozen=True, kw_only=True)
class BoundsInfo(CurveInfo):
    """How the bounds were fitted. `outcome_r2` and `pretest_weights` are of the selection."""

    selected: str = key("selected")  # its name

    def of_selection(self) -> CurveInfo:
        """Describe the same fit as one of the share selected."""
        info = CurveInfo(**{each.name: getattr(self, each.name) for each in fields(CurveInfo)})
        formula = f"{symbol(self.selected)} ~{self.formula.rpartition('~')[2]}"
        return replace(info, formula=formula, outcome=self.selected, binary=True)

    def shapes(self, findings: CurveFindings) -> Iterator[Shape]:
        yield from super().shapes(findings)
        assert isinstance(findings, BoundsFindings)
        found, m = findings.trimming, len(findings.grid)
        yield from [(found.bounds, (2, m)), (found.cutoffs, (2, m))]
        yield from ((each, (m,)) for each in (found.ess, found.events, found.reliable))
        yield from [(found.means.values, (3 * m,)), (found.means.df, (3 * m,))]
        yield found.means.covariance, (3 * m, 3 * m)
