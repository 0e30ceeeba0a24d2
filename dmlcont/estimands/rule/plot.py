"""A rule's tree, drawn from left to right."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from dmlcont.results.plots.marks import GREY, ink, plain

WIDTH = 22  # of a box, in characters
TINT = 0.2  # of the colour in a leaf's box


def plot_tree(nodes: pd.DataFrame, verdict: str, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Draw `Node.layout`. `style` may give the leaves' color, and properties of the text."""
    levels, rows = nodes.level.max() + 1, nodes.leaf.sum()
    if ax is None:
        size = max(2.1 * levels, 6), 1.1 + 0.85 * rows
        ax = plt.subplots(layout="constrained", figsize=size)[1]
    style, paper = {"fontsize": "small", **style}, to_rgb(ax.get_facecolor())
    color = to_rgb(style.pop("color", "C0"))
    tint = tuple(TINT * own + (1 - TINT) * other for own, other in zip(color, paper, strict=True))
    for node in nodes.to_dict("records"):
        x, y, is_leaf = node["level"], node["row"], node["leaf"]
        if x:
            corner = [node["parent_row"]] * 2
            ax.plot([x - 1, x - 0.5, x - 0.5, x], [*corner, y, y], color=GREY, linewidth=1)
        condition = textwrap.shorten(node["condition"], 3 * WIDTH, placeholder=" ...")
        lines = condition, f"{node['share']:.0%} of the rows" * bool(x), node["dose"]
        text = "\n".join(plain(line, WIDTH) for line in lines if line)
        box = {"boxstyle": "round,pad=0.4", "fc": tint if is_leaf else paper}
        box["ec"] = color if is_leaf else GREY
        ax.text(x, y, text, ha="center", va="center", color=ink(), bbox=box, **style)
    ax.set(xlim=(-0.5, levels - 0.5), ylim=(rows - 0.5, -0.5))
    ax.set_title(plain(verdict, 70), fontsize="medium")
    ax.set_axis_off()
    return ax
