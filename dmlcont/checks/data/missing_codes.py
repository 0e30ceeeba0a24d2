"""Signs that a value, such as -999, is a code for a missing one."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.errors import Caution
from dmlcont.language import say

# As surveys write them: 99, 998, 9997, 999.9, 888 or 77, of either sign.
_LONG_CODE = re.compile(r"-?(9+[6-9]|88+|77+|666+|99+\.9+)")
_NINES = re.compile(r"-?999+(\.9+)?")
_MISSING_LABELS = {".", "nan", "NaN", "NA", "N/A", "n/a", "<NA>", "None", "NULL", "null", "NaT"}
MOST_CODES = 9  # that one column uses, as for refused, unknown and not asked


def outcome_codes(name: str, column: Floats, outcome: Floats) -> Iterator[Caution]:
    """Word a warning if a column of the outcome holds codes, and they reach the outcome."""
    coded = np.isin(column, codes := find_codes(column))
    if not codes:
        return
    if not np.array_equal(column, outcome):
        # The term may have dealt with them, as pmin(y, 100) and I(y == 99) do.
        usual = outcome[~coded]
        if np.ptp(usual) == 0 or usual.min() <= np.median(outcome[coded]) <= usual.max():
            return
    yield code_warning(name, column, codes, "an outcome")


def code_warning(name: str, column: Floats, codes: list[float], role: str) -> Caution:
    """Word the warning for a column that holds some codes."""
    coded = np.isin(column, codes)
    low, high, count = column[~coded].min(), column[~coded].max(), int(coded.sum())
    return Caution.of(
        "missing_code",
        f"Extreme values in {name}: the rest of {name} lies between {low:.4g} and {high:.4g}, but "
        f"it is {' or '.join(map(_written, codes))} in {count:,} row{'s' * (count > 1)}. Used as "
        f"{role}, that biases the estimates.",
        f"Set a code for missing values to {say('missing')}.",
        about=name,
        low=low,
        high=high,
        n_rows=count,
    )


def _written(value: float) -> str:
    return f"{value:.15g}" if value.is_integer() else f"{value:.7g}"


def find_codes(column: Floats) -> list[float]:
    """List the values that look like codes and stand apart. Skewness alone never does both."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) < 3:
        return []
    kept = np.ones(len(values), dtype=bool)
    # Twice, since a code at one end widens the range by which the other end is judged.
    for top in (False, True, False):
        order = np.flatnonzero(kept)[:: -1 if top else 1]
        kept[order[: _count_apart(values[order], counts[order])]] = False
    return [float(value) for value in values[~kept | _is_spike(values, counts)]]


def _count_apart(values: Floats, counts: Ints) -> int:
    """Count the codes at the start of distinct values, which run inwards from one end."""
    if abs(values[0]) < 10 and counts[:MOST_CODES].max() == 1:
        return 0  # a code is long, or else it is repeated
    for size in range(min(MOST_CODES, len(values) - 2), 0, -1):
        codes, rest, rows = values[:size], values[size:], counts[:size].sum()
        texts = [_written(float(code)) for code in codes]
        distance = abs(rest[0] - codes[-1])
        gap = distance / abs(rest[-1] - rest[0])
        long = all(_LONG_CODE.fullmatch(text) for text in texts)
        short = all(re.fullmatch(r"-[1-9]|[789]", text) for text in texts)
        # Of many values, none is negative but a few whole ones, which do not continue the rest.
        below = codes.max() < 0 <= rest.min() and len(rest) >= 20
        below = below and (codes.max() < -5 or not np.isin((1, 2), rest).all())
        repeated = rows > size
        if (
            (long and repeated and (gap > (0.1 if abs(codes[-1]) > 100 else 0.25) or below))
            or (long and all(map(_NINES.fullmatch, texts)) and (gap > 1 or below))
            or (long and gap > 5)
            or (short and rows > 2 * size and ((gap > 0.7 and distance > 2) or below))
            or (size == 1 and rows > 2 and gap > 20 and abs(codes[0]) > 1)
        ):
            return size
    return 0


def _is_spike(values: Floats, counts: Ints) -> Bools:
    """Find nines among the other values, far more common than any but zero."""
    others = np.where(values == 0, 0, counts)
    first, second = np.argsort(others)[:-3:-1]
    spike = others[first] >= max(5, 4 * others[second]) and len(values) >= 20
    nines = spike and _NINES.fullmatch(_written(float(values[first])))
    return (np.arange(len(values)) == first) & bool(nines)


def label_code(name: str, column: pd.Series) -> Iterator[Caution]:
    """Word a warning if rows share a label, as of a cluster, that seems to mean they have none."""
    counts = column.value_counts()
    counts = counts[counts > 0]
    texts = [str(label).strip().removesuffix(".0") for label in counts.index]
    found = [k for k, text in enumerate(texts) if text in _MISSING_LABELS]
    if sum(len(text) == 2 for text in texts) > len(texts) / 2:
        found = [k for k in found if texts[k] != "NA"]  # among countries, it is Namibia
    numbers = pd.to_numeric(pd.Series(texts), errors="coerce").to_numpy(dtype=float)
    if len(texts) > 2 and np.isfinite(numbers).all():
        lowest, second, *_ = order = np.argsort(numbers)
        if numbers[lowest] < 0 <= numbers[second] and re.fullmatch(r"-9+", texts[lowest]):
            found.append(lowest)
        elif numbers[order[-1]] > 5 * numbers[order[-2]] > 0 and _NINES.fullmatch(texts[order[-1]]):
            found.append(order[-1])
    if found and (count := counts.iloc[found[0]]) > 1:
        yield Caution.of(
            "missing_label",
            f"{name} is {texts[found[0]]!r} in {count:,} rows, which therefore count as one group.",
            f"If that is a code for a missing label, set it to {say('missing')}; if not, give it "
            "another name.",
            about=name,
            n_rows=count,
        )
