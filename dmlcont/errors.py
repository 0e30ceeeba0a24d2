"""The package's errors and warnings."""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from types import MappingProxyType, ModuleType
from typing import SupportsFloat

from dmlcont.keys import key
from dmlcont.language import say


class DataError(ValueError):
    """The formula or the data cannot be used. The message names the cause and the remedy."""


class DMLWarning(UserWarning):
    """The result needs care. Its summary repeats the message.

    Attributes
    ----------
    code : str
        A stable name for the kind of warning, such as ``"poor_overlap"``.
    numbers : dict of str to float
        The figures that were found, by name.
    remedy : str
        The end of the message, which says what to do.
    """

    code: str = ""
    numbers: Mapping[str, float] = MappingProxyType({})
    remedy: str = ""


@dataclass(frozen=True)
class Caution:
    """A warning as a record. docs/diagnostics.md and docs/data.md list the codes."""

    code: str = key("code")
    problem: str = key("problem")  # the number and the consequence
    remedy: str = key("remedy", "")
    numbers: dict[str, float] = key("numbers", {}, compare=False)  # those quoted, unrounded
    about: str = key("about", "")  # such as a column, where one fit can give the code for several

    @classmethod
    def of(
        cls, code: str, problem: str, remedy: str = "", *, about: str = "", **numbers: SupportsFloat
    ) -> "Caution":
        """Make one, with its numbers as keywords."""
        return cls(code, problem, remedy, {name: float(x) for name, x in numbers.items()}, about)

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}" if self.remedy else self.problem


def not_yet_given(notes: Iterable[Caution], given: Sequence[Caution]) -> list[Caution]:
    """Leave out the warnings that another fold, shard or imputation gave, whatever its numbers."""
    known = {(note.code, note.about) for note in given}
    return [note for note in notes if (note.code, note.about) not in known]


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


def warn_of(notes: Iterable[Caution], stacklevel: int) -> None:
    """Give some warnings, as if from `stacklevel` calls above the function that calls this."""
    for note in notes:
        warning = DMLWarning(str(note))
        warning.code, warning.numbers, warning.remedy = note.code, dict(note.numbers), note.remedy
        warnings.warn(warning, stacklevel=stacklevel + 1)
