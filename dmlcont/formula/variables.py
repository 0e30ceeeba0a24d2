"""A formula's variables, such as ``log(hours.worked)``, and the columns that they read."""

import builtins
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from dmlcont import language
from dmlcont.errors import DataError
from dmlcont.formula.expressions import to_python
from dmlcont.formula.functions import AS_LABELS, CONSTANTS, FALLBACKS, FUNCTIONS
from dmlcont.formula.remedies import lag_error, unknown_function


class Columns(Protocol):
    """What a formula needs to know of the data."""

    positions: dict[str, list[int]]  # by name

    def __len__(self) -> int: ...

    def __contains__(self, name: object) -> bool: ...

    def unknown(self, name: str) -> DataError: ...


@dataclass(frozen=True)
class Scope:
    """Where a formula's names are looked up: the data, then the caller's variables."""

    table: Columns
    caller: Mapping[str, Any]

    def has_rows(self, name: str) -> bool:
        """Say whether a name stands for one value a row."""
        if name in self.table:
            return True
        return shape_of(self.caller.get(name)) == (len(self.table),)


def shape_of(value: Any) -> tuple[int, ...]:
    """Return the shape of a list or of anything like an array; for anything else, ()."""
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
    return shape if isinstance(shape, tuple) else ()


@dataclass(frozen=True)
class Variable:
    """A column, or Python code in which ``_0``, ``_1``, ... stand for its sources."""

    label: str = field(compare=False)
    sources: tuple[str, ...]
    code: str | None = None
    text: str = field(default="", compare=False)  # of a term, with its backticks

    @classmethod
    def of_column(cls, name: str) -> "Variable":
        return cls(name, (name,))

    @property
    def written(self) -> str:
        """The variable as a formula takes it."""
        return self.text or language.symbol(self.label)

    @property
    def in_data(self) -> str:
        """Code that gives its column, or a stand-in for a term that is no column."""
        return "column" if self.code else language.say("column", language.literal(self.sources[0]))

    @property
    def is_slope(self) -> bool:
        """Whether it is one column indexed by others, as fixest's ``unit[year]`` is."""
        return len(self.sources) > 1 and bool(re.fullmatch(r"_0\[[_\d, \[\]]+\]", self.code or ""))

    @property
    def forces_categories(self) -> bool:
        # The R package evaluates a term itself, and sends a column with the term as its name.
        from_r = self.label.startswith(("factor(", "as.factor(", "as_factor(")) and not self.code
        return from_r or (self.code or "").partition("(")[0] in AS_LABELS


def read_variable(text: str, scope: Scope) -> Variable:
    """Translate one variable's text, and check that its names exist."""
    sources: dict[str, str] = {}

    def source(name: str) -> str:
        if not scope.has_rows(name):
            raise scope.table.unknown(name)
        return sources.setdefault(name, f"_{len(sources)}")

    def resolve(name: str, called: bool, bound: bool) -> str:
        # A function may share its name with a column, and a column may have methods.
        words = name.split(".")
        for count in range(len(words) - called, 0, -1):
            if scope.has_rows(head := ".".join(words[:count])) and (called or head == name):
                return source(head) + name[len(head) :]
        chained = len(words) > 2 or words[1:] == ["str"]  # as in day.dt.year, or name.str[0]
        if (chained or bound) and scope.has_rows(words[0]):
            return source(words[0]) + name[len(words[0]) :]
        if called and (ours := name.replace(".", "_")) in FUNCTIONS | FALLBACKS:
            return ours
        lag = re.fullmatch(r"[LFD]\d*\.(.+)", name)  # Stata's L.y
        if lag and lag[1] in scope.table and words[0] not in scope.caller:
            raise lag_error(text, lag[1])
        known = (scope.caller, FUNCTIONS, FALLBACKS, CONSTANTS, vars(builtins))
        if bound or (text != words[0] and any(words[0] in names for names in known)):
            return name
        if called and (len(words) == 1 or words[0] in ("as", "is")):
            raise unknown_function(name, text)
        raise scope.table.unknown(name)

    code = to_python(text, source, resolve)
    if code == "_0" and sources:
        return Variable.of_column(next(iter(sources)))
    return Variable(" ".join(text.replace("`", "").split()), tuple(sources), code, text)
