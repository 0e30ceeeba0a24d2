"""Marks and labels that all the figures share."""

import textwrap
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.text import Text

from dmlcont.arrays import Floats
from dmlcont.results.tables import escape

GREY = "0.55"
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": "small"}


@dataclass(frozen=True)
class Look:
    """What a figure shows beside the estimates."""

    alpha: float
    uniform: bool
    histogram: bool
    legend: bool


def ink() -> Any:
    """Give the colour of text, which shows on a dark theme too."""
    return matplotlib.rcParams["text.color"]


def write(text: Text, name: str, width: int = 50) -> None:
    """Show a user's name as it is, never as maths. A label that the user sets later may be."""
    text.set_text(plain(name, width))


def plain(name: str, width: int = 50) -> str:
    """Escape a user's name for matplotlib."""
    lines = textwrap.wrap(name, width)
    if matplotlib.rcParams["text.usetex"]:
        lines = [escape.latex(line) for line in lines]
    elif matplotlib.rcParams["text.parse_math"]:
        lines = [line.replace("$", r"\$") for line in lines]
    return "\n".join(lines)


def legend_name(name: str) -> str:
    """Escape a user's name for a legend, which would skip one that starts with an underscore."""
    return " " * name.startswith("_") + plain(name, 30)


def key(ax: Axes, label: str) -> str:
    """Give a legend label that is left out if the axes have it already."""
    if matplotlib.rcParams["text.usetex"]:
        label = escape.latex(label)
    return "_nolegend_" if label in ax.get_legend_handles_labels()[1] else label


def mark(ax: Axes, x: Floats, y: Floats, label: str, **style: Any) -> None:
    """Mark some points, if there are any."""
    if len(x):
        ax.plot(x, y, linestyle="none", label=key(ax, label), zorder=4, **style)


def mark_unreliable(ax: Axes, x: Floats, y: Floats, color: Any = "black") -> None:
    """Cross out the doses that are not reliable."""
    style = {"markerfacecolor": "white", "markeredgecolor": color, "markeredgewidth": 0.9}
    mark(ax, x, y, "Not reliable", marker="X", markersize=8, **style)


def mark_missing(ax: Axes, x: Floats) -> None:
    """Mark the places without an estimate on the axis itself, where no value could be read."""
    style = {"color": ink(), "transform": ax.get_xaxis_transform(), "clip_on": False}
    mark(ax, x, 0 * x, "No estimate", marker="x", **style)


def mark_reference(ax: Axes, x: Floats, y: Floats, label: str = "Reference") -> None:
    """Mark the row that is subtracted."""
    style = {"markerfacecolor": "white", "markeredgecolor": "black"}
    mark(ax, x, y, label, marker="D", markersize=6, **style)
