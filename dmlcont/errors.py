"""The package's errors and warnings."""

from collections.abc import Collection
from importlib import import_module
from types import ModuleType

from dmlcont.language import say


class DataError(ValueError):
    """The formula or the data cannot be used. The message names the cause and the remedy."""


class DMLWarning(UserWarning):
    """The result needs care. Its summary repeats the message."""


def check_choice(name: str, value: object, valid: Collection[str], also: str = "") -> None:
    """Refuse an option that is not one of `valid`; `also` words what else it may be."""
    if not (isinstance(value, str) and value in valid):
        listed = ", ".join(map(repr, valid)) + (f", or {also}" if also else "")
        raise ValueError(f"{name} must be one of {listed}; got {value!r}.")


def import_extra(module: str, *, needed_by: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say in one sentence how to install it."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        install = say("install", package=package, extra=extra)
        raise ImportError(f"{needed_by} needs {package}: install it with {install}.") from None
