"""Which rows a fit uses, and their weights, clusters and folds."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arguments import whole_number
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data.columns import as_numbers, label_codes, normalise
from dmlcont.data.table import Table
from dmlcont.errors import DataError, check_choice

LEAST_TRAINING_ROWS = 20


@dataclass(frozen=True)
class Rows:
    """A choice of rows. The arrays after `kept` are for those rows alone."""

    kept: Bools
    weights: Floats
    cluster: Ints | None
    folds: int | Ints
    notes: tuple[str, ...]


def choose_rows(
    table: Table,
    columns: Mapping[str, pd.Series],
    *,
    weights: Any,
    cluster: Any,
    folds: Any,
    missing: str,
) -> Rows:
    """Keep the rows that have a positive weight, and a value in each column and each option."""
    check_choice("missing", missing, ("drop", "raise"))
    absent = {name: column.isna().to_numpy() for name, column in columns.items()}
    shares = np.ones(len(table))
    if weights is not None:
        name, column = _by_row(table, "weights", weights)
        shares = _checked_weights(as_numbers(normalise(column, name), name, "weight"), name)
        absent[name] = np.isnan(shares)
    labels = {"cluster": cluster, "folds": None if isinstance(folds, Real) else folds}
    codes = {}
    for option, value in labels.items():
        if value is not None:
            name, column = _by_row(table, option, value)
            codes[option] = label_codes(column, name)
            absent[name] = codes[option] < 0

    wanted = shares != 0
    incomplete = wanted & np.any(list(absent.values()), axis=0)
    kept = wanted & ~incomplete
    notes = _report_missing(incomplete, kept, absent, missing)
    codes = {option: pd.factorize(values[kept])[0] for option, values in codes.items()}
    chosen = codes["folds"] if "folds" in codes else whole_number("folds", folds, 1)
    _check_folds(int(kept.sum()), chosen, codes.get("cluster"), bool(notes))
    shares = shares[kept] / shares[kept].max()
    return Rows(kept, shares / shares.mean(), codes.get("cluster"), chosen, notes)


def _by_row(table: Table, option: str, value: Any) -> tuple[str, pd.Series]:
    if isinstance(value, str | int) and not isinstance(value, bool):
        return str(value), table.raw(str(value))
    return option, table.beside(value, option)


def _checked_weights(weights: Floats, name: str) -> Floats:
    for fault, rows in (("negative", weights < 0), ("infinite", np.isinf(weights))):
        if rows.any():
            raise DataError(
                f"The weights ({name}) are {fault} in {rows.sum():,} rows. Sampling weights must "
                "be finite, and zero or more."
            )
    if not weights.any():
        raise DataError(f"The weights ({name}) are all zero, so no row is left.")
    return weights


def _report_missing(
    incomplete: Bools, kept: Bools, absent: Mapping[str, Bools], missing: str
) -> tuple[str, ...]:
    if not incomplete.any():
        return ()
    counts = {name: int(np.sum(rows & incomplete)) for name, rows in absent.items()}
    worst = sorted((name for name in counts if counts[name]), key=lambda name: -counts[name])
    culprits = ", ".join(f"{name} ({counts[name]})" for name in worst[:10])
    culprits += f" and {len(worst) - 10} more columns" * (len(worst) > 10)
    found = f"{incomplete.sum()} of {len(kept)} rows"
    remedy = "Impute the values, or leave out a covariate that is often missing."
    if not kept.any():
        raise DataError(f"No row is left: every row has a missing value, in {culprits}. {remedy}")
    if missing == "raise":
        raise DataError(
            f"{found} have a missing value, in {culprits}. Impute the values, or pass "
            "missing='drop'."
        )
    return (
        f"Dropped {found} for missing values in {culprits}. The estimates describe the remaining "
        f"rows, and are biased if those differ from the rest. {remedy}",
    )


def _check_folds(n_rows: int, folds: int | Ints, cluster: Ints | None, dropped: bool) -> None:
    count = folds if isinstance(folds, int) else int(folds.max()) + 1
    largest = -(-n_rows // count) if isinstance(folds, int) else np.bincount(folds).max()
    if n_rows < count or n_rows - largest * (count > 1) < LEAST_TRAINING_ROWS:
        raise DataError(
            f"Too few rows for {count} folds: there are {n_rows}"
            f"{' without missing values' * dropped}. Each fold needs a row, and at least "
            f"{LEAST_TRAINING_ROWS} outside it to learn from. Use more data, or change folds."
        )
    if cluster is None:
        return
    n_clusters = int(cluster.max()) + 1
    if n_clusters < max(count, 2):
        raise DataError(
            f"Too few clusters for {count} folds: there are {n_clusters}, and each fold needs one "
            "of its own. Cluster at a finer level, or use fewer folds."
        )
    if not isinstance(folds, int) and len(np.unique(cluster * count + folds)) > n_clusters:
        raise DataError(
            "The folds split some clusters, so a model would predict rows of a cluster that it has "
            "seen. Give each cluster one fold, or pass a number of folds."
        )
