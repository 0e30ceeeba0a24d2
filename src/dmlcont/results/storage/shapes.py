"""Checks that a file's arrays fit together."""

import numpy as np

from dmlcont.inference.findings import Estimand, Findings
from dmlcont.results.info import FitInfo

Shapes = list[tuple[np.ndarray, tuple[int, ...]]]


def check_shapes(findings: Findings, info: FitInfo) -> None:
    """Raise a ValueError that says what does not fit."""
    grid, d = findings.grid, len(info.treatments)
    if grid.ndim != 2 or grid.size == 0 or not np.isfinite(grid).all():
        raise ValueError("its grid is not a table of doses")
    if info.seed < 0:
        raise ValueError("its seed is negative")
    n_groups = len(info.groups)
    if len(findings.groups) != n_groups or (findings.between is None) != (n_groups == 0):
        raise ValueError("its parts disagree on the number of groups")
    if len(info.effects) != len(info.effect_levels):
        raise ValueError("its parts disagree on the number of fixed effects")

    expected = _of_effect(findings.between, n_groups * len(grid), d)
    for each in (findings, *findings.groups):
        if {len(each.slopes), len(each.histograms), len(info.dose_scales)} != {d}:
            raise ValueError("its parts disagree on the number of treatments")
        expected += _of_findings(each, len(grid), d)
    if any(array.shape != shape for array, shape in expected):
        raise ValueError("its arrays disagree in size")


def _of_findings(findings: Findings, m: int, d: int) -> Shapes:
    sensitivity, f = findings.sensitivity, max(findings.sensitivity.factors.size, 1)
    expected: Shapes = [
        (findings.grid, (m, d)),
        (findings.steps, (m, d)),
        (findings.split_spread, (m,)),
        (sensitivity.factors, (f,)),
        (sensitivity.values, (f, m)),
        (sensitivity.errors, (f, m)),
        *((column, (m,)) for column in vars(findings.diagnostics).values()),
        *_of_effect(findings.average, d, d),
    ]
    for effect in (findings.curve, *findings.slopes):
        expected += _of_effect(effect, m, d)
    for histogram in findings.histograms:
        bins = max(histogram.shares.size, 1)
        expected += [(histogram.shares, (bins,)), (histogram.edges, (bins + 1,))]
    if findings.average_spread is not None:
        expected.append((findings.average_spread, (d,)))
    if (balance := findings.balance) is not None:
        k = len(balance.names)
        expected += [(balance.explained, (k,)), (balance.before, (m, k)), (balance.after, (m, k))]
    return expected


def _of_effect(effect: Estimand | None, m: int, d: int) -> Shapes:
    if effect is None:
        return []
    expected: Shapes = [(effect.bandwidth, (m, d))]
    for moments in (effect.corrected, effect.conventional):
        expected += [(moments.values, (m,)), (moments.covariance, (m, m))]
    if (scale := effect.bias_scale) is not None:
        expected += [(part, (m,)) for part in (scale.residual, scale.error, scale.covariance)]
        expected.append((scale.representer, (m, m) if scale.representer.ndim == 2 else (m,)))
    return expected
