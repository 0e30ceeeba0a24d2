"""What a fit of the curve finds and saves: its diagnostics, and how it was smoothed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.curve.methods import METHODS, Method
from dmlcont.keys import key
from dmlcont.plan.mass_points import MassPoint
from dmlcont.results import Findings, FitInfo, Merger, Quantity
from dmlcont.results.records import Shape

CURVE = "curve"
BETWEEN = "groups' curves"  # end to end, with their joint covariance
BETWEEN_AVERAGES = "differences between the groups' average effects"  # likewise


@dataclass(frozen=True)
class Sensitivity:
    """The bias-corrected curve at multiples of the bandwidth."""

    factors: Floats = key("factors")  # (f,)
    values: Floats = key("values")  # (f, m)
    errors: Floats = key("errors")  # (f, m) standard errors


@dataclass(frozen=True)
class Diagnostics:
    """Overlap and balance at each dose; every array has shape (m,)."""

    n_local: Ints = key("n_local")
    ess: Floats = key("ess")
    floored: Floats = key("floored")
    max_weight: Floats = key("max_weight")
    imbalance: Floats = key("imbalance")  # NaN without covariates
    # the same in the kernel window, without the density
    imbalance_before: Floats = key("imbalance_before")
    reliable: Bools = key("reliable")


@dataclass(frozen=True)
class Balance:
    """The gaps between the rows near each dose and all rows, in standard deviations."""

    names: tuple[str, ...] = key("names")  # the k covariates that most predict the dose
    # (k,) the share of the dose's variance that each explains alone
    explained: Floats = key("explained")
    before: Floats = key("before")  # (m, k) in the kernel window
    after: Floats = key("after")  # (m, k) with the weights 1 / f̂ too, if there is a density


@dataclass(frozen=True)
class Histogram:
    """One treatment's distribution, in bins with round edges."""

    edges: Floats = key("edges")  # (b + 1,)
    # (b,) weighted shares of all rows; the far tails may be left out
    shares: Floats = key("shares")


@dataclass(frozen=True, kw_only=True)
class CurveFindings(Findings):
    """Every number of a curve, or of one group's. A summary leads with the rows by treatment."""

    grid: Floats = key("grid")  # (m, d)
    sensitivity: Sensitivity = key("sensitivity")
    diagnostics: Diagnostics = key("diagnostics")
    histograms: tuple[Histogram, ...] = key("histograms")  # one for each treatment
    mass_points: tuple[MassPoint, ...] = key("mass_points", ())
    balance: Balance | None = key("balance", None)
    # the p-value of the test that the dose affects everyone alike
    additivity: float = key("additivity", np.nan)
    first_stage: float = key("first_stage", np.nan)  # the instruments' effective F
    groups: "tuple[CurveFindings, ...]" = key("groups", ())
    # the share of the average effect that is slopes beyond the grid
    outside: float = key("outside", np.nan)
    # the grid's rows whose level the covariates absorb
    unidentified: tuple[int, ...] = key("unidentified", ())
    # "below" and "above", if the curve changes course past the grid
    turns: tuple[str, ...] = key("turns", ())
    # the covariates that take the average effect from least squares
    bends: tuple[str, ...] = key("bends", ())

    @property
    def curve(self) -> Quantity:
        return self.quantities[CURVE]

    def merged_overall(self, each: Sequence["CurveFindings"], merger: Merger) -> dict[str, Any]:
        masses = {point.value: point for found in reversed(each) for point in found.mass_points}
        return {
            "mass_points": tuple(masses[value] for value in sorted(masses)),
            "additivity": merger.p_value([one.additivity for one in each]),
            "first_stage": merger.f_statistic([one.first_stage for one in each]),
            "outside": merger.mean(each, "outside"),
            "unidentified": tuple(sorted({row for one in each for row in one.unidentified})),
            "turns": tuple(dict.fromkeys(side for one in each for side in one.turns)),
            "bends": tuple(dict.fromkeys(name for one in each for name in one.bends)),
        }

    def merged_by_row(self, each: Sequence["CurveFindings"], merger: Merger) -> dict[str, Any]:
        values = np.array([one.sensitivity.values for one in each])
        errors = merger.errors(values, np.array([one.sensitivity.errors for one in each]))
        balances = [one.balance for one in each if one.balance]
        return {
            "sensitivity": Sensitivity(self.sensitivity.factors, merger.average(values), errors),
            "diagnostics": _merged_diagnostics([one.diagnostics for one in each], merger),
            "balance": _merged_balance(balances, merger) if len(balances) == len(each) else None,
        }


