"""Estimates that lie along no axis, as points with their intervals."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from dmlcont.arrays import Floats
from dmlcont.results.plots.margins import draw_legend
from dmlcont.results.plots.marks import Look, ink, mark, mark_unreliable, plain, write
from dmlcont.results.tables.precision import level
from dmlcont.results.view import View


def _draw(
    ax: Axes,
    views: Sequence[tuple[str, View]],
    alpha: float,
    bounds: Floats | None,
    style: dict[str, Any],
) -> None:
    """Draw a row for each row of each view, from the top down."""
    parts = [(q.moments.values, *q.limits(alpha), q.flagged) for _, q in views]
    values, low, high, flagged = map(np.concatenate, zip(*parts, strict=True))
    names = [
        ": ".join([name] * bool(name) + [label] * (len(q.labels) > 1 or not name))
        for name, q in views
        for label in q.labels
    ]
    rows = -np.arange(len(values), dtype=float)
    defaults: dict[str, Any] = {"linestyle": "none", "marker": "o"}
    (line,) = ax.plot(values, rows, **(defaults | style))
    ax.hlines(rows, low, high, color=line.get_color(), label=plain(f"{level(alpha)} interval"))
    if bounds is not None:
        at = bounds.ravel(), np.repeat(rows, 2)
        mark(ax, *at, "Bounds on confounding", color=ink(), marker="|", markersize=16)
    mark_unreliable(ax, values[flagged], rows[flagged])
    ax.axvline(0, color=ink(), linewidth=0.6)
    ax.set_yticks(rows, [plain(name, 25) for name in names])
    ax.set_ylim(rows[-1] - 0.7, 0.7)
    write(ax.xaxis.label, " or ".join(dict.fromkeys(q.name for _, q in views)), width=70)


def plot_points(
    views: Sequence[tuple[str, View]],
    ax: Axes | None,
    look: Look,
    bounds: Any,
    style: dict[str, Any],
) -> Axes:
    """Draw some named views, with any bounds on confounding for the first."""
    bounds = None if bounds is None else read_bounds(bounds, views[0][1])
    height = 1.6 + 0.4 * sum(len(view.labels) for _, view in views)
    size = plt.rcParams["figure.figsize"][0], height
    ax = ax or plt.subplots(layout="constrained", figsize=size)[1]
    _draw(ax, views, look.alpha, bounds, style)
    if look.legend:
        draw_legend(ax)
    return ax


def read_bounds(bounds: Any, view: View) -> Floats:
    """Return the lower and upper bounds from a frame that is about these same estimates."""
    ours = (
        isinstance(bounds, pd.DataFrame)
        and {"term", "estimate", "lower", "upper"} <= set(bounds)
        and tuple(bounds["term"]) == view.labels
        and np.allclose(bounds["estimate"], view.moments.values, atol=0, equal_nan=True)
    )
    if not ours:
        raise ValueError(
            "bounds must be what confounding_bounds() returned for these same estimates, as in "
            "fit.plot(bounds=fit.confounding_bounds())."
        )
    return bounds[["lower", "upper"]].to_numpy(dtype=float)
