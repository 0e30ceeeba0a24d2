"""Reading a formula: its parts, and the variables in each."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

from dmlcont import language
from dmlcont.errors import DataError
from dmlcont.formula.remedies import is_lag, lag_error
from dmlcont.formula.respelling import EffectTerm, Spelling, joined, merged
from dmlcont.formula.syntax import CLOSERS, COMPARISON, INFIX, OR, PREFIX, Token, tokens_of
from dmlcont.formula.terms import Term, expand_terms, symbol
from dmlcont.formula.variables import Scope, Variable, read_variable
from dmlcont.remedies import suggested_call

MAX_TREATMENTS = 4
USAGE = "Write it as 'outcome ~ dose | covariates'."
_PAIRS = "Pairs of fixed effects go in a third part, as in 'y ~ t | x | state:year'."
_EFFECTS = (
    "List columns, as in 'y ~ t | x | unit + year'; pairs of them, as in state:year; or a trend "
    "for each unit, as in unit[year]."
)


@dataclass(frozen=True)
class Formula:
    """The variables that a formula uses. Each term multiplies some of `covariates`."""

    outcome: Variable
    doses: tuple[Variable, ...]
    covariates: dict[str, Variable]  # by the symbol that stands for it in `terms`
    terms: tuple[Term, ...]
    effects: tuple[EffectTerm, ...]
    spelling: Spelling
    fixest_hint: str  # shows the formula that is meant, if this one is in fixest's order

    def without(self, labels: Sequence[str]) -> str:
        """Write it without some covariates; or nothing, unless each is a term by itself."""
        alone = (self.covariates[term[0]] for term in self.terms if len(term) == 1)
        written = {variable.label: variable.written for variable in alone}
        if not labels or not written.keys() >= set(labels):
            return ""
        return self.spelling.respell([[written[label]] for label in labels])

    @property
    def variables(self) -> list[Variable]:
        return [self.outcome, *self.doses, *self.covariates.values()]


@dataclass
class _Part:
    """One part of a formula, as operators and the text of the variables between them."""

    pieces: list[str] = field(default_factory=list)
    is_variable: list[bool] = field(default_factory=list)


def read_formula(text: str, scope: Scope, reserved: Collection[str]) -> Formula:
    """Read a formula. A dot leaves out the columns in `reserved`."""
    if not isinstance(text, str):
        raise DataError(f"The formula must be a string; got a {type(text).__name__}. {USAGE}")
    left, middle, right, last = _split(text)
    if left.is_variable != [True]:
        raise DataError(
            f"The formula needs one outcome before the ~; got {' '.join(left.pieces)!r}. Put any "
            "arithmetic inside I(), as in I(after - before)."
        )
    outcome = read_variable(left.pieces[0], scope)
    hint = _from_fixest(left, middle, right, last)
    doses = tuple(read_variable(piece, scope) for piece in _dose_texts(middle, hint and f" {hint}"))
    effects = _effects(last, scope)
    taken = {*reserved, *(name for role in (outcome, *doses) for name in role.sources)}
    taken |= {name for effect in effects for name in (*effect.columns, *effect.slopes)}
    others = [Variable.of_column(name) for name in scope.table.positions if name not in taken]
    spelling = Spelling(f"{left.pieces[0]} ~ {joined(middle.pieces)}", (*right.pieces,), effects)
    _refuse_offset(spelling, scope)
    formula = Formula(
        outcome, doses, *_covariates(right, others, scope, hint), effects, spelling, hint
    )
    _check_roles(formula)
    return formula


def read_sum(text: str, scope: Scope) -> list[Variable]:
    """Read an argument that names columns: one, or several as fixest does, in ``~unit + year``."""
    if text in scope.table:
        return [Variable.of_column(text)]
    pieces = list(_pieces(text.strip().removeprefix("~")))
    names, joints = pieces[::2], {piece for piece, _ in pieces[1::2]}
    if len(pieces) % 2 and all(is_variable for _, is_variable in names):
        if joints <= {"+"}:
            return [read_variable(name, scope) for name, _ in names]
        if joints <= {"+", ":", "^", "*"} and all(name in scope.table for name, _ in names):
            raise DataError(
                f"{text} is not a column. Only a formula crosses columns, so make their "
                "combination a column of data, and pass its name."
            )
    raise scope.table.unknown(text)


def _from_fixest(left: _Part, middle: _Part, right: _Part, last: _Part) -> str:
    """Respell ``y ~ t + x | unit + year``, if nothing but columns follows its only bar."""
    names, joints = right.pieces[::2], right.pieces[1::2]
    listed = all(right.is_variable[::2]) and {*joints} <= {"+", ":", "^"}
    bare = listed and all(len(tokens_of(name.partition("[")[0])) == 1 for name in names)
    if last.pieces or not bare or middle.pieces[1:2] != ["+"] or not middle.is_variable[0]:
        return ""
    rest = [joined(middle.pieces[2:]), joined(right.pieces).replace("^", ":")]
    written = language.formula(" | ".join([f"{left.pieces[0]} ~ {middle.pieces[0]}", *rest]))
    return f"For covariates and fixed effects, as fixest would read it, write {written}."


def _refuse_offset(spelling: Spelling, scope: Scope) -> None:
    """Show the rate that a count with ``offset(log(exposure))`` stands for."""
    for text in () if "offset" in scope.caller else spelling.covariates:
        if found := re.fullmatch(r"offset\(\s*(?:np\.)?(?:log|ln)\((.*)\)\s*\)", text):
            exposure = read_variable(found[1], scope)
            if exposure.code is None:
                outcome, dose = spelling.head.split(" ~ ", 1)
                rate = replace(spelling, head=f"I({outcome} / {exposure.written}) ~ {dose}")
                raise DataError(
                    "A formula takes no offset(). Give the log of the exposure as the argument "
                    f"offset, with {language.argument('family', 'poisson')}. Or "
                    f"model the rate, as in {rate.respell([[text]])}, and pass "
                    f"{language.column_argument('weights', exposure.label)}."
                )


def _split(text: str) -> tuple[_Part, _Part, _Part, _Part]:
    parts, marks, depth = [_Part()], "", 0
    for piece, is_variable in _pieces(text):
        depth += (piece == "(") - (piece == ")")
        if piece in ("~", "|") and depth:
            raise DataError(
                f"The formula has a {piece} inside parentheses. Groups go in a third part, as in "
                f"'y ~ t | x | group', or in the argument cluster. {USAGE}"
            )
        if piece in ("~", "|"):
            parts.append(_Part())
            marks += piece
        else:
            parts[-1].pieces.append(piece)
            parts[-1].is_variable.append(is_variable)
    if re.fullmatch(r"~\|+~", marks):
        raise _instruments_part(parts)
    if marks.count("~") != 1 or marks[0] != "~":
        raise DataError(f"The formula {text!r} needs exactly one ~, before any |. {USAGE}")
    if marks.count("|") > 2:
        raise DataError(
            f"The formula has {marks.count('|') + 1} parts after the ~, and takes at most three. "
            "Write it as 'outcome ~ dose | covariates | fixed effects'."
        )
    if marks == "~":
        parts.append(_Part(["1"], [False]))
    if not all(part.pieces for part in parts[2:]):
        raise DataError(
            "The formula has nothing after the |. List the covariates, write a dot for all other "
            "columns, or write 1 for none."
        )
    return parts[0], parts[1], parts[2], parts[3] if len(parts) > 3 else _Part()


def _instruments_part(parts: list[_Part]) -> DataError:
    """Respell fixest's ``y ~ x | unit | t ~ z``."""
    outcome, *rest, dose = (" ".join(part.pieces) for part in parts[:-1])
    last = parts[-1]
    names = [re.sub(r"^`([^`]*)`$", r"\1", piece) for piece in last.pieces[::2]]
    formula = " | ".join([f"{outcome} ~ {dose}", *rest])
    is_sum = len(names) > 1 and {*last.pieces[1::2]} == {"+"}
    instruments = names if is_sum else names[0] if len(last.pieces) == 1 else joined(last.pieces)
    return DataError(
        "The formula has a second ~, as fixest writes instruments. Here they are an argument: "
        f"{suggested_call('dml', repr(formula), {'instruments': instruments})}."
    )


