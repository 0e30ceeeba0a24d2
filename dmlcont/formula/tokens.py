"""A formula's text as names, numbers, strings and signs."""

import re

STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
QUOTED = r"`[^`]*`"
NAME = r"[^\W\d][\w\u0300-\u036f]*(?:\.[\w\u0300-\u036f]+)*"  # R's names may have dots
NUMBER = r"0[xob][0-9a-fA-F]+|(?:\d[\d_]*\.?\d*|\.\d+)(?:[eE][-+]?\d+)?L?"
# Without the spaces, a%k%3 is two of Python's remainders.
SPECIAL = r"%(?:in|[/*|<>$]*)%|(?<=\s)%[^\W\d][\w.]*%(?=\s)"

_TOKEN = re.compile(
    rf"(?P<string>[rbf]?(?:{STRING}))|(?P<quoted>{QUOTED})"
    rf"|(?:(?:base|stats|splines)::)?(?P<name>{NAME})|(?P<number>{NUMBER})"
    rf"|{SPECIAL}|\.\.\.|\*\*|//|<<|>>|[<>=!]=|&&|\|[|>]|\S"
)
CLOSERS = {"(": ")", "[": "]", "{": "}"}

Token = re.Match[str]


def tokens_of(text: str) -> list[Token]:
    """Cut text into tokens. Each one's `lastgroup` is its kind, or None for a sign."""
    return list(_TOKEN.finditer(text))
