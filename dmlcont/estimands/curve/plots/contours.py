"""Estimates over two treatments."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.contour import ContourSet
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from dmlcont.arrays import Floats
from dmlcont.estimands.curve.plots.points import Points
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results import level
from dmlcont.results.plots.marks import mark, mark_reference, mark_unreliable, write

# Calls that draw a surface's filled contours and its contour lines.
_Painters = tuple[Callable[..., Any], Callable[..., Any]]


def draw_contours(
    ax: Axes,
    view: DoseView,
    points: Points,
    columns: list[int],
    alpha: float,
    style: dict[str, Any],
) -> None:
    """Draw contours between the grid's points, or colour the points where they span no area."""
    x, y = points.doses[:, columns].T
    z = points.values
    ax.use_sticky_edges = False  # a margin, so that marks on the border are whole
    painters = _on_lattice(ax, x, y, z) if _is_crossed(x, y) else _on_triangles(ax, x, y, z)
    if painters is None:
        colours = ax.scatter(x, y, c=z, s=250, cmap=style.get("cmap"))
        bar = ax.figure.colorbar(colours, ax=ax)
    else:
        fill, outline = painters
        round_levels = MaxNLocator(9, steps=[1, 2, 5, 10]).tick_values(np.nanmin(z), np.nanmax(z))
        colours = fill(**({"levels": round_levels} | style))
        bar = ax.figure.colorbar(colours, ax=ax)
        lines = outline(levels=colours.levels, colors="black", linewidths=0.5, linestyles="solid")
        _number_lines(ax, lines, bar.formatter.format_ticks(lines.levels), points.doses[:, columns])
        if not view.is_level and np.nanmin(z) < view.null < np.nanmax(z):
            outline(levels=[view.null], colors="black", linewidths=1.6)
    write(bar.ax.yaxis.label, view.name)
    _mark_points(ax, view, points, x, y, level(alpha))


def _number_lines(ax: Axes, lines: ContourSet, texts: list[str], doses: Floats) -> None:
    """Write each level on its line, for greyscale, as far as can be from marks and other text."""
    span = np.ptp(doses, axis=0)
    taken = doses
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for text, path in zip(texts, lines.get_paths(), strict=True):
        vertices = np.asarray(path.vertices)
        if len(vertices) < 2:
            continue
        midpoints = (vertices[1:] + vertices[:-1]) / 2
        places = midpoints[np.asarray(path.codes)[1:] != path.MOVETO]
        clearance = np.linalg.norm((places[:, None] - taken) / span, axis=2).min(axis=1)
        x, y = places[clearance.argmax()]
        ax.text(x, y, text, ha="center", va="center", size="x-small", c="black", path_effects=halo)
        taken = np.vstack([taken, (x, y)])


def _mark_points(
    ax: Axes, view: DoseView, points: Points, x: Floats, y: Floats, confidence: str
) -> None:
    missing = np.isnan(points.values)
    plain = ~(missing | points.unreliable | points.reference)
    if view.is_level or not view.has_errors:
        groups = [(plain, "Dose of the grid", "white")]
    else:
        clear = (points.pointwise[:, 0] > view.null) | (points.pointwise[:, 1] < view.null)
        null = "one" if view.is_ratio else "zero"
        groups = [
            (plain & clear, f"{confidence} interval excludes {null}", "black"),
            (plain & ~clear, f"{confidence} interval includes {null}", "white"),
        ]
    for rows, label, face in groups:
        dot = {"marker": "o", "markersize": 5, "markeredgecolor": "0.4", "markerfacecolor": face}
        mark(ax, x[rows], y[rows], label, **dot)
    mark_reference(ax, x[points.reference], y[points.reference])
    mark_unreliable(ax, x[points.unreliable], y[points.unreliable])
    mark(ax, x[missing], y[missing], "No estimate", marker="x", color="0.4")


def _is_crossed(x: Floats, y: Floats) -> bool:
    """Tell whether the points fill most of the crossing of their values."""
    return 2 * len(x) > len(np.unique(x)) * len(np.unique(y))


def _on_lattice(ax: Axes, x: Floats, y: Floats, z: Floats) -> _Painters | None:
    """Contour a crossed grid, leaving blank what is missing from it."""
    (xs, column), (ys, row) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    table = np.full((len(ys), len(xs)), np.nan)
    table[row, column] = z
    known = np.isfinite(table).astype(int)
    corners = known[:-1, :-1] + known[1:, :-1] + known[:-1, 1:] + known[1:, 1:]
    if corners.max() < 3 or np.nanmin(z) == np.nanmax(z):
        return None
    surface = (xs, ys, np.ma.masked_invalid(table))
    return (
        partial(ax.contourf, *surface, corner_mask=True),
        partial(ax.contour, *surface, corner_mask=True),
    )


def _on_triangles(ax: Axes, x: Floats, y: Floats, z: Floats) -> _Painters | None:
    """Contour scattered points, leaving blank the triangles that touch a NaN."""
    # Triangulate on a common scale, so that the picture does not depend on units.
    scaled = np.array([(axis - axis.mean()) / axis.std() for axis in (x, y)])
    if np.linalg.matrix_rank(scaled, tol=1e-6) < 2:
        return None
    triangles = Triangulation(scaled[0], scaled[1]).triangles
    blank = np.isnan(z[triangles]).any(axis=1)
    if blank.all() or np.nanmin(z) == np.nanmax(z):
        return None
    surface = (Triangulation(x, y, triangles, blank), np.nan_to_num(z, nan=float(np.nanmean(z))))
    return partial(ax.tricontourf, *surface), partial(ax.tricontour, *surface)
