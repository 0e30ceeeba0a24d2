"""What lies under the axes: a strip for the dose's distribution, and the legend."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.patches import StepPatch
from matplotlib.transforms import Bbox, ScaledTranslation, blended_transform_factory

from dmlcont.arrays import Floats
from dmlcont.results.plots.marks import GREY, LEGEND

STRIP = 26  # points high
LABELS = 4.5  # the height of the ticks and the axis's name, in the legend's lines
ENTRY = 1.6  # inches: about the width of a legend's entry
_NAME = "Distribution of the dose"


@dataclass
class _Raised:
    """Places axes above a margin. Unlike a new position, that outlasts `tight_layout`."""

    ax: Axes
    points: float

    def __call__(self, ax: Axes, renderer: Any) -> Bbox:
        box, figure = ax.get_position(original=True), ax.figure
        share = min(self.points / 72 * figure.dpi / figure.bbox.height, box.height / 2)
        return Bbox.from_extents(box.x0, box.y0 + share, box.x1, box.y1)

    def get_subplotspec(self) -> Any:
        return self.ax.get_subplotspec()


def draw_histogram(ax: Axes, edges: Floats, shares: Floats) -> None:
    """Draw the dose's distribution in a strip between the axes and their ticks, once.

    The ticks and their name stay those of `ax`, so that a user can still set them.
    """
    heights = shares / np.diff(edges)
    left, right = sorted(ax.get_xlim())
    in_view = (edges[1:] > left) & (edges[:-1] < right)
    if _has_strip(ax) or not (tallest := heights[in_view].max(initial=0)):
        return
    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 0, ax.transAxes)  # type: ignore[arg-type]
    placing = blended_transform_factory(ax.transAxes, inches)
    strip = ax.inset_axes((0, -STRIP / 72, 1, STRIP / 72), transform=placing, sharex=ax, zorder=0)
    strip.set(label=_NAME, ylim=(0, 1.15 * tallest), yticks=[])
    strip.add_artist(StepPatch(heights, edges, facecolor=GREY, alpha=0.6, linewidth=0))
    strip.set_ylabel("Sample", rotation=0, ha="right", va="center", fontsize="small")
    strip.xaxis.set_visible(False)
    strip.spines["top"].set_visible(True)
    ax.spines["bottom"].set_position(("outward", STRIP))
    _make_room(ax, STRIP)


def draw_legend(ax: Axes, first: Any = lambda artist: False) -> None:
    """Put the legend under the axes, which is the one place where it hides nothing."""
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    if not (ordered := sorted(entries, key=lambda entry: not first(entry[0]))):
        return
    size = FontProperties(size=LEGEND["fontsize"]).get_size_in_points()
    strip = STRIP if _has_strip(ax) else 0
    ncols = max(int(ax.bbox.width / ax.figure.dpi / ENTRY), 1)
    placing: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "ncols": ncols}
    ax.legend(*zip(*ordered, strict=True), borderaxespad=LABELS + strip / size, **placing, **LEGEND)
    _make_room(ax, strip + size * (2 + 1.6 * -(-len(ordered) // ncols)))


def _has_strip(ax: Axes) -> bool:
    return any(child.get_label() == _NAME for child in ax.child_axes)


def _make_room(ax: Axes, points: float) -> None:
    """Raise the axes' floor, unless the figure's layout will make room by itself."""
    # One call of tight_layout() leaves a placeholder, which lays out nothing.
    if not isinstance(ax.figure.figure.get_layout_engine(), PlaceHolderLayoutEngine | None):
        return
    if isinstance(locator := ax.get_axes_locator(), _Raised):
        locator.points = max(locator.points, points)
    elif locator is None:
        ax.set_axes_locator(_Raised(ax, points))
