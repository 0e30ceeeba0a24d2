"""Event studies, as points with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from dmlcont.results.intervals import limits
from dmlcont.results.plots.marks import GREY, ink, key, mark, mark_reference, mark_unreliable, write
from dmlcont.results.tables.precision import level
from dmlcont.results.view import View

MARKERS = "os^vP"
SPREAD = 0.5  # of a step, over which several studies stand side by side


def draw_events(
    ax: Axes, studies: Sequence[tuple[View, dict[str, Any]]], alpha: float, uniform: bool
) -> None:
    """Draw each study in its style, with marks on the start and on the base period."""
    about = studies[0][0].info.rollout
    assert about
    times = np.unique([*about.events, *about.bases])
    step = np.diff(times).min() if len(times) > 1 else 1.0
    for k, (view, style) in enumerate(studies):
        x = view.grid[:, 0] + SPREAD * step * ((k + 0.5) / len(studies) - 0.5)
        y, earlier = view.moments.values, sum(line.get_gid() == __name__ for line in ax.lines)
        defaults: dict[str, Any] = {"linestyle": "none", "markersize": 4.5, "gid": __name__}
        defaults |= {"marker": MARKERS[earlier % len(MARKERS)], "zorder": 3}
        (line,) = ax.plot(x, y, **(defaults | normalize_kwargs(style, Line2D)))
        color, label = line.get_color(), key(ax, f"{level(alpha)} pointwise interval")
        ax.vlines(x, *limits(view, alpha), color=color, linewidth=2, label=label)
        if uniform:
            label = key(ax, f"{level(alpha)} uniform band")
            band = limits(view, alpha, uniform=True)
            ax.vlines(x, *band, color=color, linewidth=0.7, label=label)
        mark_unreliable(ax, x[view.flagged], y[view.flagged], color if earlier else "black")
        missing, on_axis = x[np.isnan(y)], ax.get_xaxis_transform()
        height = np.full(len(missing), 0.03)
        mark(ax, missing, height, "No estimate", marker="x", color=ink(), transform=on_axis)
    mark_reference(ax, np.array(about.bases), np.zeros(len(about.bases)), "Base period")
    ax.axhline(0, color=ink(), linewidth=0.6, zorder=1)
    ax.axvline(-step / 2, color=GREY, linestyle="--", linewidth=1, label=key(ax, "Start"), zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=not np.any(times % 1)))
    counted = about.step.capitalize() or f"Time ({about.time})"
    write(ax.xaxis.label, f"{counted} since the start", width=70)
    write(ax.yaxis.label, " or ".join(dict.fromkeys(view.name for view, _ in studies)))
