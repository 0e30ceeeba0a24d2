"""Warnings that arise inside a fit, on their way back from whichever worker ran it."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dmlcont.errors import DMLWarning

_inbox: ContextVar[list[str] | None] = ContextVar("inbox", default=None)


def report(message: str) -> None:
    """Send a warning back with the task's result; outside a task, give it at once."""
    if (inbox := _inbox.get()) is None:
        warnings.warn(message, DMLWarning, stacklevel=2)
    else:
        inbox.append(message)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather what this thread reports."""
    inbox: list[str] = []
    token = _inbox.set(inbox)
    try:
        yield inbox
    finally:
        _inbox.reset(token)
