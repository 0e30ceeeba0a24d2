"""How a fit was made."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dmlcont._version import __version__
from dmlcont.crossfit import Models, Nuisances, Run
from dmlcont.data import Design
from dmlcont.plan import Plan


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
    method: str  # "dml", "sdml", "regression" or "ipw"
    learner: str
    density: str
    kernel: str
    bandwidth_rule: str  # a rule's name, or "fixed"
    dose_scales: tuple[str, ...]  # such as "linear" or "Box-Cox(0.35)", for each treatment
    density_floor: float
    folds: int
    repeats: int
    seed: int
    outcome_r2: float  # out of fold; NaN for IPW, which fits no outcome model
    notes: tuple[str, ...]  # the warnings that the fit gave
    version: str


def describe(
    design: Design,
    plan: Plan,
    models: Models,
    run: Run,
    splits: Sequence[Nuisances],
    notes: Sequence[str],
) -> FitInfo:
    """Record what each stage settled."""
    return FitInfo(
        formula=design.formula,
        outcome=design.outcome_name,
        treatments=design.treatments,
        n_covariates=len(design.covariate_names),
        nobs=len(design.outcome),
        n_dropped=design.n_dropped,
        n_clusters=None if design.cluster is None else int(design.cluster.max()) + 1,
        weighted=design.weighted,
        method=models.method,
        learner=models.learner.name,
        density=models.density_name,
        kernel=plan.smoothing.kernel,
        bandwidth_rule=plan.smoothing.rule,
        dose_scales=tuple(map(str, plan.scale.axes)),
        density_floor=plan.smoothing.density_floor,
        folds=run.folds,
        repeats=run.repeats,
        seed=run.seed,
        outcome_r2=_outcome_r2(design, splits) if models.fits_outcome else np.nan,
        notes=tuple(notes),
        version=__version__,
    )


def _outcome_r2(design: Design, splits: Sequence[Nuisances]) -> float:
    """Return the outcome model's R² out of fold, averaged over the splits."""
    outcome, weights = design.outcome, design.weights
    total = weights @ (outcome - np.average(outcome, weights=weights)) ** 2
    return float(1 - np.mean([weights @ (outcome - s.fitted) ** 2 for s in splits]) / total)
