"""Each group's curve, and the differences between them."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.data import Level
from dmlcont.errors import check_choice
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.curve.findings import BETWEEN, BETWEEN_AVERAGES
from dmlcont.estimands.curve.results.shapes import parallel_test
from dmlcont.estimands.curve.results.view import DoseView, by_treatment, shown, unsmoothed
from dmlcont.inference import BiasScale
from dmlcont.language import say
from dmlcont.results import Index, Quantity, ShapeTest, combine
from dmlcont.results.combinations import in_levels


def require_groups(curve: DoseView) -> Quantity:
    """Return the groups' curves end to end, or say how to get some."""
    if not curve.findings.groups:
        raise ValueError(
            f"This result has no groups. Fit again with {say('by')}, naming their column."
        )
    return shown(curve.findings, curve.info, BETWEEN)


def differences_of(curve: DoseView, reference: Any, of: Any) -> DoseView:
    """Describe each other group's curve, or its average effect, minus that of `reference`."""
    check_choice("of", of, ("curve", "average"))
    between, groups = in_levels(require_groups(curve)), curve.groups()
    levels, by, each = list(groups), curve.info.by, list(groups.values())
    index, what = curve.index, curve.info.outcome
    if of == "average":
        each = [by_treatment(group, AVERAGE) for group in each]
        note = "The differences between the groups' effects of one more unit"
        between = replace(curve.stored(BETWEEN_AVERAGES), note=note)
        index, what = (
            Index.of_names(curve.info.treatments),
            f"the average effect on {curve.effect_on}",
        )
    base = 0 if reference is None else _position(levels, reference, by)
    others = [k for k in range(len(levels)) if k != base]
    signs = np.eye(len(levels))[others]
    signs[:, base] = -1
    scale = _stacked([group.quantity.bias_scale for group in each])
    matrix, label = np.kron(signs, np.eye(len(index.labels))).astype(float), f"{by}={levels[base]}"
    quantity = combine(replace(between, bias_scale=scale), matrix, subtracts=True)
    index = index.within([levels[k] for k in others], by)
    name = f"Difference in {what} from {label}"
    return replace(curve.derived(quantity, index, name, f"vs {label}"), reference=label)


def test_parallel(curve: DoseView) -> ShapeTest:
    """Test that the groups' curves differ by constants only."""
    between = require_groups(unsmoothed(curve))
    curve.require_errors("test_parallel")
    reliable = between.for_ratios.reliable.reshape(len(curve.findings.groups), -1)
    moments = between.conventional if curve.conventional else between.corrected
    return parallel_test(moments, reliable, curve.info.seed, between.in_logs)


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
    return BiasScale(
        residual=np.concatenate([each.residual for each in known]),
        representer=np.concatenate([each.squares for each in known]),
        error=np.concatenate([each.error for each in known]),
        covariance=np.concatenate([each.covariance for each in known]),
    )
