"""Event studies, as points with their intervals."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dmlcont.arrays import Floats
from dmlcont.did.data.rollout import RolloutInfo
from dmlcont.did.words import event_step
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results import level
from dmlcont.results.plots.margins import draw_legend
from dmlcont.results.plots.marks import (
    GREY,
    Look,
    ink,
    key,
    mark_missing,
    mark_reference,
    mark_unreliable,
    write,
)

MARKERS = "os^vP"
SPREAD = 0.5  # of a step, over which several studies stand side by side
LETTER = 0.75  # of the font's size: its width, with room for what the legend takes of the height


def plot_events(
    studies: Sequence[tuple[DoseView, dict[str, Any]]],
    about: RolloutInfo,
    ax: Axes | None,
    look: Look,
) -> Axes:
    """Draw each study in its style, with marks on the start and on the base period."""
    ax = ax or plt.subplots(layout="constrained")[1]
    times = np.unique([*about.events, *about.bases])
    step = np.diff(times).min() if len(times) > 1 else 1.0
    for k, (view, style) in enumerate(studies):
        x = view.grid[:, 0] + SPREAD * step * ((k + 0.5) / len(studies) - 0.5)
        y, earlier = view.moments.values, sum(line.get_gid() == __name__ for line in ax.lines)
        defaults: dict[str, Any] = {"linestyle": "none", "markersize": 4.5, "gid": __name__}
        defaults |= {"marker": MARKERS[earlier % len(MARKERS)], "zorder": 3}
        (line,) = ax.plot(x, y, **(defaults | normalize_kwargs(style, Line2D)))
        color = line.get_color()
        _draw_intervals(ax, view, x, color, look.alpha, look.uniform)
        mark_unreliable(ax, x[view.flagged], y[view.flagged], color if earlier else "black")
        mark_missing(ax, x[np.isnan(y)])
    mark_reference(ax, np.array(about.bases), np.zeros(len(about.bases)), "Base period")
    ax.axhline(0, color=ink(), linewidth=0.6, zorder=1)
    ax.axvline(-step / 2, color=GREY, linestyle="--", linewidth=1, label=key(ax, "Start"), zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=not np.any(times % 1)))
    counted = event_step(about).capitalize() or f"Time ({about.time})"
    write(ax.xaxis.label, f"{counted} since the start", width=70)
    names = " or ".join(dict.fromkeys(view.name for view, _ in studies))
    write(ax.yaxis.label, names, width=_letters_along(ax))
    if look.legend:
        draw_legend(ax)
    return ax


def _letters_along(ax: Axes) -> int:
    """Count the letters that fit beside the axes, so that a long name stays on the page."""
    points = ax.bbox.height / ax.figure.dpi * 72
    return max(int(points / (LETTER * float(ax.yaxis.label.get_fontsize()))), 15)


def _draw_intervals(
    ax: Axes, view: DoseView, x: Floats, color: Any, alpha: float, uniform: bool
) -> None:
    """Draw them all, but let only the reliable ones set the scale, if there are any."""
    scaled = ~view.flagged if (view.errors[~view.flagged] > 0).any() else np.ones(len(x), bool)
    kinds = [("pointwise interval", 2.0, False), *[("uniform band", 0.7, True)] * uniform]
    for name, width, is_band in kinds:
        ends = np.stack([np.column_stack([x, y]) for y in view.limits(alpha, uniform=is_band)], 1)
        label = key(ax, f"{level(alpha)} {name}")
        bars = LineCollection(list(ends), colors=color, linewidths=width, label=label)
        ax.add_collection(bars, autolim=False)
        ax.update_datalim(ends[scaled].reshape(-1, 2))
    ax.autoscale_view()
