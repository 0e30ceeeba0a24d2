"""What stands inside a term, read with R's precedence and written out as Python."""

import ast
import keyword
import re
from collections.abc import Callable
from typing import NamedTuple

from dmlcont.errors import DataError
from dmlcont.formula.precedence import ATOM, INFIX, POWER, PREFIX, Parser
from dmlcont.formula.tokens import CLOSERS, tokens_of

_IN_PYTHON = {"^": "**", "%%": "%", "%/%": "//", "!": "not"}
_IN_PYTHON |= {"&": "and", "&&": "and", "|": "or", "||": "or"}
_ONLY_IN_R = {
    "$": "R's $ is not supported; write the column's name alone",
    "|>": "R's pipe |> is not supported; nest the calls",
    "if": "R's if is not supported; write ifelse(test, yes, no)",
    "function": "R's function() is not supported; define a Python function, and call it",
}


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
