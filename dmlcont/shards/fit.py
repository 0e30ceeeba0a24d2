"""Fitting a large Dask frame: one plan, a task for each shard, and their average."""

import re
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from dmlcont.arrays import Floats
from dmlcont.checks.data.reading import dropped_rows
from dmlcont.crossfit.run import check_progress, check_seed
from dmlcont.data import Tally
from dmlcont.errors import Caution, DataError, not_yet_given
from dmlcont.estimands.curve.checks import not_additive, without_additivity
from dmlcont.estimands.curve.estimand import CurveOptions, DoseResponse
from dmlcont.estimands.curve.findings import CurveFindings, CurveInfo, slope_name
from dmlcont.inference import BiasScale, Moments
from dmlcont.plan import GridSpec
from dmlcont.progress import Progress
from dmlcont.results import Merger, mean_weights
from dmlcont.results.records import GroupInfo
from dmlcont.shards.split import KEY, ROW, Request, key_columns, label_hashes, sample_of, shards_of
from dmlcont.stages import Call, fit

# The least rows of a shard. What a learner misses does not average out over shards, so each must
# be large; one of this size takes about a gigabyte.
SHARD_ROWS = 1_000_000
COLLECTED_CELLS = 50_000_000  # about 400 MB
MOVING = (
    "Sort|SetIndex|Shuffle|Merge|Join|Concat|^Partitions$|Sample"  # in the names of Dask's steps
)
LISTED_LEVELS = 200_000  # an effect with more in one shard is taken to share none with the others


@dataclass(frozen=True)
class Shard:
    """What one shard's task returns."""

    findings: CurveFindings
    info: CurveInfo
    weight: float  # of the rows used
    tally: Tally
    levels: list[np.ndarray | None]  # hashes of each named effect's labels, unless they are many
    advice: str  # on what holds without additivity


def whole(shards: Sequence[Shard], seed: int) -> tuple[CurveFindings, CurveInfo]:
    """Average the estimates by the shards' weights, and add up the counts."""
    _check_alike(shards)
    merger = _Independent(np.array([shard.weight for shard in shards]))
    findings, each = merger.findings([s.findings for s in shards]), [s.info for s in shards]
    groups = [
        GroupInfo(
            group[0].level,
            sum(one.nobs for one in group),
            tuple(map(sum, zip(*(one.clusters for one in group), strict=True))),
        )
        for group in zip(*(info.groups for info in each), strict=True)
    ]
    return findings, replace(
        each[0],
        nobs=sum(info.nobs for info in each),
        n_dropped=sum(info.n_dropped for info in each),
        n_covariates=max(info.n_covariates for info in each),
        n_clusters=sum(info.n_clusters or 0 for info in each) or None,
        effect_levels=tuple(_count_levels(shards, k) for k in range(len(each[0].effects))),
        groups=tuple(groups),
        seed=seed,
        outcome_r2=merger.mean(each, "outcome_r2"),
        binary=all(info.binary for info in each),
        notes=_notes(shards, findings),
        shards=len(shards),
        pretest_weights=mean_weights([info.pretest_weights for info in each]),
    )


class _Independent(Merger):
    """Shards share no row and no cluster, so their covariances add by the squared shares."""

    def moments(self, each: Sequence[Moments]) -> Moments:
        parts = np.array([one.covariance for one in each]) * self.shares[:, None, None] ** 2
        variances, df = np.diagonal(parts, axis1=1, axis2=2), np.array([one.df for one in each])
        with np.errstate(divide="ignore", invalid="ignore"):  # Satterthwaite's
            summed = 1 / np.sum((variances / variances.sum(axis=0)) ** 2 / df, axis=0)
        summed = np.where(np.isnan(summed), df.sum(axis=0), summed)
        return Moments(self.mean(each, "values"), parts.sum(axis=0), summed)

    def errors(self, values: Floats, errors: Floats) -> Floats:
        return np.sqrt(np.tensordot(self.shares**2, errors**2, 1))

    def p_value(self, each: Sequence[float]) -> float:
        """Combine them by Fisher's method: −2 Σ log p is χ² with two degrees of freedom each."""
        return float(chdtrc(2 * len(each), -2 * np.log(np.maximum(each, 1e-300)).sum()))

    def f_statistic(self, each: Sequence[float]) -> float:
        """Add up what each has beyond the 1 of pure noise."""
        return float(np.maximum(1 + np.sum(np.subtract(each, 1)), 0))

    def count(self, each: Sequence[Any]) -> Floats:
        return np.sum(each, axis=0)

    def effective_size(self, each: Sequence[Floats]) -> Floats:
        with np.errstate(divide="ignore"):
            return 1 / (self.shares**2 @ (1 / np.array(each)))

    def largest_share(self, each: Sequence[Floats]) -> Floats:
        return np.max(self.shares[:, None] * np.array(each), axis=0)

    def bias_scale(self, each: Sequence[BiasScale]) -> BiasScale:
        errors, shared = (np.array([getattr(s, n) for s in each]) for n in ("error", "covariance"))
        squares = self.shares**2
        error = np.sqrt(squares @ errors**2)
        return replace(super().bias_scale(each), error=error, covariance=squares @ shared)


def _check_alike(shards: Sequence[Shard]) -> None:
    traits = {
        "the groups of by: one is too rare to be in them all. Merge it with another": lambda s: [
            group.level for group in s.info.groups
        ],
        "which categories are fixed effects. Put them in the formula's third part": lambda s: (
            s.info.effects
        ),
        "whether the dose has ten values. Round its rarest ones": lambda s: (
            slope_name(0) in s.findings.quantities
        ),
    }
    for what, trait in traits.items():
        if any(trait(shard) != trait(shards[0]) for shard in shards):
            raise DataError(f"The shards of the Dask frame disagree on {what}.")


def _count_levels(shards: Sequence[Shard], effect: int) -> int:
    hashes = [shard.levels[effect] for shard in shards if effect < len(shard.levels)]
    listed = [each for each in hashes if each is not None]
    if len(listed) == len(shards):
        return len(np.unique(np.concatenate(listed)))
    return sum(shard.info.effect_levels[effect] for shard in shards)


def _notes(shards: Sequence[Shard], findings: CurveFindings) -> tuple[Caution, ...]:
    """Give each kind of warning once, with the whole data's numbers where they are known."""
    own: list[Caution] = []
    for shard in shards:
        own += not_yet_given(shard.info.notes, own)
    of_one = f"Those numbers are for one of the {len(shards)} shards."
    others = [
        note
        if all(note in shard.info.notes for shard in shards)
        else replace(note, remedy=f"{note.remedy} {of_one}".lstrip())
        for note in own
        if note.code not in ("missing_values", "singletons", "not_additive")
    ]
    dropped = dropped_rows(reduce(add, (shard.tally for shard in shards)))
    return (*dropped, *not_additive(findings.additivity, shards[0].advice), *others)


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
