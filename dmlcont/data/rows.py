"""Which rows a fit uses, and their weights, clusters, strata, folds, fixed effects and groups."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arguments import whole_number
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.data.clock import in_periods
from dmlcont.data.columns import as_numbers, label_codes, normalise
from dmlcont.data.groups import Groups
from dmlcont.data.roles import Roles
from dmlcont.data.table import Table
from dmlcont.data.validity import check_finite
from dmlcont.errors import DataError, check_choice
from dmlcont.fixed_effects import FixedEffects, Levels
from dmlcont.fixed_effects.sweeping import without_singletons
from dmlcont.formula.variables import Variable
from dmlcont.language import argument

IMPUTE = "Impute the values or, if the column is only a covariate, leave it out."
MOST_CULPRITS = 10

FOLDS = 5
TWO_WAY_FOLDS = 3  # parts of each dimension; their crossing makes nine fits
LEAST_TRAINING_ROWS = 20

# The column in which the R package says, for each row, how many sampled units of its stratum are
# not in the data at all, as after subset(design).
LEFT_OUT = "(left out)"


@dataclass(frozen=True)
class Tally:
    """How many rows were incomplete, and how many were singletons."""

    n_rows: int
    incomplete: int
    missing: Counter[str]  # by column, among the incomplete rows
    singletons: int = 0
    alone: str = ""  # where the singletons are alone

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.n_rows + other.n_rows,
            self.incomplete + other.incomplete,
            self.missing + other.missing,
            self.singletons + other.singletons,
            self.alone,
        )

    @property
    def culprits(self) -> str:
        """The columns with missing values, from the worst down."""
        worst = (+self.missing).most_common()
        listed = ", ".join(f"{name} ({count})" for name, count in worst[:MOST_CULPRITS])
        more = len(worst) - MOST_CULPRITS
        return f"{listed} and {more} more columns" if more > 0 else listed


@dataclass(frozen=True)
class Rows:
    """A choice of rows. The arrays after `kept` are for those rows alone."""

    incomplete: Bools  # dropped for a missing value
    kept: Bools
    weights: Floats
    clusters: tuple[Ints, ...]
    cluster_numbers: tuple[Floats, ...]  # the clusters' labels as given, where they are numbers
    strata: Ints | None
    outside: Ints | int  # by stratum, the sampled units that have no row kept
    cluster_labels: tuple[Ints, ...]  # their codes as given, before the strata tell them apart
    folds: int | Ints
    effects: FixedEffects | None
    groups: Groups | None
    tally: Tally
    labelled: tuple[tuple[str, pd.Series], ...]  # the columns of clusters and strata, by name
    by: tuple[str, pd.Series] | None  # and of the groups
    offset: Floats | None = None


def choose_rows(
    table: Table,
    columns: Mapping[str, pd.Series],
    effects: Collection[Levels],
    roles: Roles,
    missing: str,
) -> Rows:
    """Keep the rows that have a positive weight, and a value in each column and each role."""
    check_choice("missing", missing, ("drop", "raise"))
    absent = {name: column.isna().to_numpy() for name, column in columns.items()}
    absent |= {effect.title: effect.codes < 0 for effect in effects}
    shares = np.ones(len(table))
    if roles.weights is not None:
        name, column = column_of(table, "weights", roles.weights)
        shares = _checked_weights(
            as_numbers(normalise(column, name), Variable.of_column(name), "weight"), name
        )
        absent[name] = np.isnan(shares)
    offset = None
    if roles.offset is not None:
        title, column = column_of(table, "offset", roles.offset)
        offset = as_numbers(normalise(column, title), Variable.of_column(title), "offset")
        absent[title] = np.isnan(offset)

    def labelled(option: str, value: Any) -> tuple[str, pd.Series, Ints]:
        name, column = column_of(table, option, value)
        codes = label_codes(column, name)
        absent[name] = absent.get(name, False) | (codes < 0)
        return name, column, codes

    dimensions = [labelled("cluster", given) for given in roles.cluster_dimensions(table)]
    counted = isinstance(roles.folds, Real) or roles.folds is None
    own_folds = None if counted else labelled("folds", roles.folds)[2]
    by = None if roles.by is None else labelled("by", roles.by)
    stratified = [] if roles.strata is None else [labelled("strata", roles.strata)]

    wanted = shares != 0
    incomplete = wanted & np.any(list(absent.values()), axis=0)
    complete = wanted & ~incomplete
    tally = _count_missing(incomplete, complete, absent, missing)
    kept = without_singletons(effects, complete)
    tally = _with_singletons(tally, complete, kept, effects)
    strata = labels.renumber(stratified[0][2][kept]) if stratified else None
    given = tuple(labels.renumber(codes[kept]) for _, _, codes in dimensions)
    clusters = _crossed(given, strata)
    outside: Ints | int = 0
    if stratified:
        units = [codes for _, _, codes in dimensions]
        outside = units_outside(stratified[0][2], units, kept, left_out_of(table))
    if strata is not None and not np.any(outside):
        _check_strata(strata, clusters)
    folds = _count(roles.folds, clusters) if own_folds is None else labels.renumber(own_folds[kept])
    _check_folds(int(kept.sum()), folds, clusters, bool(tally.incomplete or tally.singletons))
    shares = shares[kept] / shares[kept].max()
    weights = shares / shares.mean()
    return Rows(
        kept=kept,
        incomplete=incomplete,
        weights=weights,
        clusters=clusters,
        cluster_numbers=tuple(
            column[kept].to_numpy(dtype=float)
            for _, column, _ in dimensions
            if column.dtype.kind in "iuf"
        ),
        strata=strata,
        outside=outside,
        cluster_labels=given,
        folds=folds,
        effects=FixedEffects(tuple(in_periods(e.on(kept)) for e in effects), weights)
        if effects
        else None,
        groups=None if by is None else _groups(*by, kept),
        tally=tally,
        labelled=tuple((name, column[kept]) for name, column, _ in [*dimensions, *stratified]),
        by=by and (by[0], by[1][kept]),
        offset=None if offset is None else _checked_offset(offset[kept], title),
    )


def _groups(name: str, column: pd.Series, codes: Ints, kept: Bools) -> Groups:
    return Groups.of("group" if name == "by" else name, column[kept], codes[kept])


def _crossed(dimensions: Sequence[Ints], strata: Ints | None) -> tuple[Ints, ...]:
    """Put the coarser dimension first, and leave out one that is nested in it."""
    if strata is not None:
        return _within_strata(dimensions, strata)
    ordered = sorted(dimensions, key=labels.count)
    nested = len(ordered) == 2 and labels.is_nested(ordered[1], ordered[0])
    return tuple(ordered[:1] if nested else ordered)


def _within_strata(dimensions: Sequence[Ints], strata: Ints) -> tuple[Ints, ...]:
    """Tell apart the clusters of different strata, which surveys often number alike."""
    if len(dimensions) == 2:
        raise DataError(
            "strata cannot be combined with two-way clusters, since a stratum must hold whole "
            "clusters. Cluster by the survey's primary sampling units alone, or leave strata out."
        )
    return tuple(labels.combine([strata, codes]) for codes in dimensions)


def _check_strata(strata: Ints, clusters: tuple[Ints, ...]) -> None:
    if labels.count(strata) == (labels.count(clusters[0]) if clusters else len(strata)):
        raise DataError(
            f"Each of the {labels.count(strata):,} strata has one "
            f"{'cluster' if clusters else 'row'}, so none shows how its units vary. Merge "
            "neighbouring strata, or leave strata out."
        )


def _count(folds: Any, clusters: tuple[Ints, ...]) -> int:
    if folds is None:
        return TWO_WAY_FOLDS if len(clusters) == 2 else FOLDS
    return whole_number("folds", folds, 1)


def _with_singletons(
    tally: Tally, complete: Bools, kept: Bools, effects: Collection[Levels]
) -> Tally:
    where = f"alone in a level of {' or '.join(effect.name for effect in effects)}"
    if any(effect.slopes for effect in effects):
        where += ", or too few there for its slope"
    if complete.any() and not kept.any():
        raise DataError(f"No row is left: each is, or becomes, {where}. Use fewer fixed effects.")
    return replace(tally, singletons=int(complete.sum() - kept.sum()), alone=where)


def column_of(table: Table, option: str, value: Any) -> tuple[str, pd.Series]:
    """Return the name and the values of an option that is a column, or has a value for each row."""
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
    check_finite(np.nan_to_num(weights), name)
    if not weights.any():
        raise DataError(f"The weights ({name}) are all zero, so no row is left.")
    return weights


def _checked_offset(offset: Floats, name: str) -> Floats:
    if count := int(np.isinf(offset).sum()):
        raise DataError(
            f"The offset ({name}) is not finite in {count:,} row{'s' * (count > 1)}, as the log of "
            "an exposure of zero is not. Leave those rows out, or correct their exposure."
        )
    return offset


def _count_missing(
    incomplete: Bools, kept: Bools, absent: Mapping[str, Bools], missing: str
) -> Tally:
    if not incomplete.any():
        return Tally(len(kept), 0, Counter())
    counts = Counter({name: int(np.sum(rows & incomplete)) for name, rows in absent.items()})
    tally = Tally(len(kept), int(incomplete.sum()), counts)
    if not kept.any():
        raise DataError(
            f"No row is left: every row has a missing value, in {tally.culprits}. {IMPUTE}"
        )
    if missing == "raise":
        raise DataError(
            f"{tally.incomplete} of {len(kept)} rows have a missing value, in {tally.culprits}. "
            f"Impute the values, or pass {argument('missing', 'drop')}."
        )
    return tally


def _check_folds(n_rows: int, folds: int | Ints, clusters: tuple[Ints, ...], dropped: bool) -> None:
    count = folds if isinstance(folds, int) else int(folds.max()) + 1
    largest = -(-n_rows // count) if isinstance(folds, int) else np.bincount(folds).max()
    if n_rows < count or n_rows - largest * (count > 1) < LEAST_TRAINING_ROWS:
        raise DataError(
            f"Too few rows for {count} folds: there are {n_rows}"
            f"{' without missing values' * dropped}. Each fold needs a row, and at least "
            f"{LEAST_TRAINING_ROWS} outside it to learn from. Use more data, or change folds."
        )
    if not clusters:
        return
    if len(clusters) == 2 and not isinstance(folds, int):
        raise DataError(
            "folds cannot be labels with two-way clusters, whose folds cross the two dimensions. "
            "Give the number of parts to split each dimension into."
        )
    cluster = clusters[0]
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


def units_outside(
    strata: Ints, clusters: Sequence[Ints], kept: Bools, left_out: Floats | None = None
) -> Ints:
    """Count, in each stratum that has a row `kept`, the sampled units that have none.

    The codes are for all rows, and -1 where a label is missing. Without clusters a row is a unit.
    The strata come in the order of their first row that is kept. `left_out` is the column
    `LEFT_OUT`, if the data has one.
    """
    units = labels.combine([strata, *clusters] if clusters else [strata, np.arange(len(kept))])
    unused = np.flatnonzero((units >= 0) & ~np.isin(units, units[kept]))
    first_rows = unused[np.unique(units[unused], return_index=True)[1]]
    codes, first = np.unique(strata[kept], return_index=True)
    counts = np.bincount(strata[first_rows], minlength=labels.count(strata))[codes]
    if left_out is not None:
        counts += left_out[kept][first].astype(np.intp)
    return counts[first.argsort()]


def left_out_of(table: Table) -> Floats | None:
    """Return the column `LEFT_OUT`, if the data has one."""
    return table.raw(LEFT_OUT).to_numpy(dtype=float) if LEFT_OUT in table else None
