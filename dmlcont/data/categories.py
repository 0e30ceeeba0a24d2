"""Signs that text, or a categorical, was not meant as categories."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from dmlcont.errors import DataError
from dmlcont.formula.factors import is_number, level_text
from dmlcont.formula.variables import Variable
from dmlcont.language import say

ID_SHARE = 0.8  # text with this many levels for each row is an identifier
# With this many numbers among its levels, a categorical gets a warning, and then an error.
DOUBTFUL_NUMBERS, TOO_MANY_NUMBERS = 12, 30

_LIKE_A_NUMBER = re.compile(r"[-+−(<>]?\s*[$€£¥]?\s*[-.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£)-]?")
_FORMATTED = re.compile(r"[-+−(]?\s*[$€£¥]?\s*\d+([,'’ ]\d+|\.\d+[.,]\d+)[\d.,]*\s*[%$€£)]?")
_MONTH = r"(?:jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])[a-z]*\.?"
_DATES = (
    r"\d{1,4}([-/]\d{1,2}[-/]|[- ][a-z]{3,9}[- ])\d{1,4}",
    r"[0-3]?\d\. ?[0-3]?\d\. ?(\d\d|[12]\d{3})\.?",  # never 1.234.567, which has thousands
    r"[12]\d{3}\. ?[01]?\d\. ?[0-3]?\d\.?",
    rf"\d\d?\.? ?{_MONTH} ?\d{{2,4}}",  # Stata's 04may2020
    rf"{_MONTH} \d\d?,? \d{{4}}",
    r"\d{4}年\d\d?月\d\d?日",
)
# A space between digits is no slip: "1 11" and "11 1" are two pairs of numbers.
_SLIPS = re.compile(r"(?<!\d)\s|\s(?!\d)|\0|\.$")
_KEYS = re.compile(r"\d*[a-z]\w*[A-Z]"), re.compile(r"\d*[A-Z]\w*[a-z]")
_LIKE_A_DATE = re.compile(rf"({'|'.join(_DATES)})(,?[ T]\d.*)?", re.IGNORECASE)


def two_spellings(levels: Sequence[str]) -> str | None:
    """Describe two levels that differ only in capitals, spaces or a last full stop, if any do."""
    # Random keys, such as x7Qb and X7qB, are told apart by their capitals.
    some = levels[:: len(levels) // 1000 + 1]
    cased = all(sum(bool(key.match(text)) for text in some) > len(some) / 10 for key in _KEYS)
    first: dict[str, str] = {}
    for level in levels:
        bare = _SLIPS.sub("", level if cased else level.casefold())
        if (twin := first.setdefault(bare, level)) != level:
            return (
                f"2 levels that differ only in spelling, {twin!r} and {level!r}, and they count as"
            )
    return None


def a_date(levels: Sequence[str]) -> str | None:
    """Return one of the levels, if most of them look like dates."""
    dates = [level for level in levels if _LIKE_A_DATE.fullmatch(level)]
    return dates[0] if len(dates) > len(levels) / 2 else None


def labelled_numbers(
    levels: Iterable[object], least: int, variable: Variable
) -> tuple[str, str] | None:
    """Describe a number with labels for some values and at least `least` others, and the remedy."""
    texts = [level_text(level) for level in levels]
    labels = [text for text in texts if not is_number(text)]
    count = len(texts) - len(labels)
    if not labels or count < max(least, len(labels)):
        return None
    shown = ", ".join(repr(label[:30]) for label in labels[:5]) + ", ..." * (len(labels) > 5)
    return (
        f"is a categorical of {count:,} numbers and the label{'s' * (len(labels) > 1)} {shown}, as "
        "a number with value labels in Stata or SPSS is.",
        f"To read numbers, {say('read labels as numbers')}, and set any codes for missing values "
        f"to {say('missing')}; or, if every label means missing, use "
        f"{say('to numbers or missing', variable.in_data)}.",
    )


def refuse_labelled_numbers(column: pd.Series, variable: Variable) -> None:
    """Refuse a categorical that is a number with a few labelled values, used or not."""
    if found := labelled_numbers(column.cat.categories, TOO_MANY_NUMBERS, variable):
        raise DataError(
            f"The covariate {variable.label} {' '.join(found)} If its values are categories, write "
            f"{_forced(variable)}."
        )


def is_mostly_numbers(category: pd.Categorical) -> bool:
    """Say whether most rows, or most of many levels, look like numbers and not like dates."""
    numeric = np.array([bool(_LIKE_A_NUMBER.fullmatch(text)) for text in category.categories])
    mostly = numeric[category.codes].mean() > 0.5 or (numeric.sum() >= 10 and numeric.mean() > 0.5)
    return bool(mostly) and not a_date(list(category.categories))


def refuse_numbers_as_text(column: pd.Series, category: pd.Categorical, variable: Variable) -> None:
    """Refuse text that is mostly numbers, unless it is a short scale such as 0, 1, 2, 3+."""
    levels = category.categories
    short = len(levels) <= DOUBTFUL_NUMBERS and not any(map(_FORMATTED.fullmatch, levels))
    if is_mostly_numbers(category) and not (short and variable.code is None):
        raise DataError(
            f"The covariate {variable.label} is text, but mostly looks like numbers: "
            f"{examples(column)}. {convert_numbers(column, variable)} If its values are "
            f"categories, write {_forced(variable)}."
        )


def refuse_identifier(column: pd.Series, category: pd.Categorical, variable: Variable) -> None:
    """Refuse a level for nearly every row."""
    if len(category.categories) <= ID_SHARE * len(category):
        return
    if date := a_date(list(category.categories)):
        raise DataError(
            f"The covariate {variable.label} is text that looks like dates, such as {date!r}. "
            + convert_dates(variable)
        )
    raise DataError(
        f"The covariate {variable.label} has {len(category.categories):,} levels in "
        f"{len(category):,} rows, as an identifier has: {examples(column)}. Leave it out, as in "
        f". - {variable.written}; convert it, if it holds dates or numbers; or write "
        f"{_forced(variable)} to force categories."
    )


def examples(column: pd.Series) -> str:
    """Show a few values as they are written: first those that are not numbers."""
    values = sorted({str(value) for value in column.dropna().unique()})
    odd = [text for text in values if not is_number(text)]
    odd.sort(key=lambda text: bool(_LIKE_A_NUMBER.fullmatch(text)))
    numbers = [text for text in values[: len(odd) + 2] if is_number(text)]
    return ", ".join(repr(text[:30]) for text in [*odd[:3], *numbers[:2]])


def _forced(variable: Variable) -> str:
    return say("categories", variable.written)


def convert_dates(variable: Variable) -> str:
    """Word the remedy for dates that are text."""
    return f"Convert it with {say('to dates', variable.in_data)}."


def convert_numbers(column: pd.Series, variable: Variable) -> str:
    """Word the remedy for numbers that are text. Coercion would make "1,200" missing."""
    odd = [text for text in map(str, column.dropna().unique()) if not is_number(text)]
    again = f"read the file again with {say('read options')}"
    if not odd:
        return f"Convert it with {say('to numbers', variable.in_data)}, or {again}."
    if any(char.isdigit() for text in odd for char in text):
        return f"Recode the values that are not plain numbers, or {again}."
    coerced = say("to numbers or missing", variable.in_data)
    return f"Recode the words; or, if they all mean missing, convert it with {coerced}, or {again}."
