"""A formula's variables, such as ``log(hours.worked)``: what they read, and their values."""

import ast
import builtins
import inspect
import keyword
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from dmlcont.arrays import count_undefined
from dmlcont.errors import DataError
from dmlcont.formula.functions import CONSTANTS, FUNCTIONS, OPERATORS

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
QUOTED = r"`[^`]*`"
NAME = r"[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]+)*"  # R's names may have dots

_TOKEN = re.compile(
    rf"\bQ\((?P<q>{STRING})\)|{STRING}|(?P<quoted>{QUOTED})|(?<![\w.])(?P<name>{NAME})"
    r"|%in%|%%|&&?|\|\|?|!(?!=)|\^"
)
# Python gives ^, & and | other meanings, and binds the last two tighter than comparisons.
_FROM_R = {"^": "**", "%%": "%", "%in%": " in ", "!": " not "}
_FROM_R |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}


class Columns(Protocol):
    """What a formula needs to know of the data."""

    positions: dict[str, list[int]]  # by name

    def __len__(self) -> int: ...

    def __contains__(self, name: object) -> bool: ...

    def unknown(self, name: str) -> DataError: ...


@dataclass(frozen=True)
class Scope:
    """Where a formula's names are looked up: the data, then the caller's variables."""

    table: Columns
    caller: Mapping[str, Any]

    def has_rows(self, name: str) -> bool:
        """Say whether a name stands for one value a row."""
        if name in self.table:
            return True
        return shape_of(self.caller.get(name)) == (len(self.table),)


def shape_of(value: Any) -> tuple[int, ...]:
    """Return the shape of a list or of anything like an array; for anything else, ()."""
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
    return shape if isinstance(shape, tuple) else ()


@dataclass(frozen=True)
class Variable:
    """A column, or Python code in which ``_0``, ``_1``, ... stand for its sources."""

    label: str = field(compare=False)
    sources: tuple[str, ...]
    code: str | None = None

    @classmethod
    def of_column(cls, name: str) -> "Variable":
        return cls(name, (name,))

    @property
    def forces_categories(self) -> bool:
        return (self.code or "").startswith(("C(", "factor(", "as_factor("))


def read_variable(text: str, scope: Scope) -> Variable:
    """Translate one variable's text, and check that its names exist."""
    sources: dict[str, str] = {}

    def source(name: str) -> str:
        if not scope.has_rows(name):
            raise scope.table.unknown(name)
        return sources.setdefault(name, f"_{len(sources)}")

    def translate(token: re.Match[str]) -> str:
        if token["q"] or token["quoted"]:
            return source((token["q"] or token["quoted"])[1:-1])
        if not (name := token["name"]):
            return _FROM_R.get(token[0], token[0])
        rest = text[token.end() :].lstrip()
        if re.match("=(?!=)", rest):
            return name  # an argument's name
        # A function may share its name with a column, and a column may have methods.
        called, words = rest.startswith("("), name.split(".")
        for count in range(len(words) - called, 0, -1):
            if scope.has_rows(head := ".".join(words[:count])) and (called or head == name):
                return source(head) + name[len(head) :]
        if len(words) > 2 and scope.has_rows(words[0]):  # such as day.dt.year
            return source(words[0]) + name[len(words[0]) :]
        if called and name.replace(".", "_") in FUNCTIONS:
            return name.replace(".", "_")
        known = (scope.caller, FUNCTIONS, CONSTANTS, vars(builtins), keyword.kwlist)
        if text != words[0] and any(words[0] in names for names in known):
            return name
        if called and len(words) == 1:
            raise DataError(
                f"The formula calls {name}(), which is not defined where dml() is called."
            )
        raise scope.table.unknown(name)

    braced = text.startswith("{") and text.endswith("}")
    python = _TOKEN.sub(translate, text[1:-1] if braced else text)
    label = " ".join(text.replace("`", "").split())
    if python == "_0":
        return Variable.of_column(next(iter(sources)))
    try:
        code = ast.unparse(ast.parse(f"({python})", mode="eval"))
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise DataError(f"The formula's term {text} cannot be read: {error.args[0]}.") from None
    return Variable(label, tuple(sources), code)


class _Elementwise(ast.NodeTransformer):
    """Gives logic and arithmetic their meanings in R, row by row, on numbers and booleans alike."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        return _call(
            "_and" if isinstance(node.op, ast.And) else "_or", *map(self.visit, node.values)
        )

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        operand = self.visit(node.operand)
        if isinstance(node.op, ast.Not | ast.Invert):
            return _call("_not", operand)
        return ast.UnaryOp(node.op, _call("_number", operand))

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        left, right = (_call("_number", self.visit(side)) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        left, *rest = (_call("_known", self.visit(side)) for side in (node.left, *node.comparators))
        if isinstance(node.ops[0], ast.In) and len(rest) == 1:
            return _call("_in", left, *rest)
        return ast.Compare(left, node.ops, list(rest))


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def evaluate(
    variable: Variable, columns: Mapping[str, pd.Series], caller: Mapping[str, Any]
) -> Any:
    """Return a variable's value on the complete rows."""
    if variable.code is None:
        return columns[variable.sources[0]]
    # The caller's own functions come first; but not `log` from math, or a number called C.
    ours = {k: v for k, v in FUNCTIONS.items() if not inspect.isfunction(caller.get(k))}
    called = {name: ours[name] for name in re.findall(r"(\w+)\(", variable.code) if name in ours}
    names = {**CONSTANTS, **ours, **caller, **called, **OPERATORS}

    def run(code: str) -> Any:
        tree = ast.fix_missing_locations(_Elementwise().visit(ast.parse(code, mode="eval")))
        copies = {f"_{i}": columns[name].copy() for i, name in enumerate(variable.sources)}
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            return eval(compile(tree, "<formula>", "eval"), names | copies)

    try:
        value = run(variable.code)
    except Exception as error:
        _refuse_undefined_part(variable, run)
        raise DataError(
            f"The formula's term {variable.label} failed: {type(error).__name__}: {error}"
        ) from error
    if _count_undefined(value):
        _refuse_undefined_part(variable, run)
    return value


def _refuse_undefined_part(variable: Variable, run: Any) -> None:
    """Name the innermost part that is not finite: around it, scale() would spoil every row."""
    for node in reversed(list(ast.walk(ast.parse(variable.code or "", mode="eval").body))):
        if not isinstance(node, ast.Call | ast.BinOp | ast.Name):
            continue
        try:
            count = _count_undefined(run(ast.unparse(node)))
        except Exception:
            continue
        if count:
            part = re.sub(r"\b_(\d+)\b", lambda m: variable.sources[int(m[1])], ast.unparse(node))
            raise DataError(
                f"{part} is infinite or undefined in {count:,} rows, as the log of zero or of a "
                "negative number is. Use another transformation, such as log1p, or remove those "
                "rows."
            )


def _count_undefined(value: Any) -> int:
    if isinstance(value, pd.Series | np.ndarray) and value.ndim and value.dtype.kind == "f":
        return count_undefined(np.asarray(value, dtype=float))
    return 0
