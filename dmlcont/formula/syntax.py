"""A formula's tokens, and R's order of operations, both between its terms and inside them."""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, TypeVar

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
QUOTED = r"`[^`]*`"
NAME = r"[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]+)*"  # R's names may have dots
NUMBER = r"0[xob][0-9a-fA-F]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?"
# Without the spaces, a%k%3 is two of Python's remainders.
_PERCENT = r"%(?:in|[/*|<>$]*)%|(?<=\s)%[^\W\d][\w.]*%(?=\s)"

_TOKEN = re.compile(
    rf"(?P<string>[rbf]?(?:{STRING}))|(?P<quoted>{QUOTED})"
    rf"|(?:(?:base|stats|splines)::)?(?P<name>{NAME})|(?P<number>{NUMBER})"
    rf"|{_PERCENT}|\.\.\.|\*\*|//|<<|>>|[<>=!]=|&&|\|[|>]|\S"
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}

Token = re.Match[str]

Node = TypeVar("Node")

# R's ?Syntax, from the loosest to the tightest. Python's own signs stand where Python has them.
OR, AND, NOT, COMPARISON, SHIFT, SUM, PRODUCT, SPECIAL, COLON, SIGN, POWER, ATOM = range(12)
PREFIX = {"!": NOT, "not": NOT, "-": SIGN, "+": SIGN, "~": SIGN}
INFIX = {
    **dict.fromkeys(("|", "||", "or"), OR),
    **dict.fromkeys(("&", "&&", "and"), AND),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!=", "in", "not in", "is", "is not"), COMPARISON),
    **dict.fromkeys(("<<", ">>"), SHIFT),
    **dict.fromkeys(("+", "-"), SUM),
    **dict.fromkeys(("*", "/", "//", "%", "@"), PRODUCT),
    **dict.fromkeys(("%%", "%/%", "%in%"), SPECIAL),
    ":": COLON,
    **dict.fromkeys(("^", "**"), POWER),
}


def tokens_of(text: str) -> list[Token]:
    """Cut text into tokens. Each one's `lastgroup` is its kind, or None for a sign."""
    return list(_TOKEN.finditer(text))


class Parser(ABC, Generic[Node]):
    """Groups words by precedence. A subclass says what the operands and the operators make."""

    def __init__(self, words: Sequence[str]) -> None:
        self.words, self.position = words, 0

    def peek(self, ahead: int = 0) -> str:
        """Return a word that is still to be read; after the last, the empty text."""
        position = self.position + ahead
        return self.words[position] if position < len(self.words) else ""

    def take(self) -> str:
        self.position += 1
        return self.peek(-1)

    def expression(self, loosest: int = OR) -> Node:
        """Read on for as long as the operators bind at least this tightly."""
        if self.peek() in PREFIX:
            sign = self.take()
            left = self.prefix(sign, self.expression(PREFIX[sign]))
        else:
            left = self.operand()
        while INFIX.get(sign := self.next_operator(), -1) >= loosest:
            self.position += len(sign.split())
            # Only a power groups to the right.
            left = self.infix(sign, left, self.expression(min(INFIX[sign] + 1, POWER)))
        return left

    def next_operator(self) -> str:
        pair = f"{self.peek()} {self.peek(1)}"
        return pair if pair in INFIX else self.peek()

    @abstractmethod
    def operand(self) -> Node: ...

    @abstractmethod
    def prefix(self, sign: str, operand: Node) -> Node: ...

    @abstractmethod
    def infix(self, sign: str, left: Node, right: Node) -> Node: ...
