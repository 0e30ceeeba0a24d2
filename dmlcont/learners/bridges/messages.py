"""Warnings that arise inside a fit, on their way back from whichever worker ran it."""

import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dmlcont.errors import DMLWarning

# Python itself hides these from users.
FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
LONGEST = 400  # characters of a learner's warning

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


def pass_on(learner: str, found: Iterable[Warning]) -> None:
    """Report the warnings that a user's own learner gave."""
    for warning in found:
        text = " ".join(str(warning).split())
        # The design matrix has no names, and that is not the user's doing.
        if not isinstance(warning, FOR_DEVELOPERS) and "valid feature names" not in text:
            report(f"The learner {learner} warned: {type(warning).__name__}: {text[:LONGEST]}")


def without_numbers(message: str) -> str:
    """Return what a warning has in common with the same one from another fold."""
    return re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", message)