def _pieces(text: str) -> Iterator[tuple[str, bool]]:
    """Cut a formula into operators and whole variables, such as ``log(x + 1)``."""
    tokens = tokens_of(text)
    i = 0
    while i < len(tokens):
        first = tokens[i]
        named = first.lastgroup in ("name", "quoted")
        if not (named or first[0] == "{" or _opens_a_condition(tokens, i)):
            yield first[0], False
            i += 1
            continue
        i = i + 1 if named else _after_brackets(tokens, i, text)
        # Calls, indices and methods belong to the variable: x.clip(0).abs()
        while i < len(tokens):
            if tokens[i][0] in ("(", "["):
                i = _after_brackets(tokens, i, text)
            elif tokens[i][0] in (".", "$") or tokens[i - 1][0] in (".", "$"):
                i += 1
            elif text.startswith("::", tokens[i].start()) and i + 2 < len(tokens):
                i += 3
            else:
                break
        yield text[first.start() : tokens[i - 1].end()], True


def _opens_a_condition(tokens: list[Token], start: int) -> bool:
    """Say whether parentheses hold a condition, as in ``(age > 40)``, which R takes as a term."""
    depth, signs = 0, set()
    for i in range(start, len(tokens) if tokens[start][0] == "(" else 0):
        word = tokens[i][0]
        depth += (word in CLOSERS) - (word in CLOSERS.values())
        if depth == 0:
            break
        if depth == 1 and tokens[i].lastgroup is None:
            signs.add(word)
    levels = [(PREFIX | INFIX)[sign] for sign in signs if sign in PREFIX | INFIX]
    # A bar with no comparison beside it is a random effect, as in (1 | school).
    return any(OR < level <= COMPARISON for level in levels)


