"""How a fit was made."""

from dataclasses import dataclass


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
