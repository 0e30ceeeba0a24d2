"""Checks that a file's arrays fit together."""

import numpy as np

from dmlcont.inference.findings import (
    BETWEEN,
    CURVE,
    EVENT_SLOPES,
    Estimand,
    Findings,
    events_name,
    slope_name,
    smoothed_name,
)
from dmlcont.methods import METHODS
from dmlcont.results.info import FitInfo

Shapes = list[tuple[np.ndarray | None, tuple[int, ...]]]


def check_shapes(findings: Findings, info: FitInfo) -> None:
    """Raise a ValueError that says what does not fit."""
    grid, d = findings.grid, len(info.treatments)
    if grid.ndim != 2 or grid.size == 0 or not np.isfinite(grid).all():
        raise ValueError("its grid is not a table of doses")
    if info.seed < 0 or info.method not in METHODS:
        raise ValueError("its seed is negative, or its method unknown")
    n_groups = len(info.groups)
    names = {CURVE} if findings.has_arms else {CURVE, *map(slope_name, range(d))}
    if len(findings.groups) != n_groups or (BETWEEN in findings.estimands) != bool(n_groups):
        raise ValueError("its parts disagree on the number of groups")
    if len(info.effects) != len(info.effect_levels):
        raise ValueError("its parts disagree on the number of fixed effects")
    m = len(grid)
    sizes = {"dose": (m, d), "group and dose": (n_groups * m, d), "treatment": (d, 0)}
    if info.smoothed:
        names |= {*map(smoothed_name, names)}
    if info.rollout:
        sizes["event"] = len(info.rollout.events), 1
        names |= {EVENT_SLOPES, *map(events_name, range(m))}
    for each in (findings, *findings.groups):
        if {len(each.histograms), len(info.dose_scales)} != {d} or not names <= {*each.estimands}:
            raise ValueError("its parts disagree on the number of treatments")
        expected = _of_findings(each, m, d)
        for one in each.estimands.values():
            expected += _of_estimand(one, *sizes.get(one.index, (one.reliable.size, 0)))
        if any(array is not None and array.shape != shape for array, shape in expected):
            raise ValueError("its arrays disagree in size")


def _of_findings(findings: Findings, m: int, d: int) -> Shapes:
    sensitivity, f = findings.sensitivity, max(findings.sensitivity.factors.size, 1)
    expected: Shapes = [
        (findings.grid, (m, d)),
        (sensitivity.factors, (f,)),
        (sensitivity.values, (f, m)),
        (sensitivity.errors, (f, m)),
        *((column, (m,)) for column in vars(findings.diagnostics).values()),
    ]
    for histogram in findings.histograms:
        bins = max(histogram.shares.size, 1)
        expected += [(histogram.shares, (bins,)), (histogram.edges, (bins + 1,))]
    if (balance := findings.balance) is not None:
        k = len(balance.names)
        expected += [(balance.explained, (k,)), (balance.before, (m, k)), (balance.after, (m, k))]
    return expected


def _of_estimand(estimand: Estimand, m: int, d: int) -> Shapes:
    expected: Shapes = [(estimand.bandwidth, (m, d))]
    expected += [(part, (m,)) for part in (estimand.reliable, estimand.steps, estimand.spread)]
    for moments in (estimand.corrected, estimand.conventional):
        expected += [(moments.values, (m,)), (moments.covariance, (m, m)), (moments.df, (m,))]
    if (scale := estimand.bias_scale) is not None:
        expected += [(part, (m,)) for part in (scale.residual, scale.error, scale.covariance)]
        expected.append((scale.representer, (m, m) if scale.representer.ndim == 2 else (m,)))
    return expected
