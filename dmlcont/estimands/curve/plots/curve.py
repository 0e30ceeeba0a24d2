"""Estimates along one treatment, with their intervals."""

from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D

from dmlcont.arrays import Bools, Floats
from dmlcont.estimands.curve.plots.points import Points
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results import level
from dmlcont.results.plots.marks import (
    ink,
    key,
    mark,
    mark_missing,
    mark_reference,
    mark_unreliable,
)

# Curves on the same axes differ in more than colour, so that they survive a greyscale print.
_LINES = ("-", "--", "-.", (0, (4, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MARKERS = "os^vDP*"
_CURVE = "dmlcont-curve"


class _Names(NamedTuple):
    interval: str
    band: str


def draw_curve(
    ax: Axes,
    view: DoseView,
    points: Points,
    column: int,
    alpha: float,
    uniform: bool,
    style: dict[str, Any],
    shift: float = 0.0,
    intervals: Literal["ribbon", "bars", "none"] = "ribbon",
) -> Line2D:
    """Draw the estimates, their intervals, and marks on the doses that need care.

    It is moved by `shift`, so that several curves' bars do not hide one another.
    """
    x, y = points.doses[:, column] + shift, points.values
    joined, apart = points.where(~points.apart), points.where(points.apart)
    earlier = sum(map(is_curve, ax.lines))
    linestyle, marker = _LINES[earlier % len(_LINES)], _MARKERS[earlier % len(_MARKERS)]
    marked = joined.on_grid if joined.on_grid.sum() <= 30 else _alone(joined.values)
    defaults: dict[str, Any] = {
        "linestyle": linestyle if len(joined.values) else "none",
        "marker": marker,
        "markersize": 4.5 if intervals == "bars" else 3.5,
        "markevery": marked.tolist() or None,
        "markerfacecolor": "white" if earlier % 2 else "auto",
        "gid": f"{_CURVE}-{earlier}",
        "zorder": 3,
    }
    (line,) = ax.plot(
        x[~points.apart], joined.values, **(defaults | normalize_kwargs(style, Line2D))
    )
    kind = "interval, on average" if view.is_smoothed else "pointwise interval"
    names = _Names(f"{level(alpha)} {kind}", f"{level(alpha)} uniform band")
    if view.has_errors and len(joined.values) and intervals == "ribbon":
        _draw_intervals(ax, x[~points.apart], joined, line.get_color(), names, uniform)
    elif view.has_errors and len(joined.values) and intervals == "bars":
        _draw_bars(ax, x[~points.apart], joined, line.get_color(), key(ax, names.interval))
    if len(apart.values):
        if intervals == "none":
            apart = replace(apart, pointwise=np.nan * apart.pointwise)
        _draw_apart(ax, x[points.apart], apart, line, names, uniform, bool(len(joined.values)))
    if not view.is_level:
        ax.axhline(view.null, color=ink(), linewidth=0.6, zorder=2)

    missing = np.isnan(y)
    mark_reference(ax, x[points.reference], y[points.reference])
    edge = line.get_color() if earlier else "black"  # says whose it is, among several curves
    mark_unreliable(ax, x[points.unreliable], y[points.unreliable], edge)
    mark_missing(ax, x[missing])
    ax.update_datalim(np.column_stack([x, np.zeros_like(x)]), updatey=False)
    ax.autoscale_view()
    return line


def draw_bounds(ax: Axes, x: Floats, bounds: Floats, apart: Bools, color: Any) -> None:
    """Draw the lower and upper bounds (m, 2) on confounding."""
    style: dict[str, Any] = {"color": color, "linewidth": 1.1, "linestyle": (0, (6, 2))}
    for bound in bounds.T:
        ax.plot(x[~apart], bound[~apart], label=key(ax, "Bounds on confounding"), **style)
        mark(ax, x[apart], bound[apart], "_nolegend_", color=color, marker="_", markersize=16)


def is_curve(artist: Any) -> bool:
    """Tell a curve's own line, which a legend lists first."""
    return isinstance(artist, Line2D) and str(artist.get_gid()).startswith(_CURVE)


def _draw_bars(ax: Axes, x: Floats, points: Points, color: Any, label: str) -> None:
    on_grid = points.on_grid
    ax.vlines(x[on_grid], *points.pointwise[on_grid].T, color=color, linewidth=0.9, label=label)


def _draw_intervals(
    ax: Axes, x: Floats, points: Points, color: Any, names: _Names, uniform: bool
) -> None:
    label = key(ax, names.interval)
    ax.fill_between(x, *points.pointwise.T, color=color, alpha=0.2, linewidth=0, label=label)
    # An area needs two neighbouring doses, so a dose on its own gets bars.
    alone = _alone(points.values)
    if alone.any():
        ax.vlines(x[alone], *points.pointwise[alone].T, color=color, alpha=0.3, linewidth=6)
    if uniform and len(x) > 1:
        for limit in points.band.T:
            label = key(ax, names.band)
            ax.plot(x, limit, color=color, linestyle=":", linewidth=1.1, label=label)
            mark(ax, x[alone], limit[alone], "_nolegend_", color=color, marker="_")


def _draw_apart(
    ax: Axes, x: Floats, points: Points, line: Line2D, names: _Names, uniform: bool, named: bool
) -> None:
    """Draw mass points, each with a bar for its interval. Without a line, they need no name."""
    # The reference's mark hides its point, so a key would seem to name the dots on the line.
    is_shown = named and not points.reference.all()
    color, label = line.get_color(), "Mass point" if is_shown else "_nolegend_"
    mark(
        ax,
        x,
        points.values,
        label,
        color=color,
        marker=line.get_marker(),
        markersize=5.5,
        markerfacecolor=line.get_markerfacecolor(),
    )
    if np.isfinite(points.pointwise).any():
        label = "_nolegend_" if named else key(ax, names.interval)
        ax.vlines(x, *points.pointwise.T, color=color, linewidth=1.6, label=label)
        for limit in points.band.T if uniform else ():
            label = "_nolegend_" if named else names.band
            mark(ax, x, limit, label, color=color, marker="_", markersize=5)


def _alone(values: Floats) -> Bools:
    """Find the estimates that have no estimate on either side."""
    known = np.pad(np.isfinite(values), 1)
    return known[1:-1] & ~known[:-2] & ~known[2:]