def _after_brackets(tokens: list[Token], start: int, text: str) -> int:
    depth = 0
    for i in range(start, len(tokens)):
        depth += (tokens[i][0] in CLOSERS) - (tokens[i][0] in CLOSERS.values())
        if depth == 0:
            return i + 1
    raise DataError(f"The formula never closes the bracket at {text[tokens[start].start() :]!r}.")


def _dose_texts(part: _Part, hint: str) -> list[str]:
    doses, joints = part.pieces[::2], part.pieces[1::2]
    if not (len(doses) == len(joints) + 1 and all(part.is_variable[::2]) and {*joints} <= {"+"}):
        raise DataError(
            f"After the ~ comes the dose, as t or log(t), or a joint dose, as t1 + t2; got "
            f"{' '.join(part.pieces)!r}. Covariates go after a |, as in 'y ~ t | x1 + x2'." + hint
        )
    if len(doses) > MAX_TREATMENTS:
        raise DataError(
            f"The formula has {len(doses)} doses, and the limit is {MAX_TREATMENTS}. Covariates go "
            "after a |, as in 'y ~ t | x1 + x2'." + hint
        )
    return doses


def _effects(part: _Part, scope: Scope) -> tuple[EffectTerm, ...]:
    """Read ``unit[year] + state:year``. fixest writes such a pair as ``state^year``."""
    if part.pieces in ([], ["0"], ["1"]):
        return ()
    names, joints = part.pieces[::2], part.pieces[1::2]
    if len(names) == len(joints) or not all(part.is_variable[::2]) or {*joints} - {"+", ":", "^"}:
        raise DataError(f"The fixed effects {' '.join(part.pieces)!r} cannot be read. {_EFFECTS}")
    written: list[tuple[list[str], list[str]]] = []
    for joint, text in zip(["+", *joints], names, strict=True):
        if joint == "+":
            written.append(([], []))
        unit, slopes = _slopes(text)
        written[-1][0].append(_effect_column(without_factor(unit), scope))
        written[-1][1].extend(_effect_column(slope, scope) for slope in slopes)
    return merged([EffectTerm(tuple(columns), tuple(slopes)) for columns, slopes in written])


def without_factor(text: str) -> str:
    """Return the x of ``C(x)`` or ``factor(x)``, which as labels are the same."""
    wrapped = re.fullmatch(r"(?:C|factor|as\.factor)\((.*)\)", text)
    return wrapped[1].strip() if wrapped else text


