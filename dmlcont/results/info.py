"""How a fit was made."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dmlcont._version import __version__
from dmlcont.crossfit import Models, Nuisances, Run
from dmlcont.data import Design, Rollout, labels
from dmlcont.data.groups import Level
from dmlcont.data.rollout import RolloutInfo
from dmlcont.methods import METHODS, Method
from dmlcont.plan import Plan


@dataclass(frozen=True)
class GroupInfo:
    """One group's label and counts."""

    level: Level
    nobs: int
    clusters: tuple[int, ...]  # in each dimension


@dataclass(frozen=True)
class FitInfo:
    """The settings and counts that summaries report."""

    formula: str
    outcome: str
    treatments: tuple[str, ...]
    n_covariates: int
    nobs: int
    n_dropped: int
    n_clusters: int | None
    weighted: bool
    method: str  # "dml", "additive", "sdml", "regression" or "ipw"
    learner: str
    density: str
    kernel: str
    bandwidth_rule: str  # a rule's name, or "fixed"
    dose_scales: tuple[str, ...]  # such as "linear" or "Box-Cox(0.35)", for each treatment
    density_floor: float
    folds: int
    repeats: int
    seed: int
    outcome_r2: float  # out of fold; NaN for the methods that fit no γ(t, x)
    notes: tuple[str, ...]  # the warnings that the fit gave
    version: str
    # Format 1 lacks the rest.
    correction: str = "paper"
    binary: bool = False  # whether the curve is a risk, whose limits stay in [0, 1]
    second_clusters: int | None = None  # their number along a second dimension
    effects: tuple[str, ...] = ()
    effect_levels: tuple[int, ...] = ()
    instruments: tuple[str, ...] = ()
    binary_instrument: bool = False
    by: str = ""
    groups: tuple[GroupInfo, ...] = ()
    level: Level | None = None  # of `by`, if this is one group's result
    imputations: int = 1
    # Format 2 lacks the rest.
    n_strata: int | None = None
    small_sample: bool = False
    terms: tuple[str, ...] | None = None  # the covariates as the formula has them
    role_names: dict[str, str] = field(default_factory=dict)  # of weights, clusters and strata
    shared_effects: tuple[str, ...] = ()  # those whose levels span the groups
    rollout: RolloutInfo | None = None  # of a difference in differences
    shards: int = 1  # the parts of a Dask frame that were fitted apart
    smoothed: bool = False  # whether the result shows the smoothed curve
    # Format 3 lacks the rest.
    # How much the learner's predictions of the outcome, the doses and the instruments count in the
    # average effect, from 0 to 1. Empty where no pre-test decides that.
    pretest_weights: tuple[float, ...] = ()
    forward_selection: bool = False  # whether "auto" means that; it was a lasso with trees

    @property
    def way(self) -> type[Method]:
        """The method itself."""
        return METHODS[self.method]

    @property
    def group(self) -> str:
        """Such as ``female=1``, if this is one group's result."""
        return "" if self.level is None else f"{self.by}={self.level}"


def describe(
    design: Design,
    plan: Plan,
    method: Method,
    models: Models,
    run: Run,
    nuisances: Nuisances,
    notes: Sequence[str],
) -> FitInfo:
    """Record what each stage settled."""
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
        method=method.name,
        learner=models.learner.name,
        density=models.density_name,
        kernel=plan.smoothing.kernel,
        bandwidth_rule=plan.smoothing.rule,
        dose_scales=tuple(map(str, plan.scale.axes)),
        density_floor=plan.smoothing.density_floor,
        folds=run.folds,
        repeats=run.repeats,
        seed=run.seed,
        outcome_r2=_outcome_r2(design, nuisances),
        notes=tuple(notes),
        version=__version__,
        correction=method.correction,
        binary=design.binary,
        second_clusters=clusters[1],
        effects=effects.names if effects else (),
        effect_levels=effects.counts if effects else (),
        instruments=design.instrument_names,
        binary_instrument=design.instruments.shape[1] == 1
        and len(np.unique(design.instruments)) == 2,
        by=design.groups.name if design.groups else "",
        groups=_groups(design),
        n_strata=None if design.strata is None else labels.count(design.strata),
        small_sample=design.small_sample,
        terms=design.terms,
        role_names=design.role_names,
        shared_effects=_shared_effects(design),
        pretest_weights=mean_weights([each.pretest_weights for each in nuisances.residuals]),
        forward_selection=True,
    )


def with_rollout(info: FitInfo, rollout: Rollout) -> FitInfo:
    """Count the whole panel, where the curve's own fit saw only the treated units."""
    about, sampling = rollout.info, rollout.comparisons.sampling
    first, second, *_ = [*map(labels.count, sampling.clusters), None, None]
    return replace(
        info,
        nobs=about.n_rows,
        n_covariates=about.n_covariates,
        n_clusters=first or about.n_units,
        second_clusters=second,
        n_strata=None if sampling.strata is None else labels.count(sampling.strata),
        rollout=about,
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


def _outcome_r2(design: Design, nuisances: Nuisances) -> float:
    """Return the outcome model's R² out of fold, averaged over the splits."""
    outcome, weights = design.outcome, design.weights
    total = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
    fitted = [each.fitted for each in nuisances.predictions if each.fitted is not None]
    left = [weights @ (outcome - values) ** 2 for values in fitted]
    return float(1 - np.mean(left) / total) if left else np.nan
