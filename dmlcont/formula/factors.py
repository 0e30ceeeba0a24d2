"""Labels as a factor, and R's functions that make and unmake one."""

import unicodedata
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

_PADDING = " \0\u200b\ufeff"  # that files add, beside white space


class Factor(pd.Categorical):
    """Categories that a formula asked for, with their levels in R's order."""

    chosen = False  # whether the formula set that order, and so the level that is left out
    by_locale = False  # whether R's order would depend on its locale


def as_category(values: object) -> pd.Categorical:
    """Code labels with their levels in one fixed order: by value if all are numbers, else as text.

    The first level is the one left out, so its choice must not depend on the dtype.
    """
    codes, texts = _coded(values)
    ordered = sorted(set(texts))
    if all(map(is_number, ordered)):
        ordered.sort(key=float)
    return _with_levels(codes, texts, ordered, pd.Categorical)


def level_text(level: object) -> str:
    """Write a label so that 1, 1.0 and ' 1' are one level, in a covariate and in any role."""
    if isinstance(level, bool | np.bool_):
        return str(bool(level))
    if isinstance(level, Real):
        return repr(int(level) if isinstance(level, Integral) else float(level) + 0).removesuffix(
            ".0"
        )
    return unicodedata.normalize("NFKC", decoded(level)).strip().strip(_PADDING).strip()


def decoded(value: object) -> str:
    """Write any value as text. SAS files give bytes, whose encoding the frame does not know."""
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)


def is_number(text: str) -> bool:
    """Say whether text is a number as it stands."""
    try:
        return text.isascii() and "_" not in text and not np.isnan(float(text))
    except ValueError:
        return False


def is_categorical(values: object) -> bool:
    """Say whether values are a factor, bare or in a series."""
    return isinstance(getattr(values, "dtype", None), pd.CategoricalDtype)


def as_text(values: Any) -> Any:
    """Return R's as.character()."""
    codes, texts = _coded(values)
    if getattr(values, "dtype", None) == np.dtype(bool):
        texts = [text.upper() for text in texts]
    return pd.Series(np.array([*texts, None], dtype=object)[codes], dtype=object)


def factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = None) -> Factor:
    """Return R's factor()."""
    if isinstance(levels, Contrast):
        levels = None
    codes, texts = _coded(x)
    order = _sorted_levels(x, texts) if levels is None else _texts(levels)
    if left_out := sorted(set(texts) - set(order)):
        raise ValueError(f"levels leaves out {left_out[0]!r}; list it, or remove its rows")
    by_locale = levels is None and not is_categorical(x) and order != sorted(order, key=_collated)
    if labels is not None:
        if len(names := _texts(labels)) != len(order):
            raise ValueError(f"labels must name each of the {len(order)} levels")
        renamed = dict(zip(order, names, strict=True))
        texts, order = [renamed[text] for text in texts], list(dict.fromkeys(names))
    if ordered is None:
        ordered = is_categorical(x) and x.dtype.ordered
    result = _with_levels(codes, texts, order, Factor, bool(ordered))
    result.chosen = levels is not None or labels is not None or getattr(x, "chosen", False)
    result.by_locale = by_locale and not all(map(is_number, order))
    return result


def as_factor(x: Any, contrasts: Any = None) -> Factor:
    """Return R's as.factor(), which keeps a factor's unused levels."""
    if isinstance(x, Factor) or not is_categorical(x):
        return x if isinstance(x, Factor) else factor(x)
    result = factor(x, levels=list(dict.fromkeys(_texts(x.dtype.categories))))
    result.chosen = False
    return result


