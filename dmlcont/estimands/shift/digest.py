"""A short text that tells one function from another, so that `pool` does not merge two shifts."""

from contextlib import suppress
from dis import get_instructions
from functools import partial
from hashlib import sha256
from numbers import Number
from types import CodeType, FunctionType, MethodType
from typing import Any

DEPTH = 6  # of functions and containers within one another


def digest(function: Any) -> str:
    """Hash a function's code and the constants that it reads; not data, which imputations vary."""
    return sha256(repr(_described(function, DEPTH)).encode()).hexdigest()[:12]


def _described(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, Number | str):
        return str(value)
    parts = _parts(value) if depth else []
    found = [_described(part, depth - 1) for part in parts]
    return type(value).__name__, sorted(found, key=repr) if isinstance(
        value, set | frozenset
    ) else found


def _parts(value: Any) -> list[Any]:
    if isinstance(value, CodeType):
        return [value.co_code.hex(), *value.co_names, *value.co_consts]
    if isinstance(value, FunctionType):
        code = value.__code__
        parts = [code, value.__defaults__, value.__kwdefaults__]
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # it is empty
                parts.append(cell.cell_contents)
        return parts + [value.__globals__.get(name) for name in _globals_read(code)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, getattr(value.__self__, "__dict__", None)]
    if isinstance(value, dict):
        return [*value.items()]
    if isinstance(value, list | tuple | set | frozenset):
        return [*value]
    is_object = callable(value) and not isinstance(value, type)
    return [getattr(value, "__dict__", None)] if is_object else []


def _globals_read(code: CodeType) -> list[str]:
    own = [step.argval for step in get_instructions(code) if step.opname == "LOAD_GLOBAL"]
    inner = (each for each in code.co_consts if isinstance(each, CodeType))
    return own + [name for each in inner for name in _globals_read(each)]
