"""Columns that label units or periods: how to tell one, and whether its labels are intact."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints
from dmlcont.errors import DataError
from dmlcont.formula.parts import Formula
from dmlcont.formula.respelling import EffectTerm
from dmlcont.language import symbol

_CODES = (
    r"(?:.*[_. ])?(?:id|fips|code)|id[_.].*|id_?(?:code|no|num)|\w*(?:fips?|_nr)|nr|gvkey|permno"
    r"|(?:unit|firm|state|county|dist|sch|school|person|hh|[pf])_?(?:id|code)|(?-i:\w*[a-z]I[Dd])"
)
_UNITS = r"unit|firm|state|county|country|district|village|city|school|household|person|individual"
_PERIODS = r"year|period|wave|quarter|month"
_NAMES = re.compile(rf"{_CODES}|(?:.*[_. ])?(?:{_UNITS}|{_PERIODS})|\w*nr", re.IGNORECASE)
_TIMES = re.compile(rf"(?:.*[_. ])?(?:{_PERIODS}|yr|week|day|date|time|trend)|t|[fs]year", re.I)
YEARS = (1800, 2100)
LEAST_LEVELS = 10  # with fewer, categories are as likely to be an ordinary covariate
JUMPY = 0.05  # of a variance; units' own levels that hold less than this bias little


def is_identifier(name: str, column: pd.Series) -> bool:
    """Say whether a normalised column looks like the units or the periods of a panel."""
    counts = column.value_counts()
    counts = counts[counts > 0]
    if not 1 < len(counts) <= len(column) / 1.5:
        return False
    named = bool(_NAMES.fullmatch(name))
    if column.dtype.kind != "f":
        return named or column.dtype.kind == "M" or len(counts) >= LEAST_LEVELS
    counts = counts.sort_index()
    if (counts.index.to_numpy() % 1).any():
        return False
    if named or _are_years(column):
        return True
    return len(counts) >= LEAST_LEVELS and (counts.nunique() == 1 or _is_numbering(counts))


def names_a_period(name: str) -> bool:
    """Say whether a column's name is one that time has."""
    return bool(_TIMES.fullmatch(name))


def is_period(name: str, column: pd.Series) -> bool:
    """Say whether a column of numbers looks like the periods of a panel."""
    return (names_a_period(name) or _are_years(column)) and column.nunique() <= len(column) / 1.5


def numbers_units(name: str, column: pd.Series, main: Sequence[Floats]) -> bool:
    """Say whether whole numbers label many units, and measure nothing.

    A name such as firm_id settles it. One such as school may be years of school, and an even run
    of numbers may be ages, so there the outcome or a dose in `main` must jump between neighbours.
    """
    counts = column.value_counts().sort_index()
    if not LEAST_LEVELS <= len(counts) <= len(column) / 1.5 or is_period(name, column):
        return False
    is_even = counts.nunique() == 1
    named = re.fullmatch(rf"{_UNITS}|\w*id", name, re.IGNORECASE)
    if re.fullmatch(_CODES, name, re.IGNORECASE) or (named and is_even):
        return True
    # A unit's size or income repeats just as its code does, but leaves wide gaps.
    is_run = counts.index[0] >= 0 and np.median(np.diff(counts.index)) <= 2
    if not (named or (is_run and (is_even or _is_numbering(counts)))):
        return False
    codes = pd.factorize(column, sort=True)[0]
    return any(_jumps(codes, values) for values in main)


def _are_years(column: pd.Series) -> bool:
    return bool(YEARS[0] <= column.min() and column.max() <= YEARS[1])


def _is_numbering(counts: pd.Series) -> bool:
    """Tell 1, 2, ... with about as many rows each from a count or an age, which thins out."""
    values, rows = counts.index.to_numpy(), counts.to_numpy()
    numbered = values[0] in (0, 1) and values[-1] < 1.2 * len(values) and len(values) >= 20
    ends = rows[: len(rows) // 4].mean() / rows[-len(rows) // 4 :].mean()
    level = 0.6 < ends < 1.6 and counts.std() < 0.6 * counts.mean()
    return bool(level and (numbered or values[0] >= 10_000))


def _jumps(codes: Ints, values: Floats) -> bool:
    """Say whether the means of neighbouring codes differ by more than a smooth curve and noise.

    Their second difference has the variance 6 τ² + σ² (1/n + 4/n' + 1/n''), where τ² is that of
    the units' own levels.
    """
    sizes = np.bincount(codes)
    means = np.bincount(codes, values) / sizes
    noise = np.sum((values - means[codes]) ** 2) / (len(codes) - len(sizes))
    shares = np.convolve(1 / sizes, [1, 4, 1], "valid")
    found = np.mean(np.diff(means, 2) ** 2 / shares)
    own = (found - noise) / np.mean(6 / shares)
    # Without such levels, found / noise has the mean 1 and a variance of about 4 / the count.
    return bool(own > JUMPY * values.var() and found > noise * (1 + 8 / np.sqrt(len(shares))))


def refuse_slopes_as_covariates(parsed: Formula, columns: Mapping[str, pd.Series]) -> None:
    """Refuse ``unit[year]`` before the second bar, where it would pick some of unit's values."""
    found = [v for v in parsed.covariates.values() if v.is_slope]
    if not found:
        return
    moved = [name for name in plain_covariates(parsed) if is_identifier(name, columns[name])]
    effects = [EffectTerm(v.sources[:1], v.sources[1:]) for v in found]
    without = [[str(effect)] for effect in effects] + [[symbol(name)] for name in moved]
    effects += [EffectTerm((name,)) for name in moved]
    hint = parsed.fixest_hint or f"Write {parsed.spelling.respell(without, effects)}."
    raise DataError(f"{found[0].label} is a fixed effect, and those go in a third part. {hint}")


def plain_covariates(parsed: Formula) -> list[str]:
    """List the columns that are terms by themselves."""
    variables = (parsed.covariates[term[0]] for term in parsed.terms if len(term) == 1)
    return [variable.sources[0] for variable in variables if variable.code is None]
