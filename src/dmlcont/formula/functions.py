"""The functions that a formula may call, under the names that R and Stata users type."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.formula import terms
from dmlcont.formula.factors import as_category


def _number(value: Any) -> Any:
    """Count booleans as 0 and 1: NumPy's True + True is True."""
    return (
        value.astype(float) if getattr(getattr(value, "dtype", None), "kind", "") == "b" else value
    )


def _known(value: Any) -> Any:
    """Refuse to compare NaN, which would silently count as false."""
    if np.ndim(value) and np.any(pd.isna(value)):
        raise ValueError("a comparison is undefined in some rows")
    return value


def _truth(value: Any) -> Any:
    return np.asarray(_known(value), dtype=float) != 0


def _log(x: Any, base: float = math.e) -> Any:
    return np.log(_number(x)) / np.log(base)


def _categories(x: Any, contrasts: Any = None) -> pd.Categorical:
    # Every coding spans the same columns, and no covariate's coefficient is reported.
    return as_category(x)


def _scale(x: Any, center: bool = True, scale: bool = True) -> Any:
    x = _number(x)
    x = x - np.mean(x, axis=0) * center
    return x / np.sqrt(np.sum(x**2, axis=0) / (len(x) - 1)) if scale else x


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: reduce(function, values)


FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log1p", "log2", "log10")},
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "round", "mean", "median")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tanh")},
    **dict.fromkeys(("log", "ln"), _log),
    **dict.fromkeys(("C", "factor", "as_factor"), _categories),
    "I": lambda x: x,
    "c": lambda *values: list(values),
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "as_numeric": lambda x: pd.Series(x).astype(float),
    "ifelse": lambda test, yes, no: np.where(_truth(test), yes, no),
    "pmin": _elementwise(np.minimum),
    "pmax": _elementwise(np.maximum),
    "sd": lambda x: np.std(x, ddof=1),
    "scale": _scale,
    "standardize": _scale,
    "center": lambda x: _scale(x, scale=False),
    "poly": terms.poly,
    "bs": terms.bs,
    "ns": terms.ns,
    "cr": lambda x, df: terms.ns(x, df - 1),  # formulaic's name, whose df counts the constant
    "Treatment": lambda *args, **options: None,
}
CONSTANTS: dict[str, Any] = {"TRUE": True, "FALSE": False, "pi": np.pi, "np": np, "pd": pd}
OPERATORS: dict[str, Any] = {
    "_number": _number,
    "_known": _known,
    "_and": lambda *values: reduce(np.logical_and, map(_truth, values)),
    "_or": lambda *values: reduce(np.logical_or, map(_truth, values)),
    "_not": lambda value: ~_truth(value),
    "_in": lambda x, values: pd.Series(x).isin(np.ravel(values)),
}
