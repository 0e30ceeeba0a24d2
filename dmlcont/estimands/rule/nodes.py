"""The rule that a result holds, in the columns' own units and labels."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.data import Table
from dmlcont.data.columns import as_numbers, normalise
from dmlcont.errors import DataError
from dmlcont.estimands.rule.columns import Binned, label_key, texts_of
from dmlcont.estimands.rule.tree import Tree
from dmlcont.formula.variables import Variable
from dmlcont.keys import key

WIDTH = 22  # of a box of the drawing, in characters


@dataclass(frozen=True)
class Condition:
    """That a column has one of some labels, or else lies in (above, up_to]."""

    column: str = key("column")
    labels: tuple[str, ...] = key("labels", ())
    above: float = key("above", -np.inf)
    up_to: float = key("up_to", np.inf)

    def holds(self, table: Table) -> Bools:
        """Test each row. It fails for a missing value, and for a new label."""
        column = normalise(table.raw(self.column), self.column)
        if self.labels:
            (codes, texts), keys = texts_of(column), {*map(label_key, self.labels)}
            return np.array([label_key(text) in keys for text in texts] + [False])[codes]
        values = as_numbers(column, Variable.of_column(self.column), "rule's column")
        return np.isfinite(values) & (values > self.above) & (values <= self.up_to)

    def within(self, other: "Condition") -> "Condition":
        """Join it to an earlier condition on the same column."""
        labels = tuple(label for label in self.labels if label in other.labels)
        above, up_to = max(self.above, other.above), min(self.up_to, other.up_to)
        return Condition(self.column, labels, above, up_to)

    def __str__(self) -> str:
        return self._text(self.column, self._written_labels())

    def _written_labels(self) -> list[str]:
        return [_delimited(label) for label in sorted(self.labels, key=_in_order)]

    def _text(self, name: str, labels: Sequence[str]) -> str:
        if labels:
            *others, last = labels
            return f"{name} is {', '.join(others)}{' or ' * bool(others)}{last}"
        low, high = (repr(float(end)).removesuffix(".0") for end in (self.above, self.up_to))
        if self.up_to == np.inf:
            return f"{name} > {low}"
        return f"{low} < " * bool(self.above > -np.inf) + f"{name} <= {high}"

    def brief(self) -> str:
        """Write it for a box of the drawing. It keeps its cut, and counts the labels left out."""
        name, labels = _clipped(self.column), [*map(_clipped, self._written_labels())]
        kept = len(labels)
        text = self._text(name, labels)
        while len(text) > 3 * WIDTH and kept > 1:
            kept -= 1
            text = self._text(name, [*labels[:kept], f"{len(labels) - kept} more"])
        return text


def _clipped(text: str) -> str:
    """Take the middle out of a long name, as like names often differ only at one end."""
    half = WIDTH - 2
    return text if len(text) <= 2 * WIDTH else f"{text[:half]}...{text[-half:]}"


def _in_order(label: str) -> list[Any]:
    """Sort 2 before 10, also within a text."""
    parts = re.split(r"((?:(?<!\w)-)?\d+(?:\.\d+)?)", label)
    return [float(part) if k % 2 else part for k, part in enumerate(parts)]


def _delimited(label: str) -> str:
    """Quote a label that would read as none, or as several."""
    return f'"{label}"' if re.search(r"^$|, | or | and ", label) else label


@dataclass(frozen=True)
class Node:
    """The rows that meet a condition: a leaf with its dose, or two further nodes."""

    condition: Condition | None = key("condition")  # None at the root
    share: float = key("share")
    dose: float = key("dose")  # NaN unless it is a leaf
    branches: "tuple[Node, ...]" = key("branches")

    @classmethod
    def of(
        cls, tree: Tree, columns: Sequence[Binned], grid: Floats, path: Sequence[Condition] = ()
    ) -> "Node":
        """Write a tree out, below the conditions that lead to it."""
        own = path[-1] if path else None
        if tree.first is None:
            return cls(own, tree.share, float(grid[tree.dose]), ())
        column = columns[tree.column]
        if column.labels:
            labels = np.array(column.labels, dtype=object)
            sides = [Condition(column.name, (*labels[s],)) for s in (tree.first, ~tree.first)]
            for earlier in (each for each in path if each.column == column.name):
                sides = [side.within(earlier) for side in sides]
        else:
            cut = float(column.cuts[tree.first.sum() - 1])
            sides = [Condition(column.name, up_to=cut), Condition(column.name, above=cut)]
        each = zip(tree.branches, sides, strict=True)
        branches = tuple(cls.of(branch, columns, grid, [*path, side]) for branch, side in each)
        return cls(own, tree.share, np.nan, branches)

    def paths(self, before: Sequence[Condition] = ()) -> "Iterator[tuple[list[Condition], Node]]":
        """List the leaves, each with its conditions, one for each column."""
        known = {each.column: each for each in before}
        if own := self.condition:
            known[own.column] = own.within(known.get(own.column, own))
        if not self.branches:
            yield [*known.values()], self
        for branch in self.branches:
            yield from branch.paths([*known.values()])

    @property
    def asks(self) -> list[str]:
        """The columns that it asks about, the first question's first."""
        return list(dict.fromkeys(each.column for path, _ in self.paths() for each in path))

    def leaves(self) -> pd.DataFrame:
        rows = [
            (" and ".join(map(str, path)) or "everyone", leaf.share, leaf.dose)
            for path, leaf in self.paths()
        ]
        return pd.DataFrame(rows, columns=["condition", "share", "dose"])

    def assign(self, data: Any, name: str) -> pd.Series:
        table = Table(data)
        if absent := [column for column in self.asks if column not in table]:
            raise DataError(
                f"The rule asks about {', '.join(self.asks)}, and {table.unknown(absent[0])}"
            )
        doses = np.full(len(table), np.nan)
        for path, leaf in self.paths():
            members = np.ones(len(table), dtype=bool)
            for condition in path:
                members &= condition.holds(table)
            doses[members] = leaf.dose
        return pd.Series(doses, table.frame.index, name=name)

    def check(self) -> None:
        """Refuse a saved tree that would not give each row one dose."""
        whole = len(self.branches) == 2 and all(each.condition for each in self.branches)
        if not (whole if self.branches else np.isfinite(self.dose)):
            raise ValueError("its rule lacks a branch, a condition or a dose")
        for branch in self.branches:
            branch.check()

    def layout(self, name: str) -> pd.DataFrame:
        """Place each node for a drawing, with its text and its parent's place. R draws this too.

        The level is the number of questions so far, and the leaves are in rows 0, 1, and so on.
        """
        rows: list[dict[str, Any]] = []

        def place(node: Node, level: int) -> dict[str, Any]:
            below = [place(branch, level + 1) for branch in node.branches]
            row = np.mean([b["row"] for b in below]) if below else sum(r["leaf"] for r in rows)
            for each in below:
                each["parent_row"] = float(row)
            lines = [f"{name} = {node.dose:.6g}"] * (not below)
            if node.condition:
                lines = [node.condition.brief(), f"{node.share:.0%} of the rows", *lines]
            else:
                lines = ["everyone", *lines]
            text = "\n".join(textwrap.fill(line, WIDTH) for line in lines)
            own = {"level": level, "row": float(row), "parent_row": np.nan}
            rows.append(own | {"leaf": not below, "text": text})
            return rows[-1]

        place(self, 0)
        return pd.DataFrame(rows)
