"""Fitting a Dask frame: one plan, a task for each shard, and their average."""

import re
import sys
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from dmlcont.crossfit.run import check_progress, check_seed
from dmlcont.errors import DataError
from dmlcont.estimands.curve.checks import without_additivity
from dmlcont.estimands.curve.estimand import CurveOptions, DoseResponse
from dmlcont.plan import GridSpec
from dmlcont.progress import Progress
from dmlcont.shards.request import Request
from dmlcont.shards.split import KEY, ROW, key_columns, label_hashes, sample_of, shards_of
from dmlcont.shards.whole import Shard, whole
from dmlcont.stages import Call, fit

# The least rows of a shard. What a learner misses does not average out over shards, so each must
# be large; one of this size takes about a gigabyte.
SHARD_ROWS = 1_000_000
COLLECTED_CELLS = 50_000_000  # about 400 MB
MOVING = (
    "Sort|SetIndex|Shuffle|Merge|Join|Concat|^Partitions$|Sample"  # in the names of Dask's steps
)
LISTED_LEVELS = 200_000  # an effect with more in one shard is taken to share none with the others


def is_dask(data: Any) -> bool:
    """Tell a Dask frame, without importing Dask."""
    module = sys.modules.get("dask.dataframe")
    return module is not None and isinstance(data, module.DataFrame)


def fit_dask(call: Call, options: CurveOptions, data: Any) -> tuple[Any, Any]:
    """Fit the frame in memory if it makes one shard, and otherwise shard by shard."""
    import dask

    request = Request.of(call, options, list(data.columns))
    n_rows = int(data[request.columns[:1]].map_partitions(len).sum().compute())
    if (n_shards := n_rows // SHARD_ROWS) < 2:
        rows = _collect(data, request, n_rows)
        _check_order(data, rows.index, call)
        return fit(DoseResponse(call.design(rows), options), call)
    data = data[request.columns]
    request.check_split()
    seed, client = check_seed(call.random_state), _active_client(data)
    with check_progress(call.progress) as progress:
        keys = key_columns(data, request, n_shards)
        grid_spec = replace(_grid_spec(request, data, n_rows), shards=n_shards)
        seeds = np.random.SeedSequence(seed).generate_state(n_shards).tolist()
        calls = [replace(request.call, random_state=each, progress=False) for each in seeds]
        tasks = [
            dask.delayed(_Task(each, options, request.parsed.effects, grid_spec))(rows)
            for each, rows in zip(
                calls, shards_of(data, keys, n_shards, client is None), strict=True
            )
        ]
        return whole(_compute(tasks, client, progress), seed)


def _collect(data: Any, request: Request, n_rows: int) -> pd.DataFrame:
    """Collect every column if that is cheap, since a warning may name one that is not in use."""
    if n_rows * len(data.columns) <= COLLECTED_CELLS:
        with suppress(ValueError):  # Dask guessed a wrong type, perhaps of a column not in use
            return data.compute()
    return data[request.columns].compute()


def _check_order(data: Any, index: pd.Index, call: Call) -> None:
    """Refuse a series beside rows that have been moved, unless its index matches them."""
    for name, value in vars(call.roles).items():
        if hasattr(value, "reset_index") and _moves(value) != _moves(data):
            theirs = value.index if isinstance(value.index, pd.Index) else value.index.compute()
            if not (index.is_unique and index.equals(theirs)):
                raise DataError(
                    f"{name} is a series, and the Dask frame's rows were sorted or joined apart "
                    "from it, so the two may be in different orders. Make it a column of data."
                )


def _moves(collection: Any) -> set[str]:
    """Name the steps of a Dask collection that may have put its rows in another order."""
    steps = collection.expr.walk() if type(collection).__module__.startswith("dask") else ()
    return {step._name for step in steps if re.search(MOVING, type(step).__name__)}


def _grid_spec(request: Request, data: Any, n_rows: int) -> GridSpec:
    doses = [name for dose in request.parsed.doses for name in dose.sources]
    sample = sample_of(data[request.planning_columns], n_rows, doses)
    design = request.planning.design(sample.reset_index(drop=True))
    request.check_terms(design)
    return GridSpec.of(design, request.options.grid)


class _Task:
    """Fits one shard, and returns no rows. Dask would take a dataclass apart, so it is none."""

    def __init__(
        self, call: Call, options: CurveOptions, effects: Any, grid_spec: GridSpec
    ) -> None:
        self.call, self.options, self.effects, self.grid_spec = call, options, effects, grid_spec

    def __call__(self, rows: pd.DataFrame) -> Shard:
        # They arrive in any order, and the folds depend on it.
        rows = rows.sort_values(ROW, ignore_index=True).drop(columns=[ROW, KEY])
        try:
            design = self.call.design(rows)
        except DataError as error:
            where = f"That is in one of the {self.grid_spec.shards} shards of the Dask frame."
            raise DataError(f"{error} {where}") from None
        used, column = design.rows().rename(columns=str), self.call.roles.weights
        weight = len(used) if column is None else used[column].astype(float).sum()
        hashes = (np.unique(label_hashes(used, effect.columns)) for effect in self.effects)
        levels = [each if len(each) <= LISTED_LEVELS else None for each in hashes]
        del used
        # The shards may each have chosen another rounding of a mass point.
        design = replace(design, dose=self.grid_spec.aligned(design))
        curve = DoseResponse(design, self.options, self.grid_spec)
        findings, info = cast(Any, fit(curve, replace(self.call, n_jobs=1)))
        return Shard(
            findings, info, float(weight), design.tally, levels, without_additivity(design)
        )


def _active_client(data: Any) -> Any:
    """Return the client that Dask would compute on, or None for a local scheduler."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(collections=[data]), "__self__", None)
    return owner if hasattr(owner, "gather") else None


def _compute(tasks: list[Any], client: Any, progress: Progress) -> list[Shard]:
    """Run the tasks on the active client, or else on Dask's local scheduler."""
    import dask
    from dask.callbacks import Callback

    progress.begin("Fitting shards", len(tasks), 1)
    if client is None:

        def count(key: Any, result: Any, *_: Any) -> None:
            if isinstance(result, Shard):
                progress.step()

        with Callback(posttask=count):
            return list(dask.compute(*tasks))
    from distributed import as_completed

    futures = client.compute(tasks)
    try:
        for future in as_completed(futures):
            future.result()  # an error stops the fit at once
            progress.step()
        return client.gather(futures)
    finally:
        client.cancel(futures)
