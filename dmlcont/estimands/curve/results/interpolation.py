"""Estimates between the doses of the grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.data import snapped
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.language import literal, say
from dmlcont.plan.grid import read_doses
from dmlcont.results import Index, combine, dose_labels, find_dose


def predicted(view: DoseView, doses: Any) -> DoseView:
    """Describe the estimates at other doses, for each group that the rows are about."""
    if not view.by_dose:
        raise ValueError(f"{view.what_it_is} has no doses. Call predict on the curve or its slope.")
    points, blocks = _as_known(view, read_doses(doses, view.index.axes)), []
    for rows in view.index.rows_by_group():
        blocks.append(np.zeros((len(points), len(view.grid))))
        blocks[-1][:, rows] = _weights(view, rows, points)
    return _interpolated(view, np.vstack(blocks), view.index.moved_to(points))


def with_dose(curve: DoseView, point: Floats) -> DoseView:
    """Describe the curve at the grid's doses, and last at one more."""
    point = _as_known(curve, point[None])[0]
    rows, index = np.arange(len(curve.grid)), curve.index.moved_to(np.vstack([curve.grid, point]))
    matrix = np.vstack([np.eye(len(rows)), _weights(curve, rows, point[None])])
    return _interpolated(curve, matrix, replace(index, labels=(*curve.labels, index.labels[-1])))


def _as_known(view: DoseView, points: Floats) -> Floats:
    """Move points to any mass point or reference that they miss only by rounding."""
    if points.shape[1] > 1:
        return points
    known = [point.value for point in view.findings.mass_points]
    known += [] if view.reference_dose is None else [view.reference_dose[0]]
    return snapped(points, np.unique(known), float(np.ptp([*known, *view.grid[:, 0]])))


def _interpolated(view: DoseView, matrix: Floats, index: Index) -> DoseView:
    found = combine(view.quantity, matrix, subtracts=False)
    if view.info.binary and view.is_level:
        risks = replace(found.corrected, values=np.clip(found.corrected.values, 0, 1))
        found = replace(found, corrected=risks)
    return replace(view, quantity=found, index=index, is_fit=False)


def smooth_runs(view: DoseView, rows: Ints) -> list[tuple[Floats, Floats]]:
    """Cut one curve into the runs of doses between which it can be interpolated.

    Each run has its doses in order, and the weights (r, len(rows)) that give its values. Those of
    a contrast's reference are all zero.
    """
    doses, weights = view.grid[rows, 0], np.eye(len(rows))
    widths, known = view.quantity.bandwidth[rows, 0], ~np.isnan(view.moments.values[rows])
    if view.reference_dose is not None and view.reference_dose[0] not in doses:
        doses, weights = np.append(doses, view.reference_dose), np.eye(len(rows) + 1, len(rows))
        widths, known = np.append(widths, np.nan), np.append(known, True)
    order = np.argsort(doses)
    doses, widths = doses[order], widths[order]
    smooth = known[order] & ~np.isin(doses, [p.value for p in view.mass_points])
    joined = (
        smooth[1:] & smooth[:-1] & (np.diff(doses) <= np.fmax(widths[1:], widths[:-1]) * (1 + 1e-9))
    )
    runs = np.split(np.arange(len(doses)), np.flatnonzero(~joined) + 1)
    return [(doses[run], weights[order[run]]) for run in runs if len(run) > 1]


def spline_weights(nodes: Floats, weights: Floats, doses: Floats) -> Floats:
    """Return the weights of a cubic spline through a run, at some doses inside it."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(nodes, weights)(doses)


def _weights(view: DoseView, rows: Ints, points: Floats) -> Floats:
    grid, joint = view.grid[rows], len(view.info.treatments) > 1
    runs = [] if joint else smooth_runs(view, rows)
    masses = [point.value for point in view.mass_points]
    weights = np.zeros((len(points), len(rows)))
    for k, point in enumerate(points):
        around = [run for run in runs if run[0][0] <= point[0] <= run[0][-1]]
        if (row := find_dose(grid, point)) is not None:
            weights[k, row] = 1
        elif around and point[0] not in masses:
            weights[k] = spline_weights(*around[0], point)[0]
        elif not np.array_equal(point, view.reference_dose):  # type: ignore[arg-type]
            raise _refusal(view, grid, point)
    return weights


def _refusal(view: DoseView, grid: Floats, point: Floats) -> ValueError:
    treatments = view.info.treatments
    label = dose_labels(treatments, np.vstack([point, grid]))[0]
    view.require_smoothing("interpolation", label)
    if len(treatments) > 1:
        added = dict(zip(treatments, point.tolist(), strict=True))
        return ValueError(
            f"{label} is not on the grid, and a joint dose is not interpolated. Pick a dose from "
            f"{say('grid')}, or fit again with {say('grid with point', point=literal(added))}."
        )
    doses = grid[:, 0] if view.reference_dose is None else np.append(grid, view.reference_dose)
    masses = [mass.value for mass in view.mass_points]
    below, above = (
        doses[doses < point].max(initial=-np.inf),
        doses[doses > point].min(initial=np.inf),
    )
    if np.isinf(above - below):
        why = f"lies outside it, which runs from {doses.min():.6g} to {doses.max():.6g}"
    elif point[0] in masses:
        why = "is a mass point, which is estimated from its own rows"
    elif below in masses or above in masses:
        why = f"lies beside the mass point at {below if below in masses else above:.6g}"
    else:
        why = (
            f"its neighbours there, {below:.6g} and {above:.6g}, are more than a bandwidth apart "
            "or lack an estimate"
        )
    return ValueError(
        f"{label} is not on the grid, and {why}, so it cannot be interpolated. Pick a dose from "
        f"{say('grid')}, or fit again with "
        f"{say('grid with dose', dose=point.item(), name=literal(treatments[0]))}."
    )
