"""Dataclasses of numbers and text to JSON's types, and back.

Our own annotations decide what is built. Nothing in a file names a class or a function, and its
keys are those that `keys.key` declares.
"""

import math
from dataclasses import MISSING, fields, is_dataclass
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints

_ARRAYS: dict[Any, type] = {Floats: float, Ints: int, Bools: bool}
# Strict JSON has no words for these.
_NON_FINITE = {None: math.nan, "inf": math.inf, "-inf": -math.inf}


def encode(value: Any) -> Any:
    """Turn a value into dicts, lists, text and finite numbers."""
    if is_dataclass(value):
        return {each.metadata["key"]: encode(getattr(value, each.name)) for each in fields(value)}
    if isinstance(value, dict):
        return {name: encode(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return encode(value.tolist())
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def decode(kind: Any, value: Any, where: str) -> Any:
    """Build a value of type `kind`, or raise a ValueError that says `where` it went wrong."""
    if is_dataclass(kind) and isinstance(kind, type):
        return _decode_record(kind, value, where)
    if kind in _ARRAYS:
        return _decode_array(_ARRAYS[kind], value, where)
    if get_origin(kind) is tuple and isinstance(value, list):
        return tuple(decode(get_args(kind)[0], item, where) for item in value)
    if get_origin(kind) is dict and isinstance(value, dict):
        return {name: decode(get_args(kind)[1], item, where) for name, item in value.items()}
    if get_origin(kind) in (Union, UnionType):  # something or None, or a choice of scalars
        choices = get_args(kind)
        return value if type(value) in choices else decode(choices[0], value, where)
    return _decode_scalar(kind, value, where)


def _decode_record(kind: Any, value: Any, where: str) -> Any:
    known = {each.metadata["key"]: each for each in fields(kind)}
    needed = {name for name, f in known.items() if f.default is f.default_factory is MISSING}
    if not (isinstance(value, dict) and needed <= value.keys() <= known.keys()):
        raise ValueError(f"{where} does not have the fields {', '.join(known)}")
    kinds, names = get_type_hints(kind), {key: known[key].name for key in value}
    return kind(**{n: decode(kinds[n], value[key], f"{where}.{key}") for key, n in names.items()})


def _decode_array(kind: type, value: Any, where: str) -> np.ndarray:
    cells = np.array(value, dtype=object)
    scalars = [_decode_scalar(kind, cell, where) for cell in cells.ravel()]
    try:
        return np.array(scalars, dtype=kind).reshape(cells.shape)
    except OverflowError:
        raise ValueError(f"{where} holds a number that is too large") from None


def _decode_scalar(kind: type, value: Any, where: str) -> Any:
    if type(value) is kind:
        return value
    if kind is float and type(value) is int and abs(value) < 2**63:
        return float(value)
    if kind is float and isinstance(value, str | None) and value in _NON_FINITE:
        return _NON_FINITE[value]
    raise ValueError(f"{where} holds {type(value).__name__} in place of {kind.__name__}")
