"""A rule's tree, drawn from left to right."""

from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.font_manager import FontProperties

from dmlcont.results.plots.marks import GREY, ink, plain

TINT = 0.2  # of the colour in a leaf's box
LETTER, LINE, MARGIN = 0.6, 1.2, 1.2  # a width, a height and a box's padding, in font sizes


def plot_tree(nodes: pd.DataFrame, verdict: str, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Draw `Node.layout`. `style` may give the leaves' color, and properties of the text."""
    levels, rows = nodes.level.max() + 1, nodes.leaf.sum()
    font = FontProperties(size="small").get_size_in_points()
    if ax is None:
        size = max(2.1 * levels, 6), 1.1 + 0.85 * rows
        ax = plt.subplots(layout="constrained", figsize=size)[1]
    else:
        font = min(font, _room(nodes, ax))
    style, paper = {"fontsize": font, **style}, to_rgb(ax.get_facecolor())
    color = to_rgb(style.pop("color", "C0"))
    tint = tuple(TINT * own + (1 - TINT) * other for own, other in zip(color, paper, strict=True))
    for node in nodes.to_dict("records"):
        x, y, is_leaf = node["level"], node["row"], node["leaf"]
        if x:
            corner = [node["parent_row"]] * 2
            ax.plot([x - 1, x - 0.5, x - 0.5, x], [*corner, y, y], color=GREY, linewidth=1)
        text = "\n".join(map(plain, node["text"].splitlines()))
        box = {"boxstyle": "round,pad=0.4", "fc": tint if is_leaf else paper}
        box["ec"] = color if is_leaf else GREY
        ax.text(x, y, text, ha="center", va="center", color=ink(), bbox=box, **style)
    ax.set(xlim=(-0.5, levels - 0.5), ylim=(rows - 0.5, -0.5))
    ax.set_title(plain(verdict, 70), fontsize="medium")
    ax.set_axis_off()
    return ax


def _room(nodes: pd.DataFrame, ax: Axes) -> float:
    """Return about the largest font, in points, at which no two boxes meet."""
    width, height = (side * 72 / ax.figure.dpi for side in (ax.bbox.width, ax.bbox.height))
    boxes = [text.splitlines() for text in nodes.text]
    across = LETTER * max(len(line) for box in boxes for line in box) + MARGIN
    down = LINE * max(map(len, boxes)) + MARGIN
    return float(min(width / (nodes.level.max() + 1) / across, height / nodes.leaf.sum() / down))
