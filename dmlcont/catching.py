"""Catching what other libraries do to the whole process: their warnings, and their variables.

It takes the warnings of one thread, where `warnings.catch_warnings` takes those of all.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_thread = threading.local()


def _inbox() -> list[Warning] | None:
    return getattr(_thread, "inbox", None)


class _WhileCatching(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _inbox() is not None


class _Caught(Warning, metaclass=_WhileCatching):
    """In a filter, this matches any warning of a thread that is catching, and no other."""


class _Process:
    """The filter and the hook, which are in place while any thread is catching."""

    lock = threading.Lock()
    users = 0
    settings = ExitStack()


@contextmanager
def caught() -> Iterator[list[Warning]]:
    """Gather this thread's warnings in a list, whatever the filters. Others' are left alone."""
    with _Process.lock:
        if _Process.users == 0:
            _Process.settings.enter_context(warnings.catch_warnings())
            _divert()
        _Process.users += 1
        warnings.simplefilter("always", _Caught)
    outer, _thread.inbox = _inbox(), []
    try:
        yield _thread.inbox
    finally:
        _thread.inbox = outer
        with _Process.lock:
            _Process.users -= 1
            if _Process.users == 0:
                _Process.settings.close()


def _divert() -> None:
    show = warnings.showwarning

    def keep_or_show(message: Any, *details: Any, **more: Any) -> None:
        if (inbox := _inbox()) is None:
            show(message, *details, **more)
        else:
            inbox.append(message)

    warnings.showwarning = keep_or_show


@contextmanager
def restoring_environment(*names: str) -> Iterator[None]:
    """Afterwards give these environment variables the values that they had, or none."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ[name] = value or ""
            if value is None:
                del os.environ[name]
