"""The value of a formula's variable."""

import ast
import inspect
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import count_undefined
from dmlcont.catching import caught
from dmlcont.errors import DataError
from dmlcont.formula.functions import CONSTANTS, EXACT, FALLBACKS, FUNCTIONS
from dmlcont.formula.operators import OPERATORS, Elementwise
from dmlcont.formula.remedies import is_lag, lag_error
from dmlcont.formula.variables import Variable


def evaluate(
    variable: Variable,
    columns: Mapping[str, pd.Series],
    exact: Mapping[str, pd.Series],
    caller: Mapping[str, Any],
) -> Any:
    """Return a variable's value on the complete rows.

    `exact` has the columns that their floats do not fully describe: logicals and long identifiers.
    """
    if variable.code is None:
        twin = exact.get(name := variable.sources[0])
        return twin if twin is not None and twin.dtype == bool else columns[name]
    # The caller's own functions come first; but not `log` from math, or a number called C.
    ours = {k: v for k, v in FUNCTIONS.items() if not inspect.isfunction(caller.get(k))}
    fallbacks = {k: v for k, v in FALLBACKS.items() if not callable(caller.get(k))}
    calls = set(re.findall(r"(?<![\w.])(\w+)\(", variable.code))
    called = {name: function for name, function in (ours | fallbacks).items() if name in calls}
    passed = {k: v for k, v in fallbacks.items() if k not in ("min", "max", "sum")} | ours
    names = {**CONSTANTS, **passed, **caller, **called, **OPERATORS}

    def run(code: str) -> Any:
        tree = Elementwise(EXACT & called.keys()).visit(ast.parse(code, mode="eval"))
        copies = {f"_{i}": columns[name].copy() for i, name in enumerate(variable.sources)}
        twins = {
            id(c): exact.get(n) for c, n in zip(copies.values(), variable.sources, strict=True)
        }

        def exactly(value: Any, logicals: bool = True) -> Any:
            twin = twins.get(id(value))
            return value if twin is None or (twin.dtype == bool and not logicals) else twin.copy()

        with caught(), np.errstate(all="ignore"):
            program = compile(ast.fix_missing_locations(tree), "<formula>", "eval")
            return eval(program, names | copies | {"_exact": exactly})

    try:
        value = run(variable.code)
    except Exception as error:
        _refuse_undefined_part(variable, run)
        raise DataError(
            f"The formula's term {variable.label} failed: {type(error).__name__}: {error}"
        ) from error
    if _count_undefined(value):
        if re.search(r"\b(NA|NaN|nan)\b", variable.code):
            raise DataError(
                f"The formula's term {variable.label} is NA in some rows. Make it a column of "
                "data, to have those rows dropped."
            )
        _refuse_undefined_part(variable, run)
    return value


def _refuse_undefined_part(variable: Variable, run: Any) -> None:
    """Name the innermost part that is not finite: around it, scale() would spoil every row."""
    for node in reversed(list(ast.walk(ast.parse(variable.code or "", mode="eval").body))):
        if not isinstance(node, ast.Call | ast.BinOp | ast.Name):
            continue
        if not re.search(r"\b_\d+\b", ast.unparse(node)) or ast.unparse(node).startswith("c("):
            continue  # breaks may well be infinite
        try:
            count = _count_undefined(run(ast.unparse(node)))
        except Exception:
            continue
        if count and is_lag(ast.unparse(node)):
            raise lag_error(variable.label, *variable.sources[:1])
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
