"""Sending each row of a Dask frame to a shard, so that every shard is a random sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import effective_number
from dmlcont.errors import DataError
from dmlcont.formula.factors import level_text
from dmlcont.shards.request import COLLECT, Request

ROW, KEY = "(row)", "(key)"
UNITS_A_SHARD = 30  # in effect; with fewer, shards would be far from alike
BUCKETS = 2**17  # in which labels are counted, so that the count's size does not grow with theirs
SAMPLE_ROWS = 200_000  # that settle the grid and the mass points

Hashes = np.ndarray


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
