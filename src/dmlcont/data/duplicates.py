"""Rows that repeat, as after a merge on a key that is not unique, and not just by chance."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, Ints, row_blocks
from dmlcont.data import labels
from dmlcont.data.columns import label_codes
from dmlcont.data.identifiers import names_a_period
from dmlcont.data.rows import Rows
from dmlcont.data.table import Table
from dmlcont.errors import DataError
from dmlcont.language import say

LEAST_ROWS, LEAST_SHARE = 10, 0.01  # fewer copies move no standard error by half a percent
BEYOND_CHANCE = 5  # times as many; the coarse surveys of benchmarks/false_alarms.py reach 2
BANDS = 10  # within which a variable is shuffled, so that it still depends on the others


def duplicates(
    table: Table, rows: Rows, main: Sequence[Floats], covariates: Floats
) -> Iterator[str]:
    """Word a warning if many rows agree in all that the fit uses. `main` is outcome and doses."""
    n_rows = len(covariates)
    least = max(LEAST_ROWS, LEAST_SHARE * n_rows)
    codes = [pd.factorize(values)[0] for values in main]
    if n_rows - labels.count(labels.combine(codes)) < least:
        return
    given = [*rows.clusters, *(rows.effects.codes if rows.effects else ()), *_periods(table, rows)]
    rest = labels.combine([_row_codes(covariates), pd.factorize(rows.weights)[0], *given])
    whole = labels.combine([rest, *codes])
    if (copies := n_rows - labels.count(whole)) < least or _repeated(whole) < LEAST_ROWS:
        return
    # The rest tells rows apart well, and those that agree in it nearly always agree in all.
    telling = labels.count(rest) > max(0.9 * labels.count(whole), n_rows / 20)
    telling = telling and n_rows - labels.count(rest) < 1.1 * copies
    shuffled = (
        labels.combine([rest, *codes[:k], _shuffled(values), *codes[k + 1 :]])
        for k, values in enumerate(main)
    )
    if telling or any(_repeated(whole) > BEYOND_CHANCE * _repeated(each) for each in shuffled):
        harm = "count more than once" + (
            "" if rows.clusters else ", so the intervals are too narrow"
        )
        yield (
            f"{copies:,} of {n_rows:,} rows duplicate another in every column that is used, far "
            f"more than chance explains. Such rows {harm}. If a merge doubled them, mend its key, "
            f"or use {say('without duplicates')}. If they are different units that share their "
            "values, cluster by what they share."
        )


def _periods(table: Table, rows: Rows) -> Iterator[Ints]:
    """List the data's periods, used or not: a unit that stays as it was is no copy of itself."""
    for name, positions in table.positions.items():
        if len(positions) == 1 and (names_a_period(name) or table.raw(name).dtype.kind == "M"):
            try:
                yield label_codes(table.raw(name)[rows.kept], name) + 1
            except (DataError, TypeError, ValueError):  # the fit does not use this column
                continue


def _row_codes(values: Floats) -> Ints:
    """Code equal rows alike, by their sum with random factors. BLAS might round them unlike."""
    factors = np.random.default_rng(0).standard_normal(values.shape[1])
    sums = [(values[rows] * factors).sum(axis=1) for rows in row_blocks(*values.shape)]
    return pd.factorize(np.concatenate(sums))[0]


def _repeated(codes: Ints) -> int:
    """Count the rows that have copies. A heap, such as of zeros in every column, counts once."""
    return int(np.sum(np.bincount(codes) > 1))


def _shuffled(values: Floats) -> Ints:
    """Return the codes of values that have changed places with others of about their size."""
    rng, order = np.random.default_rng(0), np.argsort(values, kind="stable")
    bands = np.array_split(order, max(1, min(BANDS, len(values) // 50)))
    moved = np.empty_like(values)
    moved[order] = values[np.concatenate([rng.permutation(band) for band in bands])]
    return pd.factorize(moved)[0]
