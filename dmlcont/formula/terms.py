"""Terms such as ``a * b - a:b``, as R's terms() expands them and model.matrix() codes them."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import TypeAlias

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.errors import DataError
from dmlcont.formula.syntax import INFIX, POWER, Parser

MAX_COLUMNS = 10_000
MAX_CELLS = 10**9  # of the design matrix, at 8 bytes each

Term = tuple[str, ...]  # the symbols that it multiplies
Value: TypeAlias = Floats | Bools | pd.Categorical  # numbers have shape (n,) or (n, k)

_OPERATORS = {"+", "-", "*", ":", "/", "^", "**", "%in%"}
_USAGE = "Join columns with +, * or :, and put arithmetic inside I()."

_Terms = dict[frozenset[str], Term]  # in order; a:b and b:a are one term
_Node = _Terms | int  # a number is the intercept, or a power


def symbol(index: int) -> str:
    """Name the variable with this number."""
    return f"_v{index}_"


def is_symbol(text: str) -> bool:
    """Say whether `symbol` made this name."""
    return bool(re.fullmatch(r"_v\d+_", text))


def design_matrix(
    terms: Sequence[Term], values: Mapping[str, Value], labels: Mapping[str, str], n_rows: int
) -> tuple[list[Floats], list[str]]:
    """Return the terms' columns, without an intercept, and their names."""
    check_size(terms, values, labels, n_rows)
    columns: list[tuple[str, Floats]] = []
    earlier: list[set[str]] = [set()]  # the intercept comes first
    for term in terms:
        product: list[tuple[str, Floats]] | None = None
        for name in term:
            # R's rule: the first level goes if an earlier term has all of this one's other parts.
            rest = set(term) - {name}
            reduced = _has_levels(values[name]) and any(rest <= other for other in earlier)
            block = list(_columns(values[name], labels[name], reduced))
            if product is not None:
                block = [(f"{a}:{b}", x * z) for b, z in block for a, x in product]
            product = block
        columns += product or []
        earlier.append(set(term))
    return [column for _, column in columns], [name for name, _ in columns]


def check_size(
    terms: Sequence[Term],
    values: Mapping[str, Value],
    labels: Mapping[str, str],
    n_rows: int,
    beside: int | None = None,
) -> None:
    """Refuse too many columns. Instruments count together with the covariates `beside` them."""
    widths = {name: _width(value) for name, value in values.items()}
    n_columns = sum(math.prod(widths[name] for name in term) for term in terms) + (beside or 0)
    if n_columns > MAX_COLUMNS or n_columns * n_rows > MAX_CELLS:
        widest = max(widths, key=lambda name: widths[name])
        what = f"make about {n_columns:,} columns of {n_rows:,} rows"
        if widths[widest] > 1:
            what += f" ({labels[widest]} has {widths[widest]:,})"
        raise too_wide(what if beside is None else f"and the instruments {what}")


def _has_levels(value: Value) -> bool:
    return isinstance(value, pd.Categorical) or value.dtype == bool


def _width(value: Value) -> int:
    return len(value.categories) if isinstance(value, pd.Categorical) else value[0].size


def _columns(value: Value, label: str, reduced: bool) -> Iterator[tuple[str, Floats]]:
    if isinstance(value, pd.Categorical):
        for code, level in list(enumerate(value.categories))[reduced:]:
            yield f"{label}[{'T.' * reduced}{level}]", (value.codes == code).astype(float)
        return
    numbers = np.asarray(value, dtype=float)
    if numbers.ndim == 2:
        yield from ((f"{label}[{j}]", column) for j, column in enumerate(numbers.T))
    elif value.dtype == bool and not reduced:
        yield from ((f"{label}[False]", 1 - numbers), (f"{label}[True]", numbers))
    else:
        yield label, numbers


def too_wide(what: str) -> DataError:
    """Word the error for a design matrix beyond the limits."""
    return DataError(
        f"The covariates {what}; the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
        "Merge rare categories, or leave out interactions: the learner finds them by itself."
    )