class Contrast:
    """A coding of categories. All span the same columns, and no coefficient is reported."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        pass


def relevel(x: Any, ref: Any) -> Factor:
    """Return R's relevel(), in which a number is a level's position."""
    levels = list(as_factor(x).categories)
    if not isinstance(ref, str) and ref in range(1, len(levels) + 1):
        ref = levels[int(ref) - 1]
    if not isinstance(ref, str) or (first := level_text(ref)) not in levels:
        raise ValueError(f"ref must be a level in quotes, such as {levels[0]!r}, or its position")
    return factor(x, levels=[first, *(level for level in levels if level != first)])


def interaction(*columns: Any, drop: bool = False, sep: str = ".") -> Factor:
    """Return R's interaction(): a level for each combination, the first varying fastest."""
    each = [as_factor(column) for column in columns]
    used, codes = np.unique([f.codes for f in reversed(each)], axis=1, return_inverse=True)
    names = [
        sep.join(f.categories[k] for f, k in zip(each, row[::-1], strict=True)) for row in used.T
    ]
    if len(set(names)) < len(names):
        raise ValueError(f"two combinations have the same name; give another sep than {sep!r}")
    result = _with_levels(codes.ravel(), names, names, Factor)
    result.chosen = any(f.chosen for f in each)
    # R numbers the combinations that never occur too, unless told to drop them.
    gaps = not drop and len(names) < np.prod([len(f.categories) for f in each], dtype=float)
    result.by_locale = bool(gaps) or any(f.by_locale for f in each)
    return result


def cut(
    x: Any,
    breaks: Any,
    labels: Any = None,
    include_lowest: bool = False,
    right: bool = True,
    ordered_result: bool = False,
) -> Any:
    """Return R's cut(), but refuse values that fall in no band."""
    x, edges = np.asarray(x, dtype=float), np.sort(np.ravel(breaks).astype(float))
    if len(edges) == 1:
        if not 2 <= edges[0] <= len(x):
            raise ValueError("breaks must be a count of 2 or more, or the bands' limits")
        edges = np.linspace(x.min(), x.max(), int(edges[0]) + 1)
        edges[[0, -1]] += np.ptp(x) / 1000 * np.array([-1, 1])
    if len(np.unique(edges)) < len(edges):
        raise ValueError("some breaks are equal; use fewer bands")
    codes = np.searchsorted(edges, x, side="left" if right else "right") - 1
    if include_lowest:
        codes[x == edges[0 if right else -1]] = 0 if right else len(edges) - 2
    if outside := np.sum((codes < 0) | (codes > len(edges) - 2)):
        raise ValueError(
            f"{outside:,} rows fall in no band; widen the breaks, as to -Inf and Inf, or add "
            "include.lowest=TRUE"
        )
    if labels is False:
        return codes + 1.0
    if labels is None:
        short = [f"{edge:.3g}" for edge in edges]
        limits = short if len(set(short)) == len(short) else _texts(edges)
        band = "({},{}]" if right else "[{},{})"
        labels = list(map(band.format, limits, limits[1:]))
    return factor(codes, range(len(edges) - 1), labels, ordered_result)


def as_numeric(x: Any) -> Any:
    """Return R's as.numeric(), which gives a factor's positions and not its labels."""
    if not is_categorical(x):
        return pd.Series(x).astype(float) if np.ndim(x) == 1 else np.asarray(x, dtype=float)
    if getattr(x, "by_locale", False):
        raise ValueError("the levels have no one order; give it, as in factor(x, levels=c(...))")
    return pd.Series(pd.Categorical(x).codes + 1.0)


def _coded(values: Any) -> tuple[Any, list[str]]:
    """Return each row's code, -1 if it is missing, and each code's text."""
    if np.ndim(values) == 2 and np.shape(values)[1] == 1:
        values = np.asarray(values)[:, 0]
    codes, levels = pd.factorize(pd.Series(values))
    return codes, [level_text(level) for level in levels]


def _texts(values: Iterable[Any]) -> list[str]:
    return [level_text(value) for value in ([values] if np.isscalar(values) else values)]


def _sorted_levels(x: Any, texts: list[str]) -> list[str]:
    used = set(texts)
    if is_categorical(x):
        return [text for text in dict.fromkeys(_texts(x.dtype.categories)) if text in used]
    words = any(isinstance(value, str) for value in np.ravel(x)[:1])
    return sorted(used) if words else list(as_category(texts).categories)


def _collated(text: str) -> tuple[str, str]:
    """Sort roughly as most locales do: by the letters and digits, whatever their case."""
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(filter(str.isalnum, letters)), text.swapcase()


def _with_levels(
    codes: Any, texts: list[str], levels: list[str], kind: Any, ordered: bool = False
) -> Any:
    index = pd.Index(levels, dtype=object)
    positions = np.append(index.get_indexer(pd.Index(texts, dtype=object)), -1)
    return kind.from_codes(positions[codes], index, ordered=ordered)
