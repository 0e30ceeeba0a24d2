"""Average effects, as points with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from dmlcont.arrays import Floats
from dmlcont.results.intervals import limits
from dmlcont.results.plots.marks import ink, mark, mark_unreliable, plain, write
from dmlcont.results.tables.precision import level
from dmlcont.results.view import View


def draw_averages(
    ax: Axes,
    averages: Sequence[tuple[str, View]],
    alpha: float,
    bounds: Floats | None,
    style: dict[str, Any],
) -> None:
    """Draw a row for each result and treatment, from the top down."""
    parts = [(q.moments.values, *limits(q, alpha), q.flagged) for _, q in averages]
    values, low, high, flagged = map(np.concatenate, zip(*parts, strict=True))
    names = [
        ": ".join([name] * bool(name) + [label] * (len(q.labels) > 1 or not name))
        for name, q in averages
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
    write(ax.xaxis.label, " or ".join(dict.fromkeys(q.name for _, q in averages)), width=70)
