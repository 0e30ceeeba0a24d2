"""What a comparison's table says."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np

from dmlcont.results.tables.columns import ColumnsTable
from dmlcont.results.tables.precision import number_format
from dmlcont.results.view import UNRELIABLE, View


def side_by_side(results: Sequence[tuple[str, View]]) -> ColumnsTable:
    """Build the table: average effects, the estimates by dose, and the counts and settings."""
    names, views = zip(*results, strict=True)
    effects = [view.single_effects() for view in views]
    single = [[each.get(name) for each in effects] for name in _in_order(effects)]
    along = [view if view.index.axes else None for view in views]
    blocks = [[row for each in single for row in _rows(each)], _rows(along), _settings(views)]
    clustered = " They are clustered." * all(view.info.n_clusters is not None for view in views)
    notes = [f"{_subject(views)}Standard errors are in parentheses.{clustered}"]
    for rows, each in [*(("average effects", each) for each in single), ("rows by dose", along)]:
        notes += _scales(rows, names, each)
    if any(each.flagged.any() for each in chain(along, *single) if each):
        notes.append(f"{UNRELIABLE} Not reliable: see the warnings in that fit's summary.")
    return ColumnsTable(["", *names], [block for block in blocks if block], notes)


def _scales(rows: str, names: Sequence[str], views: Sequence[View | None]) -> Iterator[str]:
    """Say which columns of a block are not in the outcome's units."""
    scales = {name: view.scale for name, view in zip(names, views, strict=True) if view}
    for scale in dict.fromkeys(filter(None, scales.values())):
        own = [name for name in scales if scales[name] == scale]
        if len(own) == len(scales):
            yield f"The {rows} are {scale}."
        else:
            yield f"The {rows} of {' and '.join(own)} are {scale}, unlike the others."


def _in_order(each: Sequence[Iterable[str]]) -> list[str]:
    """Merge some lists of names, such that each keeps its order."""
    names: list[str] = []
    for own in each:
        place = len(names)
        for name in reversed([*own]):
            if name in names:
                place = names.index(name)
            else:
                names.insert(place, name)
    return names


def _rows(views: Sequence[View | None]) -> list[list[str]]:
    """Give each label that any result has a row of estimates, and a row of standard errors."""
    places: dict[str, Any] = {}
    families: dict[Any, int] = {}
    columns: list[dict[str, tuple[str, str]]] = []
    for view in views:
        columns.append({})
        if view is None:
            continue
        write = number_format(view.moments.values, view.errors)
        prefix = "" if view.index.axes else view.row_prefix
        for k, label in enumerate(prefix + each for each in view.labels):
            level = view.index.levels[k] if view.index.by else None
            family = families.setdefault(
                (view.index.axes or view.info.treatments, level), len(families)
            )
            places.setdefault(label, (family, *view.grid[k]))
            value, error = view.moments.values[k], view.errors[k]
            columns[-1][label] = (
                "" if np.isnan(value) else write(value) + UNRELIABLE * bool(view.flagged[k]),
                "" if np.isnan(error) else f"({write(error)})",
            )
        for label, base in view.base_rows():
            places.setdefault(label, (family, base))
            columns[-1][label] = "0", "(base)"
    return [
        [stub, *(column.get(label, ("", ""))[line] for column in columns)]
        for label in sorted(places, key=places.__getitem__)
        for line, stub in enumerate([label, ""])
    ]


def _subject(views: Sequence[View]) -> str:
    """Name what all the columns estimate, if they agree."""
    first = views[0]
    if len({view.name for view in views}) > 1:
        return ""
    return f"Mean of {first.name} at each dose. " if first.is_level else f"{first.name}. "


def _settings(views: Sequence[View]) -> list[list[str]]:
    rows = []
    for least, each in enumerate(
        [[v.settings() for v in views], [v.minor_settings() for v in views]]
    ):
        found = ([name, *(one.get(name, "") for one in each)] for name in _in_order(each))
        rows += [row for row in found if len({*row[1:]} - {""}) > least]
    return rows
