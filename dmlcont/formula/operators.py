"""Arithmetic, logic and comparisons with their meanings in R, row by row."""

import ast
import operator
from collections.abc import Collection, Mapping, Set
from functools import reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.formula.factors import as_text, is_categorical, is_number, level_text

LONGEST_SEQUENCE = 10**7
LARGEST_EXACT = 2**53  # floats hold every whole number up to this one

_COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le"}
_COMPARISONS |= {ast.Gt: "gt", ast.GtE: "ge", ast.In: "in", ast.NotIn: "not in"}
_COMPARISONS |= {ast.Is: "is_", ast.IsNot: "is_not"}


def number(value: Any) -> Any:
    """Count booleans as 0 and 1: NumPy's True + True is True."""
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return value.astype(float) if kind == "b" else int(value) if type(value) is bool else value


def truth(value: Any) -> Any:
    """Count every number but zero as true."""
    return np.asarray(_known(value), dtype=float) != 0


def sequence(start: Any, end: Any) -> Any:
    """Return R's start:end."""
    if np.ndim(start) or np.ndim(end):
        raise ValueError("inside a call, a:b counts from one number to another; for a product, a*b")
    if abs(end - start) > LONGEST_SEQUENCE:
        raise ValueError(f"a sequence may have at most {LONGEST_SEQUENCE:,} numbers")
    return start + np.sign(end - start) * np.arange(int(abs(end - start) + 1e-10) + 1.0)


def _known(value: Any) -> Any:
    """Refuse to compare NaN, which would silently count as false."""
    if np.any(pd.isna(value)) and value is not None:
        raise ValueError("a comparison is undefined in some rows")
    return value


def _compare(name: str, left: Any, right: Any) -> Any:
    if name.startswith("is_"):
        return getattr(operator, name)(left, right)
    if np.isscalar(left) and np.isscalar(right) and isinstance(right, str):  # as in a lambda
        if name.endswith("in"):
            return (str(left) in right) == (name == "in")
        return getattr(operator, name)(left, right)
    if name.endswith("in"):
        listed = isinstance(right, Set | Mapping)
        left, right = _alike(_known(left), list(right) if listed else np.ravel(right))
        found = pd.Series(number(np.ravel(left))).isin(number(right))
        found = found if name == "in" else ~found
        return found if np.ndim(left) else found[0]
    left, right = _known(left), _known(right)
    if name in ("eq", "ne"):
        left, right = _alike(left, right)
    elif is_categorical(left) or is_categorical(right):
        left, right = _ranks(left, right), _ranks(right, left)
    return getattr(operator, name)(left, right)


def _is_labels(values: Any) -> bool:
    return is_categorical(values) or any(isinstance(v, str) for v in np.ravel(values)[:1])


def _alike(left: Any, right: Any) -> tuple[Any, Any]:
    """Turn both sides to text if one is, as R does: the level '1' equals the number 1."""
    sides = (left, right)
    dated = any(getattr(getattr(side, "dtype", None), "kind", "O") in "mM" for side in sides)
    if dated or any(side is None for side in sides) or not any(map(_is_labels, sides)):
        return left, right
    texts = [as_text(side).to_numpy() if np.ndim(side) else _scalar_text(side) for side in sides]
    for side, labels in ((left, texts[1]), (right, texts[0])):
        if _is_labels(side) or not np.size(side):
            continue
        levels = pd.unique(np.ravel(labels))
        if np.asarray(side).dtype == bool:
            # A factor of logicals has Python's spelling of them, and R's text is in capitals.
            if any(level.upper() in ("TRUE", "FALSE") for level in levels):
                first, second = (np.char.upper(np.asarray(text, dtype=str))[()] for text in texts)
                return first, second
        elif any(map(is_number, levels)):
            continue
        raise ValueError(
            f"it compares numbers with labels such as {str(levels[0])!r}, which are never equal; "
            "write the label, in quotes"
        )
    as_rows = [pd.Series(text, dtype=object) if np.ndim(text) else text for text in texts]
    return as_rows[0], as_rows[1]


def _scalar_text(value: Any) -> str:
    return level_text(np.asarray(value)[()] if isinstance(value, np.ndarray) else value)


def _ranks(side: Any, other: Any) -> Any:
    """Return a side's positions among the levels of the ordered factor in a comparison."""
    kind = (side if is_categorical(side) else other).dtype
    if not kind.ordered:
        raise ValueError(
            "categories have no order, so < and > cannot compare them; use %in%, or for numbers "
            "as.numeric(as.character(x))"
        )
    if is_categorical(other) and other.dtype != kind:
        raise ValueError("the two sets of categories have different levels")
    levels = pd.Index([level_text(level) for level in kind.categories])
    ranks = levels.get_indexer(as_text(side) if np.ndim(side) else [_scalar_text(side)])
    if ranks.min() < 0:
        raise ValueError(f"it compares with a value that is none of the levels {list(levels[:9])}")
    return pd.Series(ranks) if np.ndim(side) else ranks[0]


def _divide(name: str, left: Any, right: Any) -> Any:
    """Take a remainder or a quotient, which of a long identifier is exact."""
    long = getattr(left, "dtype", None) == np.dtype(object) and isinstance(right, Real)
    if not (long and not _is_labels(left) and float(right).is_integer()):
        return getattr(operator, name)(number(left), number(right))
    result = getattr(operator, name)(left, int(float(right)))
    return result if np.abs(result).max() > LARGEST_EXACT else result.astype(float)


OPERATORS: dict[str, Any] = {
    "_number": number,
    "_sequence": sequence,
    "_compare": _compare,
    "_divide": _divide,
    "_and": lambda *values: reduce(np.logical_and, map(truth, values)),
    "_or": lambda *values: reduce(np.logical_or, map(truth, values)),
    "_not": lambda value: ~truth(value),
}


class Elementwise(ast.NodeTransformer):
    """Rewrites Python's operators as calls of `OPERATORS`.

    Columns are floats. Where it matters that one is a logical or a long identifier, as it does to
    the functions in `exact`, it goes through ``_exact``, which the caller supplies.
    """

    def __init__(self, exact: Collection[str]) -> None:
        self.exact = exact

    def _exactly(self, node: ast.expr) -> ast.expr:
        return _call("_exact", node) if isinstance(node, ast.Name) else self.visit(node)

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        name = "_and" if isinstance(node.op, ast.And) else "_or"
        return _call(name, *map(self.visit, node.values))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", operand)
        return ast.UnaryOp(node.op, _call("_number", operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.Mod | ast.FloorDiv):
            name = ast.Constant(type(node.op).__name__.lower())
            return _call("_divide", name, self._exactly(node.left), self.visit(node.right))
        left, right = (_call("_number", self.visit(side)) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = [self._exactly(side) for side in (node.left, *node.comparators)]
        pairs = [
            _call("_compare", ast.Constant(_COMPARISONS[type(sign)]), left, right)
            for sign, left, right in zip(node.ops, sides, sides[1:], strict=False)
        ]
        return pairs[0] if len(pairs) == 1 else _call("_and", *pairs)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = node.func
        if isinstance(function, ast.Name) and function.id in self.exact:
            for named in node.keywords:
                named.value = self._exactly(named.value)
            return ast.Call(function, list(map(self._exactly, node.args)), node.keywords)
        self.generic_visit(node)
        if isinstance(function, ast.Attribute) and function.attr in ("astype", "isin", "map"):
            function.value = _call("_exact", function.value, ast.Constant(False))
        return node


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])
