"""The fit of the whole data, from those of its shards."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.special import chdtrc

from dmlcont.arrays import Floats
from dmlcont.checks.data.dropped import dropped_rows
from dmlcont.data.rows import Tally
from dmlcont.errors import Caution, DataError, not_yet_given
from dmlcont.estimands.curve.checks import not_additive
from dmlcont.estimands.curve.findings import CurveFindings, CurveInfo, slope_name
from dmlcont.inference.moments import Moments
from dmlcont.inference.omitted_variables import BiasScale
from dmlcont.results.merging import Merger
from dmlcont.results.records import GroupInfo, mean_weights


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
