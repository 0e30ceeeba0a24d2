"""Estimates along one treatment, with their intervals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.patches import StepPatch

from dmlcont.arrays import Bools, Floats
from dmlcont.inference.findings import Histogram
from dmlcont.results.plots.marks import (
    GREY,
    LEGEND,
    ink,
    key,
    mark,
    mark_reference,
    mark_unreliable,
    under,
)
from dmlcont.results.plots.points import Points
from dmlcont.results.tables.precision import level
from dmlcont.results.view import View

# Curves on the same axes differ in more than colour, so that they survive a greyscale print.
_STYLES = (("-", "o"), ("--", "s"), ("-.", "^"), ((0, (4, 1, 1, 1, 1, 1)), "v"))
_HISTOGRAM_HEIGHT = 0.12  # as a share of the axes
_CURVE, _HISTOGRAM = "dmlcont-curve", "dmlcont-histogram"


def draw_curve(
    ax: Axes,
    view: View,
    points: Points,
    column: int,
    alpha: float,
    uniform: bool,
    style: dict[str, Any],
    shift: float = 0.0,
) -> Line2D:
    """Draw the estimates, their intervals, and marks on the doses that need care.

    Points that stand apart are moved by `shift`, so that several curves' do not hide one another.
    """
    x, y = points.doses[:, column] + shift * points.apart, points.values
    joined, apart = points.where(~points.apart), points.where(points.apart)
    earlier = sum(map(_is_curve, ax.lines))
    linestyle, marker = _STYLES[earlier % len(_STYLES)]
    marked = joined.on_grid if joined.on_grid.sum() <= 30 else _alone(joined.values)
    defaults: dict[str, Any] = {
        "linestyle": linestyle if len(joined.values) else "none",
        "marker": marker,
        "markersize": 3.5,
        "markevery": marked.tolist() or None,
        "gid": f"{_CURVE}-{earlier}",
        "zorder": 3,
    }
    (line,) = ax.plot(
        x[~points.apart], joined.values, **(defaults | normalize_kwargs(style, Line2D))
    )
    if view.has_errors and len(joined.values):
        _draw_intervals(ax, x[~points.apart], joined, line.get_color(), level(alpha), uniform)
    if len(apart.values):
        _draw_apart(
            ax, x[points.apart], apart, line, level(alpha), uniform, bool(len(joined.values))
        )
    if not view.is_level:
        ax.axhline(0, color=ink(), linewidth=0.6, zorder=2)

    missing = np.isnan(y)
    mark_reference(ax, x[points.reference], y[points.reference])
    edge = line.get_color() if earlier else "black"  # says whose it is, among several curves
    mark_unreliable(ax, x[points.unreliable], y[points.unreliable], edge)
    # Without a value to stand at, these sit just above the axis.
    height = np.full(missing.sum(), 0.03)
    on_axis = ax.get_xaxis_transform()
    mark(ax, x[missing], height, "No estimate", marker="x", color=ink(), transform=on_axis)
    ax.update_datalim(np.column_stack([x, np.zeros_like(x)]), updatey=False)
    ax.autoscale_view()
    return line


def draw_bounds(ax: Axes, x: Floats, bounds: Floats, apart: Bools, color: Any) -> None:
    """Draw the lower and upper bounds (m, 2) on confounding."""
    style: dict[str, Any] = {"color": color, "linewidth": 1.1, "linestyle": (0, (6, 2))}
    for bound in bounds.T:
        ax.plot(x[~apart], bound[~apart], label=key(ax, "Bounds on confounding"), **style)
        mark(ax, x[apart], bound[apart], "_nolegend_", color=color, marker="_", markersize=16)


def draw_histogram(ax: Axes, histogram: Histogram) -> None:
    """Draw the dose's distribution along the bottom, once, without widening the axes."""
    if _has_histogram(ax):
        return
    heights = histogram.shares / np.diff(histogram.edges)
    left, right = sorted(ax.get_xlim())
    in_view = (histogram.edges[1:] > left) & (histogram.edges[:-1] < right)
    if tallest := heights[in_view].max(initial=0):
        patch = StepPatch(
            _HISTOGRAM_HEIGHT * heights / tallest,
            histogram.edges,
            facecolor=GREY,
            alpha=0.35,
            linewidth=0,
            transform=ax.get_xaxis_transform(),
            label="Distribution of the dose",
            gid=_HISTOGRAM,
            zorder=0.5,
        )
        ax.add_artist(patch)


def make_room(ax: Axes, drawn: Floats) -> None:
    """Leave room for the histogram under the numbers `drawn`, also when the axes rescale later."""
    drawn = drawn[np.isfinite(drawn)]
    if len(drawn) and _has_histogram(ax) and ax.get_yscale() == "linear":
        floor = drawn.min() - 1.25 * _HISTOGRAM_HEIGHT * (ax.dataLim.y1 - drawn.min())
        ax.update_datalim([(0, floor)], updatex=False)
        ax.autoscale_view()


def draw_legend(ax: Axes) -> None:
    """List the named curves first, and keep the legend off the histogram."""
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    if ordered := sorted(entries, key=lambda entry: not _is_curve(entry[0])):
        above = (0, _HISTOGRAM_HEIGHT, 1, 1 - _HISTOGRAM_HEIGHT) if _has_histogram(ax) else None
        # Bands and bars fill the axes, so under them is the one place that hides nothing.
        placing = under(ax)
        ax.legend(*zip(*ordered, strict=True), **(LEGEND | {"bbox_to_anchor": above} | placing))


def _is_curve(artist: Any) -> bool:
    return isinstance(artist, Line2D) and str(artist.get_gid()).startswith(_CURVE)


def _has_histogram(ax: Axes) -> bool:
    return any(patch.get_gid() == _HISTOGRAM for patch in ax.patches)


def _draw_intervals(
    ax: Axes, x: Floats, points: Points, color: Any, confidence: str, uniform: bool
) -> None:
    label = key(ax, f"{confidence} pointwise interval")
    ax.fill_between(x, *points.pointwise.T, color=color, alpha=0.2, linewidth=0, label=label)
    # An area needs two neighbouring doses, so a dose on its own gets bars.
    alone = _alone(points.values)
    if alone.any():
        ax.vlines(x[alone], *points.pointwise[alone].T, color=color, alpha=0.3, linewidth=6)
    if uniform and len(x) > 1:
        for limit in points.band.T:
            label = key(ax, f"{confidence} uniform band")
            ax.plot(x, limit, color=color, linestyle=":", linewidth=1.1, label=label)
            mark(ax, x[alone], limit[alone], "_nolegend_", color=color, marker="_")


def _draw_apart(
    ax: Axes, x: Floats, points: Points, line: Line2D, confidence: str, uniform: bool, named: bool
) -> None:
    """Draw mass points, each with a bar for its interval. Without a line, they need no name."""
    color, label = line.get_color(), "Mass point" if named else "_nolegend_"
    mark(ax, x, points.values, label, color=color, marker=line.get_marker(), markersize=5.5)
    if np.isfinite(points.pointwise).any():
        label = "_nolegend_" if named else key(ax, f"{confidence} pointwise interval")
        ax.vlines(x, *points.pointwise.T, color=color, linewidth=1.6, label=label)
        for limit in points.band.T if uniform else ():
            label = "_nolegend_" if named else f"{confidence} uniform band"
            mark(ax, x, limit, label, color=color, marker="_", markersize=5)


def _alone(values: Floats) -> Bools:
    """Find the estimates that have no estimate on either side."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
