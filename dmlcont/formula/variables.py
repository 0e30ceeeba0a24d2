"""A formula's variables, such as ``log(hours.worked)``: their columns, and their code in Python."""

import ast
import builtins
import keyword
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from dmlcont import language
from dmlcont.errors import DataError
from dmlcont.formula.functions import AS_LABELS, CONSTANTS, FALLBACKS, FUNCTIONS
from dmlcont.formula.remedies import lag_error, unknown_function
from dmlcont.formula.syntax import ATOM, CLOSERS, INFIX, POWER, PREFIX, Parser, tokens_of

_IN_PYTHON = {"^": "**", "%%": "%", "%/%": "//", "!": "not"}
_IN_PYTHON |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
_ONLY_IN_R = {
    "$": "R's $ is not supported; write the column's name alone",
    "|>": "R's pipe |> is not supported; nest the calls",
    "if": "R's if is not supported; write ifelse(test, yes, no)",
    "function": "R's function() is not supported; define a Python function, and call it",
}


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


class _Code(NamedTuple):
    text: str
    level: int = ATOM  # the precedence of its outermost operator

    @property
    def closed(self) -> str:
        return self.text if self.level == ATOM else f"({self.text})"


def to_python(
    text: str, column: Callable[[str], str], resolve: Callable[[str, bool, bool], str]
) -> str:
    """Translate one term.

    `column` gives the code for a quoted name. `resolve` gives it for a bare one, and is told
    whether the name is called, and whether a lambda or a comprehension binds it.
    """
    braced = text.startswith("{") and text.endswith("}")
    try:
        python = _Translator(text[1:-1] if braced else text, column, resolve).group("")
        return ast.unparse(ast.parse(f"({python})", mode="eval"))
    except DataError:
        raise
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise DataError(f"The formula's term {text} cannot be read: {error.args[0]}.") from None


class _Translator(Parser[_Code]):
    """Puts every operation in parentheses, so that Python's precedence never decides anything."""

    def __init__(
        self, text: str, column: Callable[[str], str], resolve: Callable[[str, bool, bool], str]
    ) -> None:
        tokens = tokens_of(text)
        super().__init__([token["name"] or token[0] for token in tokens])
        self.kinds = [token.lastgroup for token in tokens]
        self.column, self.resolve = column, resolve
        self.closers: list[str] = []
        headers = re.findall(r"\b(?:lambda|for) ([\w ,()=*]+?) (?::|in\b)", " ".join(self.words))
        self.bound = {name for header in headers for name in re.findall(r"\w+", header)}

    def kind(self, ahead: int = 0) -> str | None:
        return self.kinds[self.position + ahead] if self.peek(ahead) else None

    def group(self, closer: str) -> str:
        """Read up to a closing bracket. What separates its expressions is Python's to read."""
        self.closers.append(closer)
        written: list[str] = []
        after_value = False
        while (word := self.peek()) != closer:
            separator = self._separator(word, after_value)
            if after_value and not separator:
                raise self._unexpected()
            written.append(separator or self.expression().closed)
            after_value = not separator
        if closer == "]" and (written[:1] == [","] or ", ," in " ".join(written)):
            raise SyntaxError("R's index [, j] is not supported; make that a column of data")
        self.take()
        self.closers.pop()
        return " ".join(written)

    def _separator(self, word: str, after_value: bool) -> str:
        if word == "," or (word == ":" and self._in_slice):
            return self.take()
        if after_value:
            if word == "for":
                return self._header("in")
            return self.take() if word in ("if", "else") else ""
        if word in ("*", "**", "..."):
            return self.take()
        if word == "lambda" and self.kind(1) == "name" and self.peek(1) not in INFIX:
            return self._header(":")
        if self.kind() == "name" and self.peek(1) == "=":  # an argument's name, such as na.rm
            self.position += 2
            return word.replace(".", "_") + "_" * keyword.iskeyword(word) + "="
        return ""

    def _header(self, last: str) -> str:
        """Copy ``lambda v:`` or ``for v in``."""
        written = [self.take()]
        while written[-1] != last and self.peek():
            named = self.kind() == "name" and self.peek() != last
            written.append(self.resolve(self.take(), False, True) if named else self.take())
        return " ".join(written)

    @property
    def _in_slice(self) -> bool:
        return self.closers[-1] in ("]", "}")

    def next_operator(self) -> str:
        return "" if self.peek() == ":" and self._in_slice else super().next_operator()

    def operand(self) -> _Code:
        text = self._atom()
        while self.peek() in ("(", "[") or (self.peek() == "." and self.kind(1) == "name"):
            sign = self.take()
            text += sign + (
                self.take() if sign == "." else self.group(CLOSERS[sign]) + CLOSERS[sign]
            )
        return _Code(text)

    def _atom(self) -> str:
        word, kind, called = self.peek(), self.kind(), self.peek(1) == "("
        if (kind is None and word not in CLOSERS) or (called and word in _ONLY_IN_R):
            raise self._unexpected()
        if self.peek(1) == "$":
            raise SyntaxError(_ONLY_IN_R["$"])
        if self.peek(1) == self.peek(2) == ":" and not self._in_slice:
            raise SyntaxError(f"{word}:: names an R package; make the term a column of data")
        if word == "Q" and called and self.kind(2) == "string" and self.peek(3) == ")":
            self.position += 4
            return self.column(self.peek(-2)[1:-1])
        self.take()
        if kind is None:
            return word + self.group(CLOSERS[word]) + CLOSERS[word]
        if kind == "number":
            return re.sub(r"^0+(?=\d)|L$", "", word)
        if kind == "name":
            return self.resolve(word, called, word.partition(".")[0] in self.bound)
        return self.column(word[1:-1]) if kind == "quoted" else word

    def _unexpected(self) -> SyntaxError:
        word = self.peek()
        if re.fullmatch("%.*%", word) and word not in INFIX:
            return SyntaxError(f"R's operator {word} is not supported; make the term a column")
        return SyntaxError(_ONLY_IN_R.get(word, f"{word!r} is out of place" if word else "it ends"))

    def prefix(self, sign: str, operand: _Code) -> _Code:
        return _Code(f"{_IN_PYTHON.get(sign, sign)} {operand.closed}", PREFIX[sign])

    def infix(self, sign: str, left: _Code, right: _Code) -> _Code:
        if sign == "%in%":
            return _Code(f"({left.closed} in {right.closed})")
        if sign == ":":
            return _Code(f"_sequence({left.text}, {right.text})")
        # A long sum stays flat, and 0 < x < 1 stays a chain.
        first = left.text if left.level == INFIX[sign] != POWER else left.closed
        return _Code(f"{first} {_IN_PYTHON.get(sign, sign)} {right.closed}", INFIX[sign])
