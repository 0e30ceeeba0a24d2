"""The points that a figure shows."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.estimands.curve.results.interpolation import smooth_runs, spline_weights
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.inference import Distribution, combine_moments

FILL = np.array([0.25, 0.5, 0.75])  # where to interpolate between two doses
DENSE = 60  # a grid this long looks smooth as it is


@dataclass(frozen=True)
class Points:
    """Estimates in order of dose. Contrasts include their reference, where they are zero."""

    doses: Floats  # (m, d)
    values: Floats  # (m,)
    pointwise: Floats  # (m, 2) lower and upper limits
    band: Floats  # (m, 2)
    rows: Ints  # each point's row of the estimates, or -1
    unreliable: Bools
    reference: Bools
    apart: Bools  # mass points, which no line joins

    def where(self, kept: Bools | Ints) -> "Points":
        return Points(**{name: values[kept] for name, values in vars(self).items()})

    @property
    def on_grid(self) -> Bools:
        return (self.rows >= 0) | self.reference


def points_of(view: DoseView, rows: Ints, alpha: float) -> Points:
    """Gather and sort the points of one curve, with more between them to make it smooth."""
    rows = rows[~view.at_reference[rows]]  # it is added below, as a contrast's is
    doses, values, errors = view.grid[rows], view.moments.values[rows], view.errors[rows]
    df = view.moments.df[rows]
    places, reference = rows, np.zeros(len(rows), dtype=bool)
    extra: list[tuple] = []
    if view.reference_dose is not None:
        extra.append((view.reference_dose[None], [view.null], [0], [np.inf]))
    if doses.shape[1] == 1 and len(rows) < DENSE:
        extra += [_between(view, rows, *run) for run in smooth_runs(view, rows) if len(run[0]) > 2]
    for k, (at, found, error, its_df) in enumerate(extra):
        doses, values, errors = np.vstack([doses, at]), np.r_[values, found], np.r_[errors, error]
        df = np.r_[df, its_df]
        is_reference = k == 0 and view.reference_dose is not None
        places = np.r_[places, [-1] * len(at)]
        reference = np.r_[reference, [is_reference] * len(at)]
    pointwise, band = (
        np.column_stack(
            view.limits_of(values, errors, view.critical(Distribution(df), alpha, uniform))
        )
        for uniform in (False, True)
    )
    unreliable = (places >= 0) & view.flagged[places]
    apart = stand_apart(view, doses)
    points = Points(
        doses,
        values,
        pointwise,
        band,
        rows=places,
        unreliable=unreliable,
        reference=reference,
        apart=apart,
    )
    hidden = apart & ~points.on_grid
    ends = [point.value for point in view.mass_points if point.end]
    order = np.lexsort(doses.T[::-1])
    # A mass point at an end has no slope by its nature, which needs no mark.
    hidden |= np.isin(doses[:, 0], ends) & view.is_slope
    return points.where(order[~hidden[order]])


def _between(view: DoseView, rows: Ints, nodes: Floats, weights: Floats) -> tuple:
    doses = (nodes[:-1, None] + np.diff(nodes)[:, None] * FILL).ravel()
    matrix = np.zeros((len(doses), len(view.grid)))
    matrix[:, rows] = spline_weights(nodes, weights, doses)
    found = view.as_shown(combine_moments(view.held, matrix))
    values = np.clip(found.values, 0, 1) if view.is_risk else found.values
    return doses[:, None], values, found.errors, found.df


def stand_apart(view: DoseView, doses: Floats) -> Bools:
    """Set heaps apart from the line. Where most doses are mass points, there is no line."""
    masses = [] if view.is_slope else view.mass_points
    if np.isin(view.grid[:, 0], [point.value for point in masses]).mean() > 0.5:
        return np.ones(len(doses), dtype=bool)
    return np.isin(doses[:, 0], [point.value for point in masses if point.heap])
