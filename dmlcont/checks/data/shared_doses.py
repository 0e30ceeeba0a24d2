"""A dose that is set for whole groups of rows, whose errors then need clusters."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data.columns import label_codes
from dmlcont.errors import Caution, DataError
from dmlcont.language import column_argument

LEAST_GROUPS = 25  # to go by the doses alone; fewer may be the midpoints of brackets
LEAST_SHARED = 20  # rows; fewer may share their doses by chance
FIRST_LOOK = 2_000  # rows, which rule out most columns at little cost

Candidate = tuple[str, pd.Series]


def shared_dose(
    name: str, dose: Floats, kept: Bools, candidates: Iterable[Candidate], cells: dict[str, Ints]
) -> Iterator[Caution]:
    """Word a warning if rows share their dose for another reason than its rounding.

    `candidates` are the columns that might label the groups, on all rows. `cells` are the fixed
    effects, on the rows kept.
    """
    values, codes, counts = np.unique(dose, return_inverse=True, return_counts=True)
    if not _mostly_shared(counts):
        return
    evenness = _evenness(values)

    def fits(groups: Ints, measured: bool = False) -> bool:
        # One group for each step of a rounded dose is only the dose under another name.
        finer = groups.max() + 1 >= 1.5 * len(values)
        uneven = evenness < 0.7 and (not measured or _look_drawn(values, counts))
        return (finer or uneven) and _mostly_shared(np.bincount(groups))

    found = [
        (_is_fractional(column), groups.max() + 1, place, title)
        for place, (title, column) in enumerate(candidates)
        if (groups := _groups(column, title, kept, codes)) is not None
        and fits(groups, _is_fractional(column))
        and not _is_monotone(column[kept], dose)
    ]
    harm = (
        "Rows that share a dose in this way usually share shocks too, which makes the intervals "
        "too narrow."
    )
    if found:
        _, count, _, title = min(found)
        yield Caution.of(
            "shared_dose",
            f"The dose {name} is constant within each of the {count:,} groups of {title}, and no "
            f"cluster is given. {harm}",
            f"Pass {column_argument('cluster', title)}.",
            n_groups=count,
        )
    elif crossed := [
        t for t, groups in cells.items() if _is_constant(groups, codes) and fits(groups)
    ]:
        yield Caution.of(
            "shared_dose",
            f"The dose {name} is constant within each level of {crossed[0]}, and no cluster is "
            f"given. {harm}",
            "Pass as cluster the unit at which the dose was set.",
        )
    elif evenness < 0.35 and _look_drawn(values, counts):
        yield Caution.of(
            "shared_dose",
            f"The dose {name} takes only {len(values):,} values in {len(dose):,} rows, which are "
            f"not rounded, so it seems to be set for whole groups. No cluster is given. {harm}",
            "Pass the groups' labels as cluster; if you have none, the dose's own column serves.",
            n_groups=len(values),
            n_rows=len(dose),
        )


def _mostly_shared(sizes: Ints) -> bool:
    """Say whether most rows have company, leaving aside one heap such as the untreated."""
    rest = np.sort(sizes)[:-1]
    return bool(rest[rest > 1].sum() > max(rest.sum() / 2, LEAST_SHARED))


def _evenness(values: Floats) -> float:
    """Return the share of steps between distinct doses that are about as long as the next.

    It is near 1 for a rounded dose, even in logs or other units, and 0.11 for random draws.
    """
    steps = np.diff(values)
    ratios = steps[1:] / steps[:-1]
    middle = ratios[len(ratios) // 6 : len(ratios) - len(ratios) // 6]  # the tails have gaps
    return float(np.mean((middle > 0.8) & (middle < 1.25)))


def _look_drawn(values: Floats, counts: Ints) -> bool:
    """Tell groups' own doses from heaps at simple numbers, around which lone values scatter."""
    if len(values) < LEAST_GROUPS or np.mean(counts == 1) > 0.15:
        return False
    some = values[:: len(values) // 200 + 1]
    multiples = some[:, None] * np.arange(1, 25)
    fractions = (np.abs(multiples - multiples.round()) < 1e-4).any(axis=1) & (np.abs(some) < 200)
    short = [float(f"{value:.3g}") == value and value % 1 == 0 for value in some]
    return bool(np.mean(fractions | short) < 0.6)


def _groups(column: pd.Series, name: str, kept: Bools, doses: Ints) -> Ints | None:
    """Return the column's groups in the rows kept, if each has one dose."""
    rows = np.flatnonzero(kept)
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        # Nearly every column fails here, in a tenth of the time that reading labels takes.
        first = pd.factorize(column.to_numpy()[rows[:FIRST_LOOK]], use_na_sentinel=False)[0]
        if not _is_constant(first, doses[:FIRST_LOOK]):
            return None
    for size in sorted({min(FIRST_LOOK, len(rows)), len(rows)}):
        try:
            groups = label_codes(column.iloc[rows[:size]], name)
        except (DataError, TypeError, ValueError):  # the fit does not use this column
            return None
        if groups.min() < 0 or not _is_constant(groups, doses[:size]):
            return None
    return pd.factorize(groups)[0]


def _is_constant(groups: Ints, doses: Ints) -> bool:
    last = np.empty(groups.max() + 1, dtype=doses.dtype)
    last[groups] = doses
    return bool((last[groups] == doses).all())


def _is_fractional(column: pd.Series) -> bool:
    """Say whether a column is a measurement, which labels groups only by accident."""
    return column.dtype.kind == "f" and bool((column.dropna().to_numpy(dtype=float) % 1).any())


def _is_monotone(column: pd.Series, dose: Floats) -> bool:
    """Say whether the dose only rises or falls with a column, as if it were computed from it."""
    if column.dtype.kind not in "fiuM":  # text such as "12 years"
        column = column.astype(str).str.extract(r"(-?\d+\.?\d*)", expand=False).astype(float)
        if column.isna().any():
            return False
    steps = np.diff(dose[np.argsort(column.rank().to_numpy(dtype=float), kind="stable")])
    return bool((steps >= 0).all() or (steps <= 0).all())
