"""Choose the figure that suits the grid, and name its axes."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from dmlcont.results.labels import dose_labels
from dmlcont.results.plots.contours import draw_contours
from dmlcont.results.plots.curve import draw_curve, draw_histogram, draw_legend, make_room
from dmlcont.results.plots.marks import LEGEND, under, write
from dmlcont.results.plots.points import points_of
from dmlcont.results.quantity import Quantity


def plot_estimates(
    quantity: Quantity,
    ax: Axes | None,
    alpha: float,
    uniform: bool,
    histogram: bool,
    legend: bool,
    style: dict[str, Any],
) -> Axes:
    """Draw a curve where one treatment varies along the grid, and contours where two do."""
    points = points_of(quantity, alpha)
    treatments = quantity.info.treatments
    varying = np.flatnonzero(np.ptp(points.doses, axis=0) > 0).tolist() or [0]
    if len(varying) > 2:
        raise ValueError(
            f"A plot shows one or two treatments, and {len(varying)} vary along this grid. "
            "Hold the others at one value in `grid`, or draw your own figure from tidy()."
        )
    if ax is None:
        _, ax = plt.subplots(layout="constrained")

    x_label = treatments[varying[0]]
    if fixed := [j for j in range(len(treatments)) if j not in varying]:
        (held,) = dose_labels([treatments[j] for j in fixed], points.doses[:1, fixed])
        x_label += f" (at {held})"
    write(ax.xaxis.label, x_label, width=70)

    if len(varying) == 1:
        draw_curve(ax, quantity, points, varying[0], alpha, uniform, style)
        if histogram:
            draw_histogram(ax, quantity.histograms[varying[0]])
        lower = (points.band if uniform else points.pointwise)[:, 0]
        make_room(ax, np.fmin(lower, points.values))
        write(ax.yaxis.label, quantity.name)
        if legend:
            draw_legend(ax)
    else:
        draw_contours(ax, quantity, points, varying, alpha, style)
        write(ax.yaxis.label, treatments[varying[1]])
        if legend:
            ax.legend(**(LEGEND | under(ax)))
    return ax
