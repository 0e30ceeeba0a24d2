"""What a result holds and saves: numbers in the user's units, and no row of the data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dmlcont import labels
from dmlcont._version import __version__
from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import Models, Run
from dmlcont.data import Design, Level
from dmlcont.errors import Caution
from dmlcont.inference import BiasScale, Moments
from dmlcont.keys import key

if TYPE_CHECKING:
    from dmlcont.results.merging import Merger

Shape = tuple[np.ndarray | None, tuple[int, ...]]


@dataclass(frozen=True)
class Quantity:
    """The estimates of one thing, such as the curve, a slope or the average effects."""

    index: str = key("index")  # what it has a row for, such as "dose", "treatment" or "other"
    corrected: Moments = key("corrected")
    conventional: Moments = key("conventional")
    reliable: Bools = key("reliable")
    # (m, d) local kernel widths, NaN at a mass point; (m, 0) with no doses
    bandwidth: Floats = key("bandwidth")
    bias_scale: BiasScale | None = key("bias_scale", None)  # of the corrected estimates
    steps: Floats | None = key("steps", None)  # (m,) of a slope's finite differences
    # A factor that the corrected standard errors already have, for the bias that is left.
    bias_allowance: float = key("bias_allowance", 1.0)
    spread: Floats | None = key("spread", None)  # (m,) the standard deviation between repeats
    # One that is not the work of the fit's method describes itself.
    method: str = key("method", "")
    note: str = key("note", "")
    is_learnt: bool = key("is_learnt", True)  # whether it uses the learner
    title: str = key("title", "")  # what is estimated, where the result's class does not say
    labels: tuple[str, ...] = key("labels", ())  # of its rows, likewise
    # Whether the moments are those of the estimates' logs, on which all inference is then done.
    in_logs: bool = key("in_logs", False)
    # Where the curve is reliable up to a factor, if that is at more doses than its level is.
    reliable_shape: Bools | None = key("reliable_shape", None)

    @property
    def for_ratios(self) -> "Quantity":
        """The same estimates, with the marks of what does not depend on their level."""
        if self.reliable_shape is None:
            return self
        return replace(self, reliable=self.reliable_shape, reliable_shape=None)

    @classmethod
    def of(cls, index: str, moments: Moments, reliable: Bools, **more: Any) -> "Quantity":
        """Make one that needs no bandwidth, and so no correction for smoothing."""
        reliable = reliable & np.isfinite(moments.values)
        return cls(
            index,
            corrected=moments,
            conventional=moments,
            reliable=reliable,
            bandwidth=np.empty((len(reliable), 0)),
            **more,
        )


@dataclass(frozen=True)
class GroupInfo:
    """One group's label and counts."""

    level: Level = key("level")
    nobs: int = key("nobs")
    clusters: tuple[int, ...] = key("clusters")  # in each dimension


@dataclass(frozen=True, kw_only=True)
class Findings:
    """Every number of a fit, or of one of its groups. A kind of result may add its own."""

    quantities: dict[str, Quantity] = key("estimands")  # by name
    absent: dict[str, str] = key("absent", {})  # why a quantity is lacking
    groups: "tuple[Findings, ...]" = key("groups", ())

    def merged_overall(self, each: Sequence[Any], merger: "Merger") -> dict[str, Any]:
        """Merge the fields that a kind adds, as far as fits with other rows share them."""
        return {}

    def merged_by_row(self, each: Sequence[Any], merger: "Merger") -> dict[str, Any]:
        """Merge the other fields that a kind adds."""
        return {}


