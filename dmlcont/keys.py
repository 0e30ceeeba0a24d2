"""The names under which a record's fields stand in a saved file. docs/format.md lists them."""

from dataclasses import MISSING, field
from typing import Any


def key(name: str, default: Any = MISSING, *, compare: bool = True) -> Any:
    """Declare a dataclass's field as saved under `name`, whatever the field itself is called.

    A file that lacks the name gets the `default`, which must therefore describe an older fit.
    """
    if isinstance(default, dict):
        return field(default_factory=default.copy, compare=compare, metadata={"key": name})
    return field(default=default, compare=compare, metadata={"key": name})
