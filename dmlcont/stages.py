"""The stages of dml(), in order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from dmlcont.crossfit import check_models, check_run, cross_fit
from dmlcont.data import Design, Roles, build_design
from dmlcont.inference.cautions import cautions
from dmlcont.inference.estimate import estimate
from dmlcont.inference.findings import Findings
from dmlcont.methods import check_method, takes_effects
from dmlcont.plan import Settled, check_smoothing, make_plan
from dmlcont.remedies import remembering
from dmlcont.results.info import FitInfo, describe


@dataclass(frozen=True)
class Call:
    """The arguments of `dml` but the data, as the user gave them."""

    formula: str
    context: Mapping[str, Any]  # the caller's variables
    roles: Roles
    missing: str
    small_sample: Any
    grid: Any
    method: str
    correction: str
    learner: Any
    density: Any
    smoothing: tuple[Any, str, Any, Any, float]  # bandwidth, kernel, step, scale and density floor
    repeats: Any
    random_state: Any
    n_jobs: Any
    progress: Any
    written: Mapping[str, str]  # those that are not at their defaults, for messages to repeat

    def design(self, data: Any) -> Design:
        """Read the data."""
        rules = self.missing, takes_effects(self.method), self.small_sample
        with remembering(self.written):
            return build_design(self.formula, data, self.context, self.roles, *rules)


def fit_rows(
    call: Call, design: Design, settled: Settled | None = None
) -> tuple[Findings, FitInfo]:
    """Fit rows that are in memory: all the data, or one shard of it with what was `settled`."""
    if settled:  # the shards may each have chosen another rounding of a mass point
        design = replace(design, dose=settled.aligned(design))
    method = check_method(design, call.method, call.correction, call.density, call.smoothing[-1])
    models = check_models(design, method.needs, call.learner, call.density)
    smoothing = check_smoothing(design, models.density_bandwidth, *call.smoothing)
    run = check_run(design, models, call.repeats, call.random_state, call.n_jobs, call.progress)
    with run.progress:
        plan = make_plan(design, settled or Settled.of(design, call.grid), smoothing)
        nuisances = cross_fit(design, plan, models, run)
        findings = estimate(design, plan, method, models, nuisances, run)
        notes = cautions(design, plan, method, models, nuisances, findings)
    return findings, describe(design, plan, method, models, run, nuisances, notes)
