"""Columns that label units or periods: how to tell one, and whether its labels are intact."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dmlcont.data.categories import two_spellings
from dmlcont.formula.factors import level_text
from dmlcont.language import say

_NAMES = re.compile(
    r"(?:.*[_. ])?(?:id|fips|code|unit|firm|state|county|country|district|village|city|school"
    r"|household|person|individual|year|period|wave|quarter|month)|id[_.].*|\w*(?:fips?|_?nr)"
    r"|(?:unit|firm|state|county|dist|sch|school|person|hh)_?(?:id|code)|gvkey|permno",
    re.IGNORECASE,
)
YEARS = (1800, 2100)
LEAST_LEVELS = 10  # with fewer, categories are as likely to be an ordinary covariate


def is_identifier(name: str, column: pd.Series) -> bool:
    """Say whether a normalised column looks like the units or the periods of a panel."""
    counts = column.value_counts()
    counts = counts[counts > 0]
    if not 1 < len(counts) <= len(column) / 1.5:
        return False
    named = bool(_NAMES.fullmatch(name))
    if column.dtype.kind != "f":
        return named or column.dtype.kind == "M" or len(counts) >= LEAST_LEVELS
    values = np.sort(counts.index.to_numpy())
    if (values % 1).any():
        return False
    if named or (YEARS[0] <= values[0] and values[-1] <= YEARS[1]):
        return True
    if len(values) < LEAST_LEVELS:
        return False
    # Numbered 1, 2, ... with about as many rows each; a count or an age thins out at one end.
    numbered = values[0] in (0, 1) and values[-1] < 1.2 * len(values) and len(values) >= 20
    ends = (
        counts[values].to_numpy()[: len(values) // 4],
        counts[values].to_numpy()[-len(values) // 4 :],
    )
    level = 0.6 < ends[0].mean() / ends[1].mean() < 1.6 and counts.std() < 0.6 * counts.mean()
    return bool(counts.nunique() == 1 or (level and (numbered or values[0] >= 10_000)))


def split_labels(name: str, column: pd.Series) -> Iterator[str]:
    """Word a warning if one label seems to have two spellings, as a covariate's levels may."""
    if column.dtype.kind in "biufmM":
        return
    if twins := two_spellings([level_text(label) for label in column.unique()]):
        yield f"{name} has {twins} two. Recode one; or, if they are two, give them other names."


def merged_labels(name: str, column: pd.Series) -> Iterator[str]:
    """Word a warning if labels came as floats that are too short for all their digits."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if not (isinstance(dtype, np.dtype) and dtype.kind == "f"):
        return
    if (largest := float(column.abs().max())) > 2 ** (np.finfo(dtype).nmant + 1):
        yield (
            f"{name} holds labels as large as {largest:.3g} in {dtype.name} numbers, which keep "
            f"only about {np.finfo(dtype).precision + 1} digits, so different labels may have "
            f"merged. Read the column from its source again, {say('read exactly')}."
        )
