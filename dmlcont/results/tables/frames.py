"""Estimates as data frames with broom's column names."""

from collections.abc import Mapping

import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.results.view import View


def tidy_frame(
    view: View,
    values: Floats,
    errors: Floats,
    limits: tuple[Floats, Floats],
    *,
    before: Mapping[str, object] | None = None,
    after: Mapping[str, object] | None = None,
) -> pd.DataFrame:
    """Lay out a row for each dose: what it is, `before`, the inference, `after`, and df."""
    z = view.scores_of(values, errors)
    fixed = {
        **(before or {}),
        "estimate": values,
        "std.error": errors,
        "statistic": z,
        "p.value": view.distribution.p_values(z),
        "conf.low": limits[0],
        "conf.high": limits[1],
    }
    marks = {"reliable": view.reliable, **(after or {}), "df": view.moments.df}
    return with_terms(view, fixed | marks)


def with_terms(view: View, columns: Mapping[str, object]) -> pd.DataFrame:
    """Put before some columns those that say what each row is: its label, group and doses."""
    # Programs rely on these names, so a treatment called `estimate` or `df` gives way.
    reserved, info = {"term", *columns}, view.info
    naming: dict[str, object] = {}
    for name, column in zip(view.index.axes, view.grid.T, strict=True):
        taken = {*reserved, *info.treatments, *naming} if name in reserved else set()
        naming[free_name(name, taken, "_dose")] = column
    if view.index.levels:
        group = free_name(info.by, {*reserved, *naming}, "_group")
        naming = {group: list(view.index.levels), **naming}
    return pd.DataFrame({"term": list(view.labels), **naming, **columns}, copy=True)


def free_name(name: str, taken: set[str], suffix: str) -> str:
    """Add a suffix to a column's name until no other has it."""
    while name in taken:
        name += suffix
    return name
