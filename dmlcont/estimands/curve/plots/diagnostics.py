"""Overlap and balance along the grid."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dmlcont.arrays import Floats
from dmlcont.estimands.curve.findings import Balance, Histogram
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results.plots.marks import GREY, LEGEND, ink, legend_name, mark, mark_unreliable, write


def plot_diagnostics(curve: DoseView) -> Figure:
    """Draw the doses' distributions, the sample size, the overlap and the balance."""
    treatments, findings = curve.info.treatments, curve.findings
    diagnostics, named = findings.diagnostics, bool(findings.balance and findings.balance.names)
    figure = plt.figure(figsize=(9, 3.2 * (2 + named)), layout="constrained")
    cells = figure.add_gridspec(2 + named, 2)
    corner = cells[0, 0].subgridspec(len(treatments), 1)
    for j, name in enumerate(treatments):
        ax = figure.add_subplot(corner[j])
        _draw_distribution(ax, findings.histograms[j], np.unique(curve.grid[:, j]))
        write(ax.xaxis.label, curve.axis_label(name))
        if j == 0:
            _finish(ax, "Distribution of the dose")

    if findings.balance and named:
        _draw_covariates(figure.add_subplot(cells[2, :]), curve, findings.balance)

    size, overlap, balance = (figure.add_subplot(cells[cell]) for cell in (1, 2, 3))
    _draw_pair(size, curve, {"In the window": diagnostics.n_local, "Effective": diagnostics.ess})
    size.set_ylabel("Rows")
    _finish(size, "Sample size")

    shares = {
        "Largest row's share of the weight": diagnostics.max_weight,
        "Rows with almost no chance of the dose": diagnostics.floored,
    }
    _draw_pair(overlap, curve, shares)
    overlap.yaxis.set_major_formatter(_percent)
    _finish(overlap, "Overlap")

    gaps = {
        "Before weighting": diagnostics.imbalance_before,
        "After weighting": diagnostics.imbalance,
    }
    _draw_pair(balance, curve, gaps)
    balance.set_ylabel("Largest standardised difference")
    _finish(balance, "Covariate balance")
    return figure


def _draw_distribution(ax: Axes, histogram: Histogram, doses: Floats) -> None:
    ax.stairs(histogram.shares, histogram.edges, fill=True, color=GREY, alpha=0.5)
    on_axis = {"transform": ax.get_xaxis_transform(), "color": ink()}
    mark(ax, doses, np.full(len(doses), 0.03), "Grid", marker="|", markersize=8, **on_axis)
    ax.yaxis.set_major_formatter(_percent)
    ax.set_ylabel("Share of rows")


def _draw_pair(ax: Axes, curve: DoseView, series: dict[str, np.ndarray]) -> None:
    """Draw a diagnostic, the second of `series`, with the first in grey for comparison."""
    joint, x = curve.grid.shape[1] > 1, _positions(curve)
    order = np.argsort(x)
    styles: tuple[dict[str, Any], ...] = (
        {"color": GREY, "linestyle": "none" if joint else "--", "marker": "s", "fillstyle": "none"},
        {"color": "C0", "linestyle": "none" if joint else "-", "marker": "o"},
    )
    for (label, values), style in zip(series.items(), styles, strict=True):
        if np.isfinite(values).any():
            ax.plot(x[order], values[order], label=label, markersize=3.5, clip_on=False, **style)
    if ax.lines:
        mark_unreliable(ax, x[~curve.reliable], values[~curve.reliable])
        ax.set_ylim(0, 1.4 * ax.dataLim.y1 or 1)  # room for the legend
    else:
        ax.text(0.5, 0.5, "Does not apply to this fit", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
    _name_doses(ax, curve)


def _draw_covariates(ax: Axes, curve: DoseView, balance: Balance) -> None:
    """Draw the gaps of the covariates that most predict the dose."""
    x = _positions(curve)
    order, linestyle = np.argsort(x), "none" if curve.grid.shape[1] > 1 else "-"
    for name, share, gaps, marker in zip(
        balance.names, balance.explained, balance.after.T, "os^vD", strict=False
    ):
        label = legend_name(f"{name} ({share:.0%})")
        ax.plot(
            x[order], gaps[order], label=label, marker=marker, markersize=3.5, linestyle=linestyle
        )
    ax.axhline(0, color=ink(), linewidth=0.6)
    ax.set_ylabel("Standardised difference")
    _name_doses(ax, curve)
    weighted = "" if np.isnan(curve.findings.diagnostics.floored).all() else ", after weighting"
    _finish(ax, f"The covariates that most predict the dose{weighted}")
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.35 * (high - low))  # room for the legend
    title = "In parentheses, the share of the dose that it explains"
    ax.legend(title=title, title_fontsize="small", loc="upper center", ncols=3, **LEGEND)


def _positions(curve: DoseView) -> Floats:
    """Place the doses. Joint ones have no order, so they stand side by side, unconnected."""
    return np.arange(len(curve.grid), dtype=float) if curve.grid.shape[1] > 1 else curve.grid[:, 0]


def _name_doses(ax: Axes, curve: DoseView) -> None:
    if joint := curve.grid.shape[1] > 1:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    write(
        ax.xaxis.label, "Row of the grid" if joint else curve.axis_label(curve.info.treatments[0])
    )


def _percent(share: float, position: float) -> str:
    return f"{100 * share:g}%"


def _finish(ax: Axes, title: str) -> None:
    ax.set_title(title, loc="left", fontsize="medium", fontweight="bold")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(**LEGEND)
