"""One vector of estimates, with all that its tables and figures need to know."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.inference.findings import Effect, Findings, Histogram, Moments
from dmlcont.results.info import FitInfo
from dmlcont.results.labels import dose_labels


@dataclass(frozen=True)
class Quantity:
    """The curve, a slope or contrasts, at m doses."""

    kind: Literal["curve", "slope", "contrast"]
    effect: Effect
    grid: Floats  # (m, d)
    labels: tuple[str, ...]
    reliable: Bools
    histograms: tuple[Histogram, ...]
    info: FitInfo
    along: str = ""  # a slope's treatment
    steps: Floats | None = None  # (m,) a slope's finite-difference steps
    reference: str = ""  # the label of the dose that contrasts subtract
    reference_dose: Floats | None = None  # (d,)
    split_spread: Floats | None = None  # (m,) the curve's standard deviation between repeats
    conventional: bool = False

    @property
    def moments(self) -> Moments:
        return self.effect.conventional if self.conventional else self.effect.corrected

    @property
    def errors(self) -> Floats:
        # Rounding can leave the variance of a difference just under zero.
        return np.sqrt(np.maximum(np.diag(self.moments.covariance), 0))

    @property
    def flagged(self) -> Bools:
        """Where there is an estimate, and it is not reliable."""
        return ~self.reliable & ~np.isnan(self.moments.values)

    @property
    def has_errors(self) -> bool:
        return self.info.method != "regression"

    def require_errors(self, purpose: str) -> None:
        """Refuse `purpose` for a method without standard errors."""
        if not self.has_errors:
            raise ValueError(
                f'{purpose} needs standard errors, and method="regression" gives none. '
                'Fit with method="dml".'
            )

    @property
    def name(self) -> str:
        """What is estimated, for a title or an axis."""
        outcome = self.info.outcome
        if self.kind == "slope":
            return f"Slope of {outcome} in {self.along}"
        if self.kind == "contrast":
            return f"Change in {outcome} from {self.reference}"
        return outcome

    @property
    def heading(self) -> str:
        """The same in fewer words, to head a column whose rows name the treatments."""
        outcome = self.info.outcome
        if self.kind == "slope":
            joint = len(self.info.treatments) > 1
            return f"{outcome} (slope in {self.along})" if joint else f"{outcome} (slope)"
        if self.kind == "contrast":
            return f"{outcome} (vs {self.reference})"
        return outcome


def curve_of(findings: Findings, info: FitInfo) -> Quantity:
    """Describe the dose-response curve."""
    return Quantity(
        kind="curve",
        effect=findings.curve,
        grid=findings.grid,
        labels=dose_labels(info.treatments, findings.grid),
        reliable=findings.diagnostics.reliable,
        histograms=findings.histograms,
        info=info,
        split_spread=findings.split_spread,
    )


def slope_of(curve: Quantity, findings: Findings, column: int) -> Quantity:
    """Describe the curve's slope along one treatment."""
    return replace(
        curve,
        kind="slope",
        effect=findings.slopes[column],
        along=curve.info.treatments[column],
        steps=findings.steps[:, column],
        split_spread=None,
    )


def contrasts_of(curve: Quantity, row: int) -> Quantity:
    """Describe the curve at every other dose minus the curve in one row of the grid."""
    others = np.delete(np.arange(len(curve.grid)), row)

    def subtract(moments: Moments) -> Moments:
        # Indexing, unlike a matrix product, keeps a NaN to its own dose.
        values, covariance = moments.values, moments.covariance
        shared = covariance[others, row]
        return Moments(
            values[others] - values[row],
            covariance[np.ix_(others, others)] - (shared[:, None] + shared) + covariance[row, row],
        )

    effect = curve.effect
    return replace(
        curve,
        kind="contrast",
        effect=Effect(
            subtract(effect.corrected), subtract(effect.conventional), effect.bandwidth[others]
        ),
        grid=curve.grid[others],
        labels=tuple(curve.labels[i] for i in others),
        reliable=curve.reliable[others] & curve.reliable[row],
        reference=curve.labels[row],
        reference_dose=curve.grid[row],
        split_spread=None,
    )
