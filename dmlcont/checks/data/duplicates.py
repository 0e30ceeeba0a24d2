"""Rows that repeat, as after a merge on a key that is not unique, and not just by chance."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.data.columns import label_codes
from dmlcont.data.identifiers import names_a_period
from dmlcont.data.rows import Rows
from dmlcont.data.table import Table
from dmlcont.errors import Caution, DataError
from dmlcont.language import say

LEAST_ROWS, LEAST_SHARE = 10, 0.01  # fewer copies move no standard error by half a percent
# How far a count must be from that of shuffled outcomes. A shuffle also breaks the outcome's tie
# to the other columns, which alone can move the count two or three times.
BEYOND_CHANCE = 5
BANDS, LEAST_BAND = 10, 20  # of values, within which a shuffle keeps most of that tie
FINE = 100  # distinct outcomes, from which their agreement alone says something
PAIRS = 500  # of copies, that are compared in the data's other columns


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
