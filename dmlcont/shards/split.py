"""Splitting a Dask frame into random shards: what a call needs of it, and where each row goes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import effective_number
from dmlcont.data import Design, Roles, Table, Values
from dmlcont.data.build import read_columns
from dmlcont.densities import as_density
from dmlcont.densities.protocol import Known
from dmlcont.errors import DataError
from dmlcont.estimands.curve.estimand import CurveOptions
from dmlcont.formula.factors import level_text
from dmlcont.formula.parts import Formula, read_formula
from dmlcont.formula.variables import Scope
from dmlcont.learners import as_learner
from dmlcont.stages import Call

# Rows of the blank frame that stands in for the data. A variable of the caller's with this length
# would pass for a column, so it is no round number.
BLANK_ROWS = 1009
COLLECT = "or collect the data with data.compute(), if it fits in memory."

ROW, KEY = "(row)", "(key)"
UNITS_A_SHARD = 30  # in effect; with fewer, shards would be far from alike
BUCKETS = 2**17  # in which labels are counted, so that the count's size does not grow with theirs
SAMPLE_ROWS = 200_000  # that settle the grid and the mass points

Hashes = np.ndarray


@dataclass(frozen=True)
class Request:
    """A call, read against the names of a frame's columns."""

    call: Call  # with its roles spelt out, and only those variables of the caller's that it names
    options: CurveOptions
    parsed: Formula
    columns: list[Any]  # all that it reads, as the frame labels them
    clusters: list[Any]  # the dimensions, as given

    @classmethod
    def of(cls, call: Call, options: CurveOptions, labels: list[Any]) -> "Request":
        table = Table(pd.DataFrame(np.nan, range(BLANK_ROWS), labels))
        roles, scope = call.roles.spelt_out(table), Scope(table, call.context)
        instruments = [name for each in roles.instrument_variables(scope) for name in each.sources]
        reserved = [*roles.reserved(table), *instruments]
        parsed = read_formula(call.formula, scope, reserved)
        used = {*reserved, *(name for variable in parsed.variables for name in variable.sources)}
        used |= {name for effect in parsed.effects for name in (*effect.columns, *effect.slopes)}
        used |= set(re.findall(r"[\w.]+|(?<=`)[^`]*(?=`)", call.formula))  # as in `. - id`
        for name in reserved:
            table.raw(name)  # refuses a name that is no column
        sees_all = isinstance(as_density(options.density), Known)
        return cls(
            replace(call, roles=roles, context=_named(call)),
            options,
            parsed,
            [label for label in labels if sees_all or str(label) in used],
            roles.cluster_dimensions(table),
        )

    def check_split(self) -> None:
        """Refuse what cannot be fitted in shards."""
        call, options, roles = self.call, self.options, self.call.roles
        density = as_density(options.density)
        learners = [options.learner, getattr(density, "learner", None) or "auto"]
        by_row = {"weights": roles.weights, "by": roles.by, "cluster": [*self.clusters, None][0]}
        if not np.isscalar(roles.folds):
            by_row["folds"] = roles.folds
        refused = {
            "two-way clusters, which tie every shard to the others. Cluster one way": len(
                self.clusters
            )
            > 1,
            "strata. Leave them out, which widens the intervals a little": roles.strata is not None,
            "a known density. Let it be estimated": isinstance(density, Known),
            "a learner that runs in R. Use another": not all(
                as_learner(e).parallel for e in learners
            ),
            "n_jobs, as Dask's workers set how much runs at once. Leave it out": call.n_jobs
            is not None,
        }
        for name, value in by_row.items():
            refused[f"values for {name}. Name a column"] = not isinstance(value, str | None)
        for what, applies in refused.items():
            if applies:
                raise DataError(
                    f"A Dask frame this large is fitted in shards, and cannot take {what}; "
                    + COLLECT
                )

    @property
    def planning(self) -> Call:
        """The same call with only what the grid and the mass points depend on."""
        roles = Roles(self.call.roles.weights, self.call.roles.cluster)
        return replace(self.call, formula=self.parsed.spelling.head, roles=roles, missing="drop")

    @property
    def planning_columns(self) -> list[Any]:
        names = {
            name for each in (self.parsed.outcome, *self.parsed.doses) for name in each.sources
        }
        names |= {self.call.roles.weights, *self.clusters}
        return [label for label in self.columns if str(label) in names]

    def check_terms(self, design: Design) -> None:
        """Refuse an outcome or a dose whose value in one row depends on the others."""
        table, context = Table(design.rows()), self.call.context
        some = np.arange(len(table)) % 3 == 0
        main = [self.parsed.outcome, *self.parsed.doses]
        columns = read_columns(table, context, [name for each in main for name in each.sources])
        values = Values(table, *columns, some, context)
        for variable, whole in zip(main, [design.outcome, *design.dose.T], strict=True):
            if not np.allclose(values.role(variable, "term"), whole[some], 1e-12, 0):
                raise DataError(
                    f"{variable.label} depends on other rows than its own, so it would mean "
                    "something else in each shard of a large Dask frame. Make it a column first."
                )


