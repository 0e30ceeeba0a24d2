"""Find the reference dose of contrasts on the grid."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.results.labels import dose_labels, dose_texts
from dmlcont.results.quantity import Quantity


def reference_row(curve: Quantity, reference: Any) -> int:
    """Give the row of the grid that `reference` names, or say what to do instead."""
    if len(curve.grid) < 2:
        raise ValueError("Contrasts need two doses or more. Fit again with more doses in `grid`.")
    if reference is None:
        row = 0
    elif isinstance(reference, str) and reference in curve.labels:
        row = curve.labels.index(reference)
    else:
        row = _locate(curve, _read_point(curve, reference))
    if np.isnan(curve.moments.values[row]):
        raise ValueError(
            f"There is no estimate at the reference {curve.labels[row]}, as too few rows lie "
            "near it. Pass another dose of the grid as `reference`."
        )
    return row


def _read_point(curve: Quantity, reference: Any) -> Floats:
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
        example = first if len(treatments) > 1 else dose_texts(curve.grid[:, 0])[0]
        raise ValueError(
            f"reference must be one dose of the grid, such as {example}, or its label, such as "
            f"{curve.labels[0]!r}; got {reference!r}."
        )
    return point


def _locate(curve: Quantity, point: Floats) -> int:
    grid, treatments = curve.grid, curve.info.treatments
    # A dose may be typed as it is printed, or differ from the grid's by rounding error.
    printed = np.array([dose_texts(doses) for doses in grid.T], dtype=float).T
    rounding = 1e-9 * np.ptp(grid, axis=0) + 1e-15 * np.abs(point)
    for matches in (grid == point, (printed == point) | (np.abs(grid - point) <= rounding)):
        if matches.all(axis=1).any():
            return int(matches.all(axis=1).argmax())

    if len(treatments) == 1:
        wider = f"sorted([{point.item()!r}, *fit.grid[{treatments[0]!r}]])"
    else:
        added = dict(zip(treatments, point.tolist(), strict=True))
        wider = f"pd.concat([pd.DataFrame([{added!r}]), fit.grid])"
    label = dose_labels(treatments, np.vstack([point, grid]))[0]
    raise ValueError(
        f"The reference {label} is not on the grid, and a fit holds estimates at the grid's "
        f"doses only. Pick one from fit.grid, or fit again with grid={wider}."
    )
