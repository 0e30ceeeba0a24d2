"""Each group's curve, and the differences between them."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.data.groups import Level
from dmlcont.errors import check_choice
from dmlcont.inference.findings import AVERAGE, BETWEEN, BETWEEN_AVERAGES, BiasScale, Estimand
from dmlcont.language import say
from dmlcont.results.combinations import combine
from dmlcont.results.index import Index
from dmlcont.results.shape_tests import ShapeTest, parallel_test
from dmlcont.results.view import View, by_treatment, curve_of, shown, stored, unsmoothed


def group_curves(curve: View) -> dict[Level, View]:
    """Describe each group's curve; there are none unless the fit had `by`."""
    curves = {}
    for group, findings in zip(curve.info.groups, curve.findings.groups, strict=True):
        first, second, *_ = (*group.clusters, None, None)
        counts: dict[str, Any] = {
            "nobs": group.nobs,
            "n_clusters": first,
            "second_clusters": second,
        }
        info = replace(curve.info, groups=(), level=group.level, **counts)
        curves[group.level] = replace(curve_of(findings, info), conventional=curve.conventional)
    return curves


def require_groups(curve: View) -> Estimand:
    """Return the groups' curves end to end, or say how to get some."""
    if not curve.findings.groups:
        raise ValueError(
            f"This result has no groups. Fit again with {say('by')}, naming their column."
        )
    return shown(curve.findings, curve.info, BETWEEN)


def differences_of(curve: View, reference: Any, of: Any) -> View:
    """Describe each other group's curve, or its average effect, minus that of `reference`."""
    check_choice("of", of, ("curve", "average"))
    between, groups = require_groups(curve), group_curves(curve)
    levels, by, each = list(groups), curve.info.by, list(groups.values())
    index, what = curve.index, curve.info.outcome
    if of == "average":
        each = [by_treatment(group, AVERAGE) for group in each]
        note = "The differences between the groups' effects of one more unit"
        between = replace(stored(curve, BETWEEN_AVERAGES), note=note)
        index, what = Index.of_names(curve.info.treatments), f"the average effect on {what}"
    base = 0 if reference is None else _position(levels, reference, by)
    others = [k for k in range(len(levels)) if k != base]
    signs = np.eye(len(levels))[others]
    signs[:, base] = -1
    scale = _stacked([group.estimand.bias_scale for group in each])
    matrix, label = np.kron(signs, np.eye(len(index.labels))).astype(float), f"{by}={levels[base]}"
    estimand = combine(replace(between, bias_scale=scale), matrix, subtracts=True)
    index, name = (
        index.within([levels[k] for k in others], by),
        f"Difference in {what} from {label}",
    )
    return replace(curve.derived(estimand, index, name, f"vs {label}"), reference=label)


def test_parallel(curve: View) -> ShapeTest:
    """Test that the groups' curves differ by constants only."""
    between = require_groups(unsmoothed(curve))
    curve.require_errors("test_parallel")
    reliable = between.reliable.reshape(len(curve.findings.groups), -1)
    moments = between.conventional if curve.conventional else between.corrected
    return parallel_test(moments, reliable, curve.info.seed)


def _position(levels: list[Level], reference: Any, by: str) -> int:
    for k, level in enumerate(levels):
        if np.ndim(reference) == 0 and reference in (level, str(level), f"{by}={level}"):
            return k
    listed = ", ".join(map(repr, levels))
    raise ValueError(f"reference must be a level of {by}, one of {listed}; got {reference!r}.")


def _stacked(scales: list[BiasScale | None]) -> BiasScale | None:
    known = [scale for scale in scales if scale is not None]
    if len(known) < len(scales):
        return None
    parts = ((s.residual, s.squares, s.error, s.covariance) for s in known)
    return BiasScale(*map(np.concatenate, zip(*parts, strict=True)))