@dataclass(frozen=True, kw_only=True)
class FitInfo:
    """The sample and the cross-fitting, which summaries report. A kind may add its settings."""

    formula: str = key("formula")
    outcome: str = key("outcome")
    treatments: tuple[str, ...] = key("treatments")
    n_covariates: int = key("n_covariates")
    nobs: int = key("nobs")
    n_dropped: int = key("n_dropped")
    n_clusters: int | None = key("n_clusters")
    weighted: bool = key("weighted")
    learner: str = key("learner")
    folds: int = key("folds")
    repeats: int = key("repeats")
    seed: int = key("seed")
    notes: tuple[Caution, ...] = key("notes")  # the warnings that the fit gave
    version: str = key("version")
    outcome_r2: float = key("outcome_r2", np.nan)  # out of fold, if there is a model of the outcome
    binary: bool = key("binary", False)  # whether the outcome is 0/1
    # their number along a second dimension
    second_clusters: int | None = key("second_clusters", None)
    effects: tuple[str, ...] = key("effects", ())
    effect_levels: tuple[int, ...] = key("effect_levels", ())
    shared_effects: tuple[str, ...] = key("shared_effects", ())  # those whose levels span groups
    instruments: tuple[str, ...] = key("instruments", ())
    binary_instrument: bool = key("binary_instrument", False)
    by: str = key("by", "")
    groups: tuple[GroupInfo, ...] = key("groups", ())
    level: Level | None = key("level", None)  # of `by`, if this is one group's result
    imputations: int = key("imputations", 1)
    shards: int = key("shards", 1)  # the parts of a Dask frame that were fitted apart
    n_strata: int | None = key("n_strata", None)
    small_sample: bool = key("small_sample", False)
    terms: tuple[str, ...] | None = key("terms", None)  # the covariates as the formula has them
    # The columns of any weights, clusters and strata.
    role_names: dict[str, str] = key("role_names", {})
    # How much the learner's predictions of the outcome, the doses and the instruments count in the
    # average effect, from 0 to 1. Empty where no pre-test decides that.
    pretest_weights: tuple[float, ...] = key("pretest_weights", ())
    forward_selection: bool = key("forward_selection", False)  # "auto" once meant a lasso

    @property
    def group(self) -> str:
        """Such as ``female=1``, if this is one group's result."""
        return "" if self.level is None else f"{self.by}={self.level}"

    def shapes(self, findings: Any) -> Iterator[Shape]:
        """List the arrays of a file with the shapes that they must have, or raise a ValueError."""
        if self.seed < 0 or not findings.quantities:
            raise ValueError("its seed is negative, or it has no estimate")
        if len(self.effects) != len(self.effect_levels):
            raise ValueError("its parts disagree on the number of fixed effects")
        for one in findings.quantities.values():
            m, d = self.size_of(one, findings)
            yield one.bandwidth, (m, d)
            by_row = (one.reliable, one.reliable_shape, one.steps, one.spread)
            yield from ((part, (m,)) for part in by_row)
            for moments in (one.corrected, one.conventional):
                yield from [(moments.values, (m,)), (moments.df, (m,))]
                yield moments.covariance, (m, m)
            if (scale := one.bias_scale) is not None:
                yield from ((x, (m,)) for x in (scale.residual, scale.error, scale.covariance))
                yield scale.representer, (m, m) if scale.representer.ndim == 2 else (m,)

    def size_of(self, quantity: Quantity, findings: Any) -> tuple[int, int]:
        """Return how many rows a quantity must have, and how many bandwidths for each."""
        return len(quantity.labels) or quantity.reliable.size, 0


def describe(design: Design, models: Models, run: Run, notes: Sequence[Caution]) -> FitInfo:
    """Record the sample and how it was cross-fitted."""
    clusters, effects = [*map(labels.count, design.clusters), None, None], design.effects
    return FitInfo(
        formula=design.formula,
        outcome=design.outcome_name,
        treatments=design.treatments,
        n_covariates=len(design.covariate_names),
        nobs=len(design.outcome),
        n_dropped=design.n_dropped,
        n_clusters=clusters[0],
        weighted=design.weighted,
        learner=models.learner.name,
        folds=run.folds,
        repeats=run.repeats,
        seed=run.seed,
        notes=tuple(notes),
        version=__version__,
        binary=design.binary,
        second_clusters=clusters[1],
        effects=effects.names if effects else (),
        effect_levels=effects.counts if effects else (),
        shared_effects=_shared_effects(design),
        instruments=design.instrument_names,
        binary_instrument=design.instruments.shape[1] == 1
        and len(np.unique(design.instruments)) == 2,
        by=design.groups.name if design.groups else "",
        groups=_groups(design),
        n_strata=None if design.strata is None else labels.count(design.strata),
        small_sample=design.small_sample,
        terms=design.terms,
        role_names=design.role_names,
        forward_selection=True,
    )


def mean_weights(each: Sequence[tuple[float, ...]]) -> tuple[float, ...]:
    """Average the pre-test's weights over splits, shards or imputations, if all have them."""
    return tuple(np.mean(each, axis=0).tolist()) if len({*map(len, each)}) == 1 else ()


def _groups(design: Design) -> tuple[GroupInfo, ...]:
    if (groups := design.groups) is None:
        return ()
    members = (groups.codes == k for k in range(len(groups.levels)))
    return tuple(
        GroupInfo(level, int(rows.sum()), tuple(len(np.unique(c[rows])) for c in design.clusters))
        for level, rows in zip(groups.levels, members, strict=True)
    )


def _shared_effects(design: Design) -> tuple[str, ...]:
    """Name the fixed effects that no effect lets differ between the groups."""
    if design.groups is None or design.effects is None:
        return ()
    each, groups = design.effects.each, design.groups.codes
    return tuple(
        effect.title
        for effect in each
        if not any(labels.is_nested(e.codes, labels.combine([effect.codes, groups])) for e in each)
    )
