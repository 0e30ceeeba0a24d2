"""Rows that are not independent, and so need clusters.

They may repeat beyond chance, as after a merge on a key that is not unique, or share a dose that
is set for whole groups.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints, row_blocks
from dmlcont.data import Rows, Table, label_codes
from dmlcont.data.identifiers import names_a_period
from dmlcont.errors import Caution, DataError
from dmlcont.language import column_argument, say

LEAST_ROWS, LEAST_SHARE = 10, 0.01  # fewer copies move no standard error by half a percent
# How far a count must be from that of shuffled outcomes. A shuffle also breaks the outcome's tie
# to the other columns, which alone can move the count two or three times.
BEYOND_CHANCE = 5
BANDS, LEAST_BAND = 10, 20  # of values, within which a shuffle keeps most of that tie
FINE = 100  # distinct outcomes, from which their agreement alone says something
PAIRS = 500  # of copies, that are compared in the data's other columns

LEAST_GROUPS = 25  # to go by the doses alone; fewer may be the midpoints of brackets
LEAST_SHARED = 20  # rows; fewer may share their doses by chance
FIRST_LOOK = 2_000  # rows, which rule out most columns at little cost

Candidate = tuple[str, pd.Series]


def duplicates(
    table: Table, rows: Rows, main: Sequence[Floats], covariates: Floats, outcome_of: Sequence[str]
) -> Iterator[Caution]:
    """Word a warning if many rows agree in all that the fit uses.

    `main` is the outcome, which is made of the columns `outcome_of`, and then the doses.
    """
    n_rows = len(covariates)
    least = max(LEAST_ROWS, LEAST_SHARE * n_rows)
    outcome, *doses = codes = [pd.factorize(values)[0] for values in main]
    if n_rows - labels.count(labels.combine(codes)) < least:
        return
    given = [*rows.clusters, *(rows.effects.codes if rows.effects else ())]
    given += _periods(table, rows, outcome_of)
    rest = labels.combine([_row_codes(covariates), pd.factorize(rows.weights)[0], *doses, *given])
    whole = labels.combine([rest, outcome])
    copies = n_rows - labels.count(whole)
    # A heap, such as the untreated, may share its outcome for good reason.
    dosed = doses[0] != np.bincount(doses[0]).argmax()
    if copies < least or not _is_beyond_chance(rest[dosed], main[0][dosed]):
        return
    is_unique = max(map(labels.count, codes)) > 0.9 * labels.count(whole)
    if is_unique or _agree_elsewhere(table, rows, whole):
        harm = "" if rows.clusters else ", and make the intervals too narrow"
        yield Caution.of(
            "duplicate_rows",
            f"{copies:,} of {n_rows:,} rows duplicate another in every column that is used, far "
            f"more than chance explains. Such rows count more than once{harm}.",
            f"If a merge doubled them, mend its key, or use {say('without duplicates')}. If they "
            "are different units that share their values, cluster by what they share.",
            n_copies=copies,
            n_rows=n_rows,
        )


def _is_beyond_chance(rest: Ints, outcome: Floats) -> bool:
    """Say whether rows that agree in the rest share their outcome more than shuffled ones do."""
    codes = np.unique(outcome, return_inverse=True)[1]
    rng = np.random.default_rng(0)

    def copies(values: Ints, rows: Any = slice(None)) -> int:
        cells = labels.combine([rest[rows], values[rows]])
        return len(cells) - len(np.unique(cells))

    if np.sum(np.bincount(labels.combine([rest, codes])) > 1) < LEAST_ROWS:
        return False
    # The commonest outcome, as of zero, would hide the others' copies among its own.
    if len(rows := np.flatnonzero(codes != np.bincount(codes).argmax())) > LEAST_ROWS:
        near, bands = codes.copy(), codes[rows] // max(LEAST_BAND, codes.max() // BANDS)
        order, shuffled = (
            np.argsort(bands, kind="stable"),
            np.lexsort([rng.random(len(rows)), bands]),
        )
        near[rows[order]] = codes[rows[shuffled]]
        if copies(codes, rows) > BEYOND_CHANCE * (copies(near, rows) + 1):
            return True
    # Chance also makes near misses, which agree in one side and not in the other. Copies do not.
    most = len(rest) - len(np.unique(rest))
    if codes.max() >= FINE:
        most = min(most, len(codes) - labels.count(codes))
    return most - copies(rng.permutation(codes)) > BEYOND_CHANCE**2 * (most - copies(codes) + 1)


def _agree_elsewhere(table: Table, rows: Rows, whole: Ints) -> bool:
    """Say whether copies agree in four of five columns of the data: a merge adds only some."""
    first = np.unique(whole, return_index=True)[1][whole]
    later = np.flatnonzero(first != np.arange(len(whole)))
    later, kept = later[:: len(later) // PAIRS + 1], np.flatnonzero(rows.kept)
    one, other = (
        table.frame.iloc[kept[each]].map(str).to_numpy() for each in (later, first[later])
    )
    return bool(np.mean((one == other).mean(axis=0) > 0.9) >= 0.8)


def _periods(table: Table, rows: Rows, outcome_of: Sequence[str]) -> Iterator[Ints]:
    """List the data's periods, used or not: a unit that stays as it was is no copy of itself."""
    for name, positions in table.positions.items():
        if len(positions) > 1 or name in outcome_of:
            continue
        if names_a_period(name) or table.raw(name).dtype.kind == "M":
            try:
                yield label_codes(table.raw(name)[rows.kept], name) + 1
            except (DataError, TypeError, ValueError):  # the fit does not use this column
                continue


def _row_codes(values: Floats) -> Ints:
    """Code equal rows alike, by their sum with random factors. BLAS might round them unlike."""
    factors = np.random.default_rng(0).standard_normal(values.shape[1])
    sums = [(values[rows] * factors).sum(axis=1) for rows in row_blocks(*values.shape)]
    return pd.factorize(np.concatenate(sums))[0]


def shared_dose(
    name: str,
    dose: Floats,
    kept: Bools,
    candidates: Iterable[Candidate],
    cells: dict[str, Ints],
    lack: str = "no cluster is given",
) -> Iterator[Caution]:
    """Word a warning if rows share their dose for another reason than its rounding.

    `candidates` are the columns that might label the groups, on all rows. `cells` are the fixed
    effects, on the rows kept. `lack` words how the errors fall short.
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
            f"The dose {name} is constant within each of the {count:,} groups of {title}, and "
            f"{lack}. {harm}",
            f"Pass {column_argument('cluster', title)}.",
            n_groups=count,
        )
    elif crossed := [
        t for t, groups in cells.items() if _is_constant(groups, codes) and fits(groups)
    ]:
        yield Caution.of(
            "shared_dose",
            f"The dose {name} is constant within each level of {crossed[0]}, and {lack}. {harm}",
            "Pass as cluster the unit at which the dose was set.",
        )
    elif evenness < 0.35 and _look_drawn(values, counts):
        yield Caution.of(
            "shared_dose",
            f"The dose {name} takes only {len(values):,} values in {len(dose):,} rows, which are "
            f"not rounded, so it seems to be set for whole groups. {lack.capitalize()}. {harm}",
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
    if len(steps := np.diff(values)) < 2:
        return 1.0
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