def expand_terms(pieces: Sequence[str], dot: Sequence[str], shown: str) -> tuple[Term, ...]:
    """List the terms of symbols and operators. `dot` is what a dot stands for."""
    parser = _Expander(pieces, dot, shown)
    for piece in pieces:
        if not (piece in {*_OPERATORS, "(", ")", "."} or piece.isdecimal() or is_symbol(piece)):
            raise DataError(
                f"The covariates {shown!r} cannot be read at {piece!r}. {_USAGE} A name with "
                "spaces or signs in it, or one that starts with a digit, goes in backticks."
            )
    try:
        terms = parser.summand(parser.expression())
    except RecursionError:
        raise parser.unreadable("the parentheses are too deep") from None
    if parser.peek():
        raise parser.unreadable("an operator is missing, or a parenthesis has no partner")
    return tuple(sorted(terms.values(), key=len))


class _Expander(Parser[_Node]):
    def __init__(self, pieces: Sequence[str], dot: Sequence[str], shown: str) -> None:
        super().__init__(pieces)
        self.dot, self.shown = dot, shown

    def unreadable(self, cause: str) -> DataError:
        return DataError(f"The covariates {self.shown!r} cannot be read: {cause}. {_USAGE}")

    def summand(self, node: _Node) -> _Terms:
        """Return a node's terms. The learners always fit an intercept, so 0 and 1 add none."""
        return {} if node in (0, 1) else self._factor(node)

    def _factor(self, node: _Node) -> _Terms:
        if isinstance(node, int):
            raise self.unreadable(
                "a number is not a covariate, and a name that starts with a digit goes in backticks"
            )
        return node

    def operand(self) -> _Node:
        word = self.take()
        if word == "(":
            inside = self.expression()
            if self.take() != ")":
                raise self.unreadable("an operator or a closing parenthesis is missing")
            return inside
        if word.isdecimal():
            return int(word[:9])
        if word != "." and not is_symbol(word):
            raise self.unreadable(
                f"a column is missing {f'before {word}' if word else 'at the end'}"
            )
        return _listed((name,) for name in (self.dot if word == "." else [word]))

    def prefix(self, sign: str, operand: _Node) -> _Node:
        terms = self.summand(operand)
        return terms if sign == "+" else 0  # a lone minus has nothing to remove its terms from

    def infix(self, sign: str, left: _Node, right: _Node) -> _Node:
        if sign in ("+", "-"):
            terms, others = self.summand(left), self.summand(right)
            for key, term in others.items():
                if sign == "+":
                    terms.setdefault(key, term)
                else:
                    terms.pop(key, None)
            return terms
        if INFIX[sign] == POWER:
            return self._power(self._factor(left), right)
        first, second = list(self._factor(left).values()), list(self._factor(right).values())
        _check_size(len(first) * len(second))
        if not first and sign in ("*", "/") and "." not in self.words:  # R would drop the right too
            raise self.unreadable(f"no term is left before a {sign}")
        if sign == "%in%":
            return _listed(term + sum(second, ()) for term in first)
        if sign == "/":
            return _listed([*first, *(sum(first, ()) + term for term in second)])
        products = (a + b for a in first for b in second)
        return _listed(products if sign == ":" else chain(first, second, products))

    def _power(self, base: _Terms, power: _Node) -> _Terms:
        if not isinstance(power, int) or power < 1:
            raise self.unreadable("a power of terms must be a whole number, as in (a + b)^2")
        _check_size(max(len(base), 2) ** min(power, 30))
        terms = base
        for _ in range(power - 1):
            terms = _listed(a + b for a in base.values() for b in terms.values())
        return terms


def _listed(terms: Iterable[Term]) -> _Terms:
    listed: _Terms = {}
    for term in terms:
        listed.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return listed


def _check_size(count: int) -> None:
    if count > 100 * MAX_COLUMNS:
        raise too_wide(f"expand to far more than {MAX_COLUMNS:,} terms")
