"""Signs that text was not meant as categories."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dmlcont.errors import DataError

ID_SHARE = 0.8  # text with this many levels for each row is an identifier
_LIKE_A_NUMBER = re.compile(r"[-+−(<>]?\s*[$€£¥]?\s*[-.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*[%$€£)-]?")
_LIKE_A_DATE = re.compile(r"\d{1,4}([-/]\d{1,2}[-/]|[- ][A-Za-z]{3,9}[- ])\d{1,4}([ T]\d.*)?")


def doubts(category: pd.Categorical, name: str) -> Iterator[str]:
    """Word a warning if the levels look like dates, or like spellings of one another."""
    levels, force = list(category.categories), f"If that is meant, write C({_quoted(name)})."
    if sum(bool(_LIKE_A_DATE.fullmatch(level)) for level in levels) > len(levels) / 2:
        yield (
            f"The covariate {name} is text that looks like dates, such as {levels[0]!r}, so it is "
            f"{len(levels)} unordered categories. Convert it with pandas.to_datetime. {force}"
        )
    first: dict[str, str] = {}
    for level in levels:
        if (twin := first.setdefault(re.sub(r"[\s\0]|\.$", "", level.casefold()), level)) != level:
            yield (
                f"The covariate {name} has 2 levels that differ only in spelling, {twin!r} and "
                f"{level!r}, and they count as different categories. Recode one. {force}"
            )
            return


def refuse_numbers_as_text(category: pd.Categorical, name: str) -> None:
    """Refuse text that is mostly numbers."""
    numeric = np.array([bool(_LIKE_A_NUMBER.fullmatch(text)) for text in category.categories])
    if numeric[category.codes].mean() > 0.5 or (numeric.sum() >= 10 and numeric.mean() > 0.5):
        raise DataError(
            f"The covariate {name} is text, but mostly looks like numbers: {examples(category)}. "
            "Convert it with pandas.to_numeric, or read the file again with decimal=, thousands= "
            f"or na_values=. If its values are categories, write C({_quoted(name)})."
        )


def refuse_identifier(category: pd.Categorical, name: str) -> None:
    """Refuse a level for nearly every row."""
    if len(category.categories) > ID_SHARE * len(category):
        raise DataError(
            f"The covariate {name} has {len(category.categories):,} levels in {len(category):,} "
            f"rows, as an identifier has: {examples(category)}. Leave it out, as in "
            f"`. - {name}`; convert it, if it holds dates or numbers; or write "
            f"C({_quoted(name)}) to force categories."
        )


def examples(category: pd.Categorical) -> str:
    """Show a few levels: first those that keep the column from being read as numbers."""
    levels = pd.Series(category.categories, dtype=object)
    numbers = pd.to_numeric(levels, errors="coerce").notna()
    odd = sorted(levels[~numbers], key=lambda text: bool(_LIKE_A_NUMBER.fullmatch(text)))
    return ", ".join(repr(text[:30]) for text in [*odd[:3], *levels[numbers][:2]])


def _quoted(name: str) -> str:
    return name if name.isidentifier() else f"`{name}`"
