"""The arguments of dml() that say how to estimate, checked before anything is fitted."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.densities import Density, as_density
from dmlcont.densities.known import Known
from dmlcont.densities.marginal import Marginal
from dmlcont.design import Design, whole_number
from dmlcont.design.widths import by_treatment, is_number, widths_by_treatment
from dmlcont.errors import DataError, check_choice
from dmlcont.learners import Auto, Learner, as_learner
from dmlcont.learners.estimator import Estimator

METHODS = ("dml", "sdml", "regression", "ipw")
RULES = ("auto", "pointwise", "undersmooth", "rule_of_thumb")
KERNELS = ("epanechnikov", "gaussian")
SCALES = ("auto", "linear", "log")


@dataclass(frozen=True)
class Models:
    """What to fit on each fold."""

    method: str
    learner: Learner
    density: Density | Known
    density_learner: Learner

    @property
    def fits_outcome(self) -> bool:
        return self.method != "ipw"

    @property
    def fits_density(self) -> bool:
        return isinstance(self.density, Density)

    @property
    def in_use(self) -> list[Learner]:
        return [self.learner] * self.fits_outcome + [self.density_learner] * self.fits_density

    @property
    def density_name(self) -> str:
        if getattr(self.density, "learner", None) is None and self.density_learner is self.learner:
            return self.density.name
        return f"{self.density.name} ({self.density_learner.name})"


@dataclass(frozen=True)
class Smoothing:
    """How to smooth over the dose. Widths are in the dose's units, and NaN where not given."""

    rule: str  # one of RULES, or "fixed"
    bandwidth: Floats
    step: Floats
    kernel: str
    scales: tuple[str, ...]
    density_floor: float


@dataclass(frozen=True)
class Run:
    """How to run the cross-fitting."""

    folds: int
    repeats: int
    seed: int
    n_jobs: int | None
    progress: bool | str


def check_models(design: Design, method: str, learner: Any, density: Any) -> Models:
    """Check the method, the learner and the density against each other and the data."""
    check_choice("method", method, METHODS)
    learner, density = as_learner(learner), as_density(density)
    if _is_classifier(learner):
        if not np.isin(design.outcome, (0, 1)).all():
            raise DataError(
                f"{learner.name} is a classifier, but {design.outcome_name} is not a 0/1 outcome. "
                "Use a regressor."
            )
        if not hasattr(learner.estimator, "predict_proba"):
            raise ValueError(f"{learner.name} gives no probabilities; use one with predict_proba.")

    own = getattr(density, "learner", None)
    density_learner = learner if own is None else as_learner(own)
    if _is_classifier(density_learner):
        if own is not None:
            raise ValueError(
                f"A density needs a regressor; {density_learner.name} is a classifier."
            )
        density_learner = Auto()
    if isinstance(density, Density):
        density.check(len(design.treatments))
        if not design.covariate_names:
            density, density_learner = Marginal(getattr(density, "bandwidth", None)), learner
    else:
        density_learner = learner
    return Models(method, learner, density, density_learner)


def _is_classifier(learner: Learner) -> bool:
    return isinstance(learner, Estimator) and learner.is_classifier


def check_smoothing(
    design: Design,
    models: Models,
    *,
    bandwidth: Any,
    kernel: str,
    step: Any,
    dose_scale: Any,
    density_floor: float,
) -> Smoothing:
    """Check the options on smoothing, and settle which doses must stay on their own scale."""
    treatments = design.treatments
    check_choice("kernel", kernel, KERNELS)
    if not (is_number(density_floor) and 0 <= density_floor < 1):
        raise ValueError(f"density_floor must be at least 0 and under 1; got {density_floor!r}.")
    rule = "fixed"
    if isinstance(bandwidth, str) or bandwidth is None:
        check_choice("bandwidth", bandwidth, RULES, "a positive number in the dose's units")
        rule, bandwidth = str(bandwidth), None
    widths = widths_by_treatment("bandwidth", bandwidth, treatments)
    if rule == "fixed" and np.isnan(widths).any():
        raise ValueError(f"bandwidth needs a number for each of {', '.join(treatments)}.")
    steps = widths_by_treatment("step", step, treatments)
    if np.any(steps < 1e-8 * np.ptp(design.dose, axis=0)):
        raise ValueError(f"step={step!r} is so small that the slope would be rounding error.")
    own = getattr(models.density, "bandwidth", None)
    density_widths = widths_by_treatment("The density's bandwidth", own, treatments)
    in_units = ~(np.isnan(widths) & np.isnan(steps) & np.isnan(density_widths))

    scales = []
    kinds = by_treatment("dose_scale", dose_scale, treatments, "auto")
    for name, kind, given in zip(treatments, kinds, in_units, strict=True):
        check_choice("dose_scale", kind, SCALES)
        if kind == "log" and given:
            raise ValueError(
                f"dose_scale='log' cannot be combined with a bandwidth or step in the units of "
                f"{name}. Leave the width out, or write log({name}) in the formula and give it "
                "in logs."
            )
        scales.append("linear" if kind == "auto" and (given or rule == "undersmooth") else kind)
    return Smoothing(rule, widths, steps, kernel, tuple(scales), float(density_floor))


def check_run(design: Design, repeats: Any, random_state: Any, n_jobs: Any, progress: Any) -> Run:
    """Check the options on splitting, seeding and parallel work."""
    folds = design.folds if isinstance(design.folds, int) else int(design.folds.max()) + 1
    repeats = whole_number("repeats", repeats, 1)
    if repeats > 1 and (folds == 1 or not isinstance(design.folds, int)):
        raise ValueError(
            f"repeats={repeats} draws new random folds each time, so folds must be a count of 2 "
            "or more."
        )
    if random_state is None:
        random_state = int(np.random.default_rng().integers(2**31 - 1))
    if n_jobs is not None:
        if not (is_number(n_jobs) and float(n_jobs).is_integer() and n_jobs != 0):
            raise ValueError(f"n_jobs must be None, a count, or -1 for all cores; got {n_jobs!r}.")
        n_jobs = int(n_jobs)
    if not isinstance(progress, bool):
        check_choice("progress", progress, ["auto"], "True or False")
    return Run(folds, repeats, whole_number("random_state", random_state, 0), n_jobs, progress)
