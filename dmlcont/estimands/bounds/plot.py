"""The bounds with their intervals, above the share that is seen."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from dmlcont.estimands.bounds.view import BoundsView
from dmlcont.estimands.curve.plots.curve import is_curve
from dmlcont.estimands.curve.plots.estimates import SHIFT, plot_estimates
from dmlcont.estimands.curve.plots.points import stand_apart
from dmlcont.estimands.curve.results.words import CurveView
from dmlcont.results import level
from dmlcont.results.plots.marks import (
    GREY,
    LEGEND,
    Look,
    ink,
    key,
    legend_name,
    mark,
    mark_missing,
    mark_reference,
    mark_unreliable,
    write,
)


def plot_bounds(view: BoundsView, ax: Axes | None, look: Look, color: Any) -> Axes:
    """Draw them on `ax`; without one, on a new figure that has the share seen below."""
    groups = [*view.groups().values()]
    colors: list[Any] = [f"C{k}" for k in range(len(groups))]
    if ax is None:
        layout: dict[str, Any] = {"height_ratios": (2, 1), "layout": "constrained"}
        ax, below = plt.subplots(2, sharex=True, figsize=(6.4, 6), **layout)[1]
        selection = CurveView.of(view.findings.of_selection(), view.info.of_selection())
        style = {"color": color} if color and not groups else {}
        plot_estimates(
            selection, below, Look(look.alpha, False, look.histogram, False), None, style
        )
        # One legend serves both panels. The first curve is everyone's.
        colors = [line.get_color() for line in below.lines if is_curve(line)][1:]
        below.set_ylabel("Share seen")
        below.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        write(ax.xaxis.label, view.info.treatments[0], width=70)
    spacing = SHIFT * np.ptp(view.findings.grid) * min(1, 4 / max(len(groups), 1))
    _draw(ax, view, look.alpha, color or (GREY if groups else "C0"), "All" if groups else "Bounds")
    for k, group in enumerate(groups):
        shift = spacing * (k - len(groups) // 2 + (k >= len(groups) // 2))
        _draw(ax, group, look.alpha, colors[k], legend_name(group.info.group), shift)
    if view.against is not None:
        ax.axhline(0, color=ink(), linewidth=0.6)
        mark_reference(ax, view.findings.grid[view.against], np.zeros(1))
    write(ax.yaxis.label, f"{view.name}, of those always seen", width=36)
    if look.legend:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, **LEGEND)
    return ax


def _draw(
    ax: Axes, view: BoundsView, alpha: float, color: Any, label: str, shift: float = 0.0
) -> None:
    """Draw a band between the bounds. Mass points get bars, as does a group that is shifted."""
    order = np.argsort(view.grid[:, 0])
    x, bounds = view.grid[order, 0] + shift, view.bounds[:, order]
    limits, interval = np.array(view.limits(alpha))[:, order], f"{level(alpha)} interval"
    apart = stand_apart(view, view.grid[order]) | bool(shift)
    known = np.pad(np.isfinite(bounds[0, ~apart]), 1)
    apart[~apart] = known[1:-1] & ~known[:-2] & ~known[2:]  # an area needs two neighbours
    if not apart.all():
        area: dict[str, Any] = {"color": color, "linewidth": 0}
        ax.fill_between(x[~apart], *bounds[:, ~apart], alpha=0.55, label=label, **area)
        ax.fill_between(x[~apart], *limits[:, ~apart], alpha=0.15, label=key(ax, interval), **area)
        ax.plot(x[~apart], bounds[:, ~apart].T, color=color, linewidth=1.1)
    if apart.any():
        ax.vlines(x[apart], *bounds[:, apart], color=color, linewidth=5, label=key(ax, label))
        ax.vlines(x[apart], *limits[:, apart], color=color, linewidth=1, label=key(ax, interval))
        for bound in bounds:
            mark(ax, x[apart], bound[apart], "_nolegend_", color=color, marker="_", markersize=9)
    flagged = view.flagged[order]
    mark_unreliable(ax, x[flagged], bounds.mean(axis=0)[flagged])
    mark_missing(ax, x[np.isnan(bounds[0])])
