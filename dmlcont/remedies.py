"""Calls that messages suggest. Each is the user's own call, with only what must change."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import numpy as np

from dmlcont.language import argument, column_argument, opaque_argument

COLUMNS = ("unit", "time", "start", "weights", "cluster", "strata", "by", "instruments")
MOST_LISTED = 30  # values of a grid or a list; with more, they are probably one for each row

_written: ContextVar[Mapping[str, str] | None] = ContextVar("written", default=None)
_typed: ContextVar[Mapping[str, str] | None] = ContextVar("typed", default=None)


def written_arguments(function: Callable[..., Any], values: Mapping[str, Any]) -> dict[str, str]:
    """Write each keyword argument of a call that is not at its default."""
    parameters = inspect.signature(function).parameters.values()
    return {
        p.name: _write(p.name, values[p.name])
        for p in parameters
        if p.kind is p.KEYWORD_ONLY and not _is_default(values[p.name], p.default)
    }


@contextmanager
def remembering(arguments: Mapping[str, str]) -> Iterator[None]:
    """Let `suggested_call` repeat these `written_arguments`, in this thread."""
    token = _written.set(arguments)
    try:
        yield
    finally:
        _written.reset(token)


@contextmanager
def as_typed(arguments: Mapping[str, str]) -> Iterator[None]:
    """Let `suggested_call` repeat what a user of R typed, which Python never sees.

    Each text is a whole argument, and an empty one stands for an argument that the call must not
    have, as a survey's design sets it. The R package relies on this name.
    """
    token = _typed.set(arguments)
    try:
        yield
    finally:
        _typed.reset(token)


def suggested_call(
    function: str,
    formula: str,
    changes: Mapping[str, Any] | None = None,
    *,
    unless_given: Mapping[str, Any] | None = None,
    without: Collection[str] = (),
    only: Collection[str] | None = None,
) -> str:
    """Write a call of `function` with the user's arguments: those in `only`, and not in `without`.

    `formula` is written already. `changes` take the place of the user's own values, and
    `unless_given` yield to them.
    """
    given = dict(_typed.get() or _written.get() or {})
    data = given.pop("data", "data")
    kept = {*(given if only is None else only)} - {*without}
    own = {name: text for name, text in given.items() if name in kept}
    changed, spare = (
        {name: _write(name, value) for name, value in (each or {}).items()}
        for each in (changes, unless_given)
    )
    arguments = changed | spare | own | changed  # the changes come first, and win
    return f"{function}({', '.join(filter(None, [formula, data, *arguments.values()]))})"


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (isinstance(value, str | Real) and bool(value == default))


def _write(name: str, value: Any) -> str:
    if isinstance(value, range):
        value = list(value[: MOST_LISTED + 1])
    elif isinstance(value, np.ndarray) and value.size <= MOST_LISTED:
        value = value.tolist()
    value = value.item() if isinstance(value, np.generic) else value
    if not _is_plain(value):
        return opaque_argument(name)
    texts = [value] if isinstance(value, str) else value
    if name in COLUMNS and isinstance(texts, list | tuple) and {*map(type, texts)} == {str}:
        return column_argument(name, value)
    return argument(name, value)


def _is_plain(value: Any) -> bool:
    """Say whether a value is short, and can be typed."""
    if isinstance(value, dict | list | tuple):
        items = value.values() if isinstance(value, dict) else value
        return len(value) <= MOST_LISTED and all(map(_is_plain, items))
    return value is None or type(value) in (str, bool, int, float)
