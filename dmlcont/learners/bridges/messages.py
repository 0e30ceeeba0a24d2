"""Warnings that arise inside a fit, on their way back from whichever worker ran it."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dmlcont.errors import Caution, warn_of

# Python itself hides these from users.
FOR_DEVELOPERS = (DeprecationWarning, PendingDeprecationWarning, ImportWarning, ResourceWarning)
LONGEST = 400  # characters of a learner's warning

_inbox: ContextVar[list[Caution] | None] = ContextVar("inbox", default=None)


def report(note: Caution) -> None:
    """Send a warning back with the task's result; outside a task, give it at once."""
    if (inbox := _inbox.get()) is None:
        warn_of([note], stacklevel=2)
    else:
        inbox.append(note)


@contextmanager
def collected() -> Iterator[list[Caution]]:
    """Gather what this thread reports."""
    inbox: list[Caution] = []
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
            category, text = type(warning).__name__, text[:LONGEST]
            code = "learner_" + re.sub(r"(?<=[a-z])(?=[A-Z])", "_", category).lower()
            # Another library's warnings have no codes, so within a category only their words tell
            # them apart. Their numbers differ between the folds.
            about = learner + ": " + re.sub(r"[-+]?\d[\d.,]*(e[-+]?\d+)?", "", text)
            report(Caution(code, f"The learner {learner} warned: {category}: {text}", about=about))