@dataclass(frozen=True, kw_only=True)
class CurveInfo(FitInfo):
    """How a curve was fitted."""

    method: str = key("method")  # "dml", "additive", "sdml", "regression" or "ipw"
    density: str = key("density")
    kernel: str = key("kernel")
    bandwidth_rule: str = key("bandwidth_rule")  # a rule's name, or "fixed"
    dose_scales: tuple[str, ...] = key("dose_scales")  # such as "linear" or "Box-Cox(0.35)"
    density_floor: float = key("density_floor")
    correction: str = key("correction", "paper")
    smoothed: bool = key("smoothed", False)  # whether the result shows the smoothed curve
    # the share of zeros in y, if the outcome is written as log(1 + y) or asinh(y)
    zeros_under_log: float = key("zeros_under_log", 0.0)

    @property
    def method_class(self) -> type[Method]:
        return METHODS[self.method]

    def required(self, findings: CurveFindings) -> set[str]:
        """Name the quantities that a file must have."""
        slopes = map(slope_name, range(len(self.treatments)))
        names = {CURVE, *(slopes if slope_name(0) in findings.quantities else ())}
        return names | {*map(smoothed_name, names if self.smoothed else ())}

    def size_of(self, quantity: Quantity, findings: CurveFindings) -> tuple[int, int]:
        m, d = len(findings.grid), len(self.treatments)
        sizes = {"dose": (m, d), "group and dose": (len(self.groups) * m, d), "treatment": (d, 0)}
        return sizes.get(quantity.index) or super().size_of(quantity, findings)

    def shapes(self, findings: CurveFindings) -> Iterator[Shape]:
        grid, d = findings.grid, len(self.treatments)
        if grid.ndim != 2 or grid.size == 0 or not np.isfinite(grid).all():
            raise ValueError("its grid is not a table of doses")
        if self.method not in METHODS:
            raise ValueError("its method is unknown")
        if (BETWEEN in findings.quantities) != bool(findings.groups):
            raise ValueError("its parts disagree on the number of groups")
        is_whole = self.required(findings) <= findings.quantities.keys()
        if {len(findings.histograms), len(self.dose_scales)} != {d} or not is_whole:
            raise ValueError("its parts disagree on the number of treatments")
        yield from super().shapes(findings)
        m, sensitivity = len(grid), findings.sensitivity
        f = max(sensitivity.factors.size, 1)
        yield from [(grid, (m, d)), (sensitivity.factors, (f,))]
        yield from [(sensitivity.values, (f, m)), (sensitivity.errors, (f, m))]
        yield from ((column, (m,)) for column in vars(findings.diagnostics).values())
        for histogram in findings.histograms:
            bins = max(histogram.shares.size, 1)
            yield from [(histogram.shares, (bins,)), (histogram.edges, (bins + 1,))]
        if (balance := findings.balance) is not None:
            k = len(balance.names)
            yield from [(balance.before, (m, k)), (balance.after, (m, k))]
            yield balance.explained, (k,)


def _merged_diagnostics(each: Sequence[Diagnostics], merger: Merger) -> Diagnostics:
    return Diagnostics(
        n_local=np.round(merger.count([one.n_local for one in each])).astype(np.intp),
        ess=merger.effective_size([one.ess for one in each]),
        floored=merger.mean(each, "floored"),
        max_weight=merger.largest_share([one.max_weight for one in each]),
        imbalance=merger.mean(each, "imbalance"),
        imbalance_before=merger.mean(each, "imbalance_before"),
        reliable=np.all([one.reliable for one in each], axis=0),
    )


def _merged_balance(each: Sequence[Balance], merger: Merger) -> Balance:
    names = tuple(name for name in each[0].names if all(name in one.names for one in each))
    rows = [np.array([one.names.index(name) for name in names], dtype=np.intp) for one in each]
    explained, before, after = (
        merger.average([getattr(one, part)[..., k] for one, k in zip(each, rows, strict=True)])
        for part in ("explained", "before", "after")
    )
    return Balance(names, explained, before, after)


def slope_name(treatment: int) -> str:
    """Name the slope along a treatment."""
    return f"slope {treatment + 1}"


def relative_slope_name(treatment: int) -> str:
    """Name the slope of the curve's log."""
    return f"relative {slope_name(treatment)}"


def smoothed_name(name: str) -> str:
    """Name the smoothed form of the curve, of its slope, or of the groups' curves."""
    return f"smoothed {name}"
