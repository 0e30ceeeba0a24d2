"""Contrasts against the dose that a user names."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.errors import Caution, warn_of
from dmlcont.estimands.curve.results.interpolation import with_dose
from dmlcont.estimands.curve.results.proportions import log_of
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.language import literal
from dmlcont.results import combine, find_dose
from dmlcont.results.combinations import in_levels
from dmlcont.results.index import dose_texts


def contrasts_against(curve: DoseView, reference: Any, ratio: bool = False) -> DoseView:
    """Subtract the curve at `reference` or divide by it, or say what to do instead."""
    if ratio:
        log_of(curve)  # its refusals come before those of a reference
        curve = replace(curve, quantity=curve.quantity.for_ratios)
    return contrasts_of(*with_reference(curve, reference), ratio)


def with_reference(curve: DoseView, reference: Any) -> tuple[DoseView, int]:
    """Find the row of `reference`. A dose between those of the grid is added to the curve."""
    if len(curve.grid) < 2:
        raise ValueError("Contrasts need two doses or more. Fit again with more doses in `grid`.")
    if reference is None:
        row = 0
    elif isinstance(reference, str) and reference in curve.labels:
        row = curve.labels.index(reference)
    else:
        point = _read_point(curve, reference)
        found = find_dose(curve.grid, point)
        curve, row = (with_dose(curve, point), len(curve.grid)) if found is None else (curve, found)
    if np.isnan(curve.moments.values[row]):
        raise ValueError(
            f"There is no estimate at the reference {curve.labels[row]}: the fit's warnings "
            "say why. Pass another dose of the grid as `reference`."
        )
    if reference is None and not curve.reliable[row] and curve.reliable.any():
        note = Caution.of(
            "unreliable_reference",
            f"The reference is the grid's first dose, {curve.labels[row]}, which is not reliable, "
            "so no contrast is.",
            "Pass another as `reference`, such as "
            f"{literal(curve.labels[curve.reliable.argmax()])}.",
        )
        warn_of([note], stacklevel=4)
    return curve, row


def _read_point(curve: DoseView, reference: Any) -> Floats:
    treatments = curve.info.treatments
    given = reference
    if isinstance(given, pd.DataFrame) and len(given) == 1:
        given = given.iloc[0]
    if isinstance(given, Mapping | pd.Series):
        named = dict(given)
        if set(named) == set(treatments):
            given = [named[name] for name in treatments]
        elif isinstance(given, Mapping) or len(treatments) > 1:
            given = []  # other names must not be read by position
    try:
        point = np.asarray(given, dtype=float).ravel()
    except (TypeError, ValueError):
        point = np.array([])
    if len(point) != len(treatments) or not np.isfinite(point).all():
        first = dict(zip(treatments, curve.grid[0].tolist(), strict=True))
        example = literal(first) if len(treatments) > 1 else dose_texts(curve.grid[:, 0])[0]
        raise ValueError(
            f"reference must be one dose, such as {example}, or its label, such as "
            f"{curve.labels[0]!r}; got {reference!r}."
        )
    return point


def contrasts_of(curve: DoseView, row: int, ratio: bool = False) -> DoseView:
    """Describe the curve at every other dose minus the curve in one row of the grid, or over it."""
    others = np.delete(np.arange(len(curve.grid)), row)
    matrix = np.eye(len(curve.grid))[others]
    matrix[:, row] = -1
    levels = log_of(curve) if ratio else in_levels(curve.quantity)
    quantity, label = combine(levels, matrix, subtracts=True), curve.labels[row]
    name, aside = f"Change in {curve.info.outcome} from {label}", f"vs {label}"
    if ratio:
        name, aside = f"Ratio of mean {curve.info.outcome} to that at {label}", f"ratio to {label}"
    found = curve.derived(quantity, curve.index.take(others), name, aside)
    return replace(found, reference=label, reference_dose=curve.grid[row])
