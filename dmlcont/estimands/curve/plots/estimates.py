"""Choose the figure that suits the estimates, and name its axes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from dmlcont.arrays import Floats
from dmlcont.estimands.curve.plots.contours import draw_contours
from dmlcont.estimands.curve.plots.curve import draw_bounds, draw_curve, is_curve
from dmlcont.estimands.curve.plots.points import Points, points_of
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results import dose_labels
from dmlcont.results.plots.margins import draw_histogram, draw_legend
from dmlcont.results.plots.marks import GREY, Look, ink, legend_name, write
from dmlcont.results.plots.points import read_bounds

SHIFT = 0.012  # between several curves' bars, as a share of the grid's range
LOPSIDED = 10  # an upper limit, as a multiple of its estimate


@dataclass(frozen=True)
class _Series:
    view: DoseView
    points: Points
    style: dict[str, Any]
    is_backdrop: bool = False  # everyone's curve behind the groups', without its intervals


def plot_estimates(
    view: DoseView, ax: Axes | None, look: Look, bounds: Any, style: dict[str, Any]
) -> Axes:
    """Draw curves where one treatment varies along the grid, and contours where two do."""
    limits = None if bounds is None else read_bounds(bounds, view)
    series = _series(view, look.alpha, style)
    if view.is_fit and view.info.groups and len(_varying(series)) == 1:
        series = _series(view, look.alpha, {"label": "All", "color": GREY, "marker": ""} | style)
        series[0] = replace(series[0], is_backdrop=True)
        for group in view.groups().values():
            series += _series(group, look.alpha, {"label": legend_name(group.info.group)})
    return _plot(series, ax, look, limits)


def plot_together(results: Sequence[tuple[str, DoseView]], ax: Axes | None, look: Look) -> Axes:
    """Draw several results on the same axes."""
    each = (_series(view, look.alpha, {"label": legend_name(name)}) for name, view in results)
    return _plot([one for series in each for one in series], ax, look, None)


def _series(view: DoseView, alpha: float, style: dict[str, Any]) -> list[_Series]:
    """List the curves that some estimates make up: differences have one for each group."""
    found, curves = [], view.index.rows_by_group()
    for rows in curves:
        named = dict(style)
        if view.index.by and (len(curves) > 1 or "label" not in style):
            group = legend_name(f"{view.index.by}={view.index.levels[rows[0]]}")
            named["label"] = f"{style['label']}: {group}" if "label" in style else group
        found.append(_Series(view, points_of(view, rows, alpha), named))
    return found


def _varying(series: Sequence[_Series]) -> list[int]:
    doses = np.vstack([series[0].view.grid, *(each.points.doses for each in series)])
    return np.flatnonzero(np.ptp(doses, axis=0) > 0).tolist() or [0]


def _plot(series: Sequence[_Series], ax: Axes | None, look: Look, bounds: Floats | None) -> Axes:
    first, varying = series[0], _varying(series)
    treatments = first.view.index.axes
    if len(varying) > 2:
        raise ValueError(
            f"A plot shows one or two treatments, and {len(varying)} vary along this grid. "
            "Hold the others at one value in `grid`, or draw your own figure from tidy()."
        )
    if len(varying) == 2 and (len(series) > 1 or bounds is not None):
        raise ValueError(
            "Contours of a joint dose cannot show bounds, or several results at once. Hold one "
            "treatment at one value in `grid`, or plot each result alone."
        )
    ax = ax or plt.subplots(layout="constrained")[1]
    x_label = " or ".join(dict.fromkeys(s.view.axis_label(treatments[varying[0]]) for s in series))
    if fixed := [j for j in range(len(treatments)) if j not in varying]:
        (held,) = dose_labels([treatments[j] for j in fixed], first.view.grid[:1, fixed])
        x_label += f" (at {held})"
    write(ax.xaxis.label, x_label, width=70)

    if len(varying) == 1:
        _draw_curves(ax, series, varying[0], look, bounds)
    else:
        style = {key: value for key, value in first.style.items() if key != "label"}
        draw_contours(ax, first.view, first.points, varying, look.alpha, style)
        write(ax.yaxis.label, treatments[varying[1]])
        if look.legend:
            draw_legend(ax)
    return ax


def _log_axis(ax: Axes) -> None:
    """Make a halving as long as a doubling, with ticks that read as plain numbers."""
    ax.set_yscale("log")
    ax.autoscale_view()
    low, high = ax.get_ylim()
    if high < 6 * low:  # too narrow for powers of ten
        ax.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif high < 20 * low:  # 1, 2 and 5 could leave only two ticks
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    elif high < 1000 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(NullLocator())


def _draw_curves(
    ax: Axes, series: Sequence[_Series], column: int, look: Look, bounds: Floats | None
) -> None:
    first, count = series[0].view, sum(not each.is_backdrop for each in series)
    spacing, place = SHIFT * np.ptp(first.grid[:, column]) * min(1, 4 / count), 0
    for each in series:
        # Several ribbons would hide one another, and could not be told apart in grey.
        shift = 0.0 if each.is_backdrop else spacing * (place - (count - 1) / 2)
        place += not each.is_backdrop
        intervals: Any = "none" if each.is_backdrop else "bars" if len(series) > 1 else "ribbon"
        points, uniform = each.points, look.uniform and len(series) == 1
        line = draw_curve(
            ax, each.view, points, column, look.alpha, uniform, each.style, shift, intervals
        )
        if each.view is first and bounds is not None:
            points = points.where(points.on_grid & ~(points.reference & points.apart))
            limits = np.where(points.reference[:, None], 0, bounds[points.rows])
            color = ink() if len(series) == 1 else line.get_color()
            draw_bounds(ax, points.doses[:, column] + shift, limits, points.apart, color)
    # Limits that come from logs may be so lopsided that they would flatten the curve.
    is_lopsided = any((s.points.pointwise[:, 1] > LOPSIDED * s.points.values).any() for s in series)
    if first.is_ratio or (is_lopsided and all(s.view.quantity.in_logs for s in series)):
        _log_axis(ax)
    if look.histogram:
        histogram = first.findings.histograms[column]
        draw_histogram(ax, histogram.edges, histogram.shares)
    write(ax.yaxis.label, " or ".join(dict.fromkeys(each.view.name for each in series)))
    if look.legend:
        draw_legend(ax, first=is_curve)
