"""The functions that a formula may call, under the names that R and Stata users type."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.formula import bases, factors
from dmlcont.formula.operators import LONGEST_SEQUENCE, number, sequence, truth


def _of_numbers(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: function(number(x))


def _summary(function: Callable[..., Any]) -> Callable[..., Any]:
    """Take R's na.rm, which has nothing to do: incomplete rows are already gone."""

    def summary(x: Any, *rest: Any, na_rm: bool = False, **options: Any) -> Any:
        return function(number(x), *rest, **options)

    return summary


def _overall(builtin: Callable[..., Any]) -> Callable[..., Any]:
    """Extend Python's min, max or sum to several vectors, as R's take."""

    def overall(*values: Any, na_rm: bool = False, **options: Any) -> Any:
        if len(values) > 1 and any(isinstance(v, pd.Series | np.ndarray) for v in values):
            values = (_combine(*map(number, values)),)
        return builtin(*values, **options)

    return overall


def _parallel(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values, na_rm=False: reduce(function, map(number, values))


def _log(x: Any, base: Any = math.e) -> Any:
    exact = {2: np.log2, 10: np.log10}.get(base) if np.ndim(base) == 0 else None
    return exact(number(x)) if exact else np.log(number(x)) / np.log(base)


def _round(x: Any, digits: Any = 0, decimals: Any = None) -> Any:
    """Take the nearer of the two candidates, as R does; NumPy rounds 0.15 up to 0.2."""
    x = number(x)
    power = 10.0 ** np.floor((digits if decimals is None else decimals) + 0.5)
    size = np.abs(x)
    whole = np.floor(size * power)
    down, up = whole / power, np.ceil(size * power) / power
    lower = (size - down < up - size) | ((size - down == up - size) & (whole % 2 == 0))
    rounded = np.sign(x) * np.where(lower, down, up)
    return int(rounded) if np.ndim(rounded) == 0 and np.all(power == 1) else rounded


def _scale(x: Any, center: Any = True, scale: Any = True) -> Any:
    """Return R's scale(), whose options are each TRUE, FALSE, or the number to use."""
    x = number(x)
    x = x - (np.mean(x, axis=0) * center if isinstance(center, bool | np.bool_) else center)
    if not np.any(scale):
        return x
    measured = isinstance(scale, bool | np.bool_)
    return x / (np.sqrt(np.sum(x**2, axis=0) / (len(x) - 1)) if measured else scale)


def _combine(*values: Any) -> Any:
    """Return R's c(): one flat vector, of text if any part is text."""
    flat = [item for value in values for item in np.ravel(value).tolist()]
    if any(isinstance(item, str) for item in flat):
        return np.array([factors.level_text(item) for item in flat], dtype=object)
    return np.array(flat)


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    return np.where(truth(test), yes, no)


def _seq(from_: Any, to: Any = None, by: Any = None, length_out: Any = None) -> Any:
    if to is None:
        raise ValueError("seq() needs both from and to")
    if by is None and length_out is None:
        return sequence(from_, to)
    count = math.ceil(length_out) if by is None else math.floor((to - from_) / by + 1e-10) + 1
    if not 0 < count <= LONGEST_SEQUENCE:
        raise ValueError(f"a sequence must have 1 to {LONGEST_SEQUENCE:,} numbers")
    if by is None:
        return np.linspace(from_, to, count)
    return (np.minimum if by > 0 else np.maximum)(from_ + by * np.arange(count), to)


def _quantile(x: Any, probs: Any = (0, 0.25, 0.5, 0.75, 1), na_rm: bool = False) -> Any:
    return np.quantile(np.asarray(x, dtype=float), probs)


def _ave(x: Any, *groups: Any, FUN: Callable[[Any], Any] = np.mean) -> Any:
    keys = [factors.as_category(group).codes for group in groups] or [np.zeros(len(x))]
    return pd.Series(number(x)).groupby(keys).transform(lambda values: FUN(values))


def _special(name: str) -> Callable[[Any], Any]:
    def special(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(number(x))

    return special


def _paste(*columns: Any, sep: str = " ") -> Any:
    texts = [factors.as_text(c) if np.ndim(c) else factors.level_text(c) for c in columns]
    return reduce(lambda left, right: left + sep + right, texts)


# Only a function that the caller wrote takes the place of one of these: not `log` from math.
FUNCTIONS: dict[str, Any] = {
    **{
        name: _of_numbers(getattr(np, name))
        for name in "sqrt exp expm1 log1p log2 log10 abs sign floor sin cos tanh".split()  # noqa: SIM905
    },
    **dict.fromkeys(("log", "ln"), _log),
    **dict.fromkeys(("scale", "standardize"), _scale),
    "C": factors.as_factor,
    "factor": factors.factor,
    "as_factor": factors.as_factor,
    "as_numeric": factors.as_numeric,
    "Treatment": factors.Contrast,
    "I": lambda x: x,
    "c": _combine,
    "asinh": _of_numbers(np.arcsinh),
    "ceiling": _of_numbers(np.ceil),
    "round": _round,
    "ifelse": _ifelse,
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    "mean": _summary(np.mean),
    "median": _summary(np.median),
    "sd": _summary(lambda x: np.std(x, ddof=1)),
    "center": lambda x: _scale(x, scale=False),
    "poly": bases.poly,
    "bs": bases.bs,
    "ns": bases.ns,
    "cr": bases.cr,
}
# These names are common in Python too, so they give way to anything that the caller can call.
FALLBACKS: dict[str, Any] = {
    **{builtin.__name__: _overall(builtin) for builtin in (min, max, sum)},
    **{name: _of_numbers(getattr(np, name)) for name in ("trunc", "tan", "sinh", "cosh")},
    **{
        f"a{name}": _of_numbers(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan", "tanh")
    },
    "plogis": _special("expit"),
    "qlogis": _special("logit"),
    "pnorm": _special("ndtr"),
    "qnorm": _special("ndtri"),
    "var": _summary(lambda x: np.var(x, ddof=1)),
    "length": len,
    "quantile": _quantile,
    "rank": lambda x: pd.Series(number(x)).rank(),
    "ave": _ave,
    "seq": _seq,
    "cbind": lambda *columns, **named: np.column_stack([*columns, *named.values()]),
    "xor": lambda x, y: truth(x) != truth(y),
    "cut": factors.cut,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "droplevels": lambda x: factors.factor(x),
    "as_character": factors.as_text,
    "as_double": factors.as_numeric,
    "as_integer": lambda x: np.trunc(factors.as_numeric(x)),
    "as_logical": truth,
    "paste": _paste,
    "paste0": lambda *columns: _paste(*columns, sep=""),
    "substr": lambda x, start, stop: factors.as_text(x).str[max(int(start), 1) - 1 : int(stop)],
}
# What these give are categories, even if they look like numbers.
AS_LABELS = {"C", "factor", "as_factor", "as_character", "paste", "paste0", "substr"}
# To these it matters that a column is a logical or a long identifier, and not just a float.
EXACT = {*AS_LABELS, "I", "ifelse", "interaction", "relevel", "ave"}

CONSTANTS: dict[str, Any] = {"TRUE": True, "FALSE": False, "T": True, "F": False, "NULL": None}
CONSTANTS |= {"NA": np.nan, "NaN": np.nan, "Inf": np.inf, "pi": np.pi, "np": np, "pd": pd}