def _named(call: Call) -> Mapping[str, Any]:
    """Keep the variables that the call's text could name, as all of them would travel."""
    words = set(re.findall(r"\w+", f"{call.formula} {call.roles.instruments}"))
    return {name: value for name, value in call.context.items() if name in words}


def label_hashes(frame: pd.DataFrame, names: Sequence[str]) -> Hashes:
    """Hash each row's labels. Forms of one label, such as 1 and 1.0, hash alike."""
    frame, found = frame.rename(columns=str), np.zeros(len(frame), dtype=np.uint64)
    for name in names:
        codes, labels = pd.factorize(frame[name])
        if labels.dtype.kind in "iuf":
            distinct = np.r_[labels.to_numpy(dtype=float) + 0, np.nan]
        else:
            distinct = np.array([*map(level_text, labels), ""], dtype=object)
        found = pd.util.hash_array(found + pd.util.hash_array(distinct)[codes])
    return found


def key_columns(data: Any, request: Request, n_shards: int) -> tuple[str, ...]:
    """Choose the labels whose rows stay together: the clusters', or else the finest effect's."""
    choices = [tuple(request.clusters)] if request.clusters else []
    choices = choices or [effect.columns for effect in request.parsed.effects]
    counts = {names: _effective_labels(data, names) for names in choices}
    finest = max(counts, key=counts.__getitem__, default=())
    if counts.get(finest, 0) >= UNITS_A_SHARD * n_shards:
        return finest
    if request.clusters:
        raise DataError(
            f"The clusters ({finest[0]}) are too few or too unequal to be split: they count as "
            f"{counts[finest]:,.0f}, and the {n_shards} shards of this Dask frame need "
            f"{UNITS_A_SHARD * n_shards:,}. Cluster at a finer level, average the rows within "
            f"smaller cells, {COLLECT}"
        )
    return ()  # every level then has rows in every shard


def shards_of(data: Any, names: tuple[str, ...], n_shards: int, is_local: bool) -> list[Any]:
    """Return a delayed frame for each shard, with the column ROW to put its rows in order."""
    keyed = data.map_partitions(_keyed, names, meta=_keyed(data._meta, names))
    method = "disk" if is_local else "p2p"  # both keep the rows on disk until a shard is wanted
    shuffled = keyed.shuffle(KEY, ignore_index=True, npartitions=n_shards, shuffle_method=method)
    return list(shuffled.to_delayed())


def sample_of(data: Any, n_rows: int, doses: Sequence[str]) -> pd.DataFrame:
    """Collect a random sample, with the rows that have the least and the greatest doses."""
    return data.map_partitions(_sampled, SAMPLE_ROWS / n_rows, doses, meta=data._meta).compute()


def _effective_labels(data: Any, names: tuple[str, ...]) -> float:
    import dask

    parts = data[[label for label in data.columns if str(label) in names]].to_delayed()
    counts = [dask.delayed(_bucket_counts)(part, names) for part in parts]
    while len(counts) > 1:  # a tree, as there may be thousands of parts
        counts = [dask.delayed(sum)(counts[k : k + 8]) for k in range(0, len(counts), 8)]
    sizes = counts[0].compute()
    return effective_number(sizes) if sizes.any() else 0.0


def _bucket_counts(part: pd.DataFrame, names: tuple[str, ...]) -> np.ndarray:
    buckets = (label_hashes(part.dropna(), names) % BUCKETS).astype(np.intp)
    return np.bincount(buckets, minlength=BUCKETS).astype(float)


def _positions(part: pd.DataFrame, partition_info: Any) -> np.ndarray:
    number = partition_info["number"] if partition_info else 0
    return (max(number, 0) << 40) + np.arange(len(part), dtype=np.int64)


def _keyed(part: pd.DataFrame, names: tuple[str, ...], partition_info: Any = None) -> pd.DataFrame:
    rows = _positions(part, partition_info)
    keys = pd.util.hash_array(rows)
    if names:  # rows without a label are dropped later, and must not all land in one shard
        labelled = part.rename(columns=str)[list(names)].notna().all(axis=1).to_numpy()
        keys = np.where(labelled, label_hashes(part, names), keys)
    # Dask hashes the key as a double.
    return part.assign(**{ROW: rows, KEY: (keys >> np.uint64(12)).astype(np.int64)})


def _sampled(
    part: pd.DataFrame, share: float, doses: Sequence[str], partition_info: Any = None
) -> pd.DataFrame:
    chosen = pd.util.hash_array(_positions(part, partition_info)) < min(share, 1) * 2.0**64
    for label in part.columns:
        column = part[label]
        if str(label) in doses and column.dtype.kind in "iuf" and column.notna().any():
            chosen[[column.argmin(), column.argmax()]] = True
    return part[chosen]