def _slopes(text: str) -> tuple[str, list[str]]:
    """Cut ``unit[year]`` into the labels and the variables of the slopes."""
    tokens = tokens_of(text)
    marks = [token for token in tokens if token[0] in ("[", ",", "]")]
    if not marks or marks[0][0] != "[" or marks[-1] is not tokens[-1]:
        return text, []
    unit, slopes = text[: marks[0].start()], [text[a.end() : b.start()] for a, b in pairwise(marks)]
    if not all(slope.strip() for slope in slopes):
        inside = ", ".join(slope for slope in slopes if slope.strip()) or "year"
        raise DataError(
            f"The fixed effect {text} cannot be read. For a level and a slope for each of its "
            f"labels, write {unit}[{inside}]."
        )
    return unit.strip(), [slope.strip() for slope in slopes]


def _effect_column(text: str, scope: Scope) -> str:
    variable = read_variable(text, scope)
    if variable.code is not None:
        raise DataError(f"{text}, in the fixed effects, is not a column. Make it one. {_EFFECTS}")
    return variable.sources[0]


def _covariates(
    part: _Part, others: list[Variable], scope: Scope, hint: str
) -> tuple[dict[str, Variable], tuple[Term, ...]]:
    """Put a symbol in each variable's place, so that no column's name is ever parsed."""
    symbols = {variable: symbol(i) for i, variable in enumerate(others)}
    dot, written = list(symbols.values()), []
    for i, (piece, is_variable) in enumerate(zip(part.pieces, part.is_variable, strict=True)):
        if is_variable:
            if part.pieces[i + 1 : i + 2] in (["^"], ["**"]):  # R would silently read x^2 as x
                told = (
                    f"In a formula, a power crosses terms, so a power of {piece} is {piece} "
                    f"itself. For its square, write I({piece}^2)."
                )
                if any(part.is_variable[i + 2 : i + 3]):
                    told += f" {hint or _PAIRS}"
                raise DataError(told)
            piece = symbols.setdefault(read_variable(piece, scope), symbol(len(symbols)))
        written.append(piece)
    terms = expand_terms(written, dot, " ".join(part.pieces))
    used = {name for term in terms for name in term}
    return {name: variable for variable, name in symbols.items() if name in used}, terms


def _check_roles(formula: Formula) -> None:
    """Refuse to adjust for the outcome or a dose, or to use one in two roles."""
    roles = [("outcome", formula.outcome), *(("dose", dose) for dose in formula.doses)]
    adjusted = {name for variable in formula.covariates.values() for name in variable.sources}
    absorbed = [effect.columns for effect in formula.effects]
    absorbed += [(slope,) for effect in formula.effects for slope in effect.slopes]
    for i, (role, variable) in enumerate(roles):
        # A part of it may be a covariate, as the baseline is in I(after - before).
        if variable.sources and set(variable.sources) <= adjusted:
            _refuse_lag(formula.covariates.values(), variable)
            raise DataError(
                f"The {role} {variable.label} is also among the covariates. Remove the terms with "
                f"{', '.join(variable.sources)} after the |: the learner finds curves and "
                "interactions by itself."
            )
        if variable.sources in absorbed:
            raise DataError(
                f"The {role} {variable.label} is also a fixed effect, which would absorb all of "
                f"it. Remove {variable.sources[0]} from the formula's third part."
            )
        for other_role, other in roles[:i]:
            if variable.sources and set(variable.sources) == set(other.sources):
                _refuse_lag([variable, other], variable)
                raise DataError(
                    f"The dose {variable.label} and the {other_role} {other.label} are made of the "
                    "same column. Name each once: the curve can take any shape."
                )


def _refuse_lag(variables: Iterable[Variable], role: Variable) -> None:
    """Give a lag of the outcome or a dose its own remedy: it may well belong in the model."""
    for variable in variables:
        shared = [name for name in variable.sources if name in role.sources]
        if shared and variable.code and is_lag(variable.code):
            raise lag_error(variable.label, shared[0])
