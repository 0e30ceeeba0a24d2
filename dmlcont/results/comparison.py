"""Several results side by side, as in a paper's table of robustness."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from dmlcont.language import say
from dmlcont.results.estimates import Estimates, refuse_bounds
from dmlcont.results.tables.frames import free_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from dmlcont.results.tables.columns import ColumnsTable


def compare(results: Mapping[Any, Estimates] | Sequence[Estimates]) -> Comparison:
    """Put results side by side: estimates over standard errors, with counts and settings beneath.

    Parameters
    ----------
    results : dict or list of Estimates
        Curves, slopes, contrasts or average effects, whose grids may differ. A dict's keys head
        the columns, and a list's results are numbered.

    Returns
    -------
    Comparison
        With ``as_text``, ``as_html``, ``as_latex``, ``as_csv``, ``tidy`` and ``plot``.
    """
    if isinstance(results, Mapping):
        named = [(str(name), result) for name, result in results.items()]
    else:
        listed = results if isinstance(results, Sequence) else []
        named = [(f"({number})", result) for number, result in enumerate(listed, 1)]
    refuse_bounds("compare", [results, *(result for _, result in named)])
    needed = "compare needs a dict or a list of results of dml"
    if not named:
        raise ValueError(f"{needed}, such as compare({{'Default': fit, 'Lasso': other}}).")
    for name, result in named:
        if not isinstance(result, Estimates):
            raise ValueError(
                f"{needed}, and {name} is a {type(result).__name__}. For a column of least "
                f"squares, pass {say('least squares')}. Other packages' fits can stand beside ours "
                "in maketables, stargazer or summary_col."
            )
    return Comparison(named)


class Comparison:
    """A table with a column for each result. `compare` makes one."""

    def __init__(self, results: Sequence[tuple[str, Estimates]]) -> None:
        self._results = list(results)

    def as_text(self) -> str:
        """Return the table as plain text."""
        return self._table().as_text()

    def as_html(self) -> str:
        """Return the table as HTML."""
        return self._table().as_html()

    def as_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return the table as LaTeX, for the package booktabs.

        Parameters
        ----------
        caption, label : str, optional
            With either, the table is a float. The caption is plain text, and is escaped.
        """
        return self._table().as_latex(caption, label)

    def as_csv(self) -> str:
        """Return the table as it is printed, as CSV. `tidy` has the numbers in full."""
        return self._table().as_csv()

    def tidy(self, alpha: float = 0.05, *, uniform: bool = False) -> pd.DataFrame:
        """Return each result's `tidy`, one below the other, with its name in ``model``.

        If the results are on different scales, such as logs and levels, ``scale`` says so.
        """
        frames, scales = [], {result._view.scale for _, result in self._results}
        for name, result in self._results:
            frame = result.tidy(alpha, uniform=uniform)
            frame = frame.rename(columns={"model": free_name("model", set(frame), "_dose")})
            frame.insert(0, "model", name)
            if len(scales) > 1:
                frame = frame.rename(columns={"scale": free_name("scale", set(frame), "_dose")})
                frame["scale"] = result._view.scale or "the outcome's units"
            frames.append(frame)
        return pd.concat(frames, ignore_index=True)

    def plot(self, ax: Axes | None = None, *, alpha: float = 0.05) -> Axes:
        """Draw the results on the same axes, with their pointwise intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        alpha : float
            One minus the confidence level.
        """
        from dmlcont.results.plots.marks import Look

        views = [(name, result._view) for name, result in self._results]
        if len({(view.index.axes, view.row_noun) for _, view in views}) > 1:
            raise ValueError(
                "One plot cannot show these results: they must all be single effects, or all be "
                "estimates along the same dose or time. Compare those of each kind apart."
            )
        if len({view.is_ratio for _, view in views}) > 1:
            raise ValueError(
                "One plot cannot show ratios, which have a log axis, beside other estimates. "
                "Compare those of each kind apart."
            )
        look = Look(alpha, uniform=False, histogram=True, legend=True)
        return views[0][1].draw_together(views, ax, look)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()

    def _repr_latex_(self) -> str:
        return self.as_latex()

    def _table(self) -> ColumnsTable:
        from dmlcont.results.tables.side_by_side import side_by_side

        return side_by_side([(name, result._view) for name, result in self._results])
