"""The effects of shifts, beside the doses before and after."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from dmlcont.arrays import Floats
from dmlcont.results.plots.margins import draw_legend
from dmlcont.results.plots.marks import GREY, Look, key, plain, write
from dmlcont.results.plots.points import plot_points

HEIGHT = 0.8  # of a row, for its tallest bar
# Times today's tallest bar. A cap piles rows on one dose, which would flatten all the rest.
MOST_PILE = 1.6


def plot_shifts(views: Sequence[tuple[str, Any]], look: Look, style: dict[str, Any]) -> Axes:
    """Draw a row for each shift of each named view, and return the axes of the effects."""
    count = sum(len(view.labels) for _, view in views)
    size = 1.3 * plt.rcParams["figure.figsize"][0], 1.7 + 0.7 * count
    effects, doses = plt.subplots(1, 2, sharey=True, layout="constrained", figsize=size)[1]
    plot_points(views, effects, look, None, style)
    write(effects.xaxis.label, views[0][1].name, width=40)
    color, row = effects.lines[0].get_color(), 0
    for _, view in views:
        bins = view.findings.distributions
        for after in bins.after:
            top = max(min(after.max(), MOST_PILE * bins.before.max()), bins.before.max()) or 1
            floor = -row - HEIGHT / 2
            old, new = (floor + HEIGHT * np.minimum(v / top, 1) for v in (bins.before, after))
            today = {"fill": True, "color": GREY, "alpha": 0.5, "linewidth": 0}
            doses.stairs(old, bins.edges, baseline=floor, label=key(doses, "Today"), **today)
            label = key(doses, "Under the shift")
            doses.stairs(new, bins.edges, baseline=floor, color=color, linewidth=1.2, label=label)
            if after.max() > top:
                _label_cut_bar(doses, bins.edges, after, floor + HEIGHT, color)
            row += 1
    doses.tick_params(left=False)
    write(doses.xaxis.label, views[0][1].info.column, width=40)
    if look.legend:
        draw_legend(doses)
    return effects


def _label_cut_bar(ax: Axes, edges: Floats, shares: Floats, height: float, color: Any) -> None:
    """Say what the tallest bar holds, on the side of it that has more room."""
    k, text = shares.argmax(), plain(f"{shares.max():.0%} of rows (bar cut off)")
    on_right = 2 * k < len(shares)
    ax.annotate(
        text,
        (edges[k + on_right], height),
        (3 if on_right else -3, 0),
        textcoords="offset points",
        ha="left" if on_right else "right",
        va="top",
        fontsize="small",
        color=color,
    )
