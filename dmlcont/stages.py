"""The stages of a fit, in order, whatever it estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from dmlcont.checks.data import checked
from dmlcont.crossfit import check_run, cross_fit
from dmlcont.crossfit.threads import quiet_single_thread
from dmlcont.data import Design, Roles, read_design
from dmlcont.errors import warn_of
from dmlcont.estimands.protocol import Estimand
from dmlcont.remedies import remembering
from dmlcont.results import Findings, FitInfo
from dmlcont.results.records import describe

CROSS_FITTING = 0.75  # about its share of a fit's time


@dataclass(frozen=True)
class Call:
    """The arguments that every call has, but the data, as the user gave them."""

    formula: str
    context: Mapping[str, Any] = field(default_factory=dict)  # the caller's variables
    roles: Roles = field(default_factory=Roles)
    missing: str = "drop"
    small_sample: Any = True
    repeats: Any = "auto"
    random_state: Any = 0
    n_jobs: Any = None
    progress: Any = "auto"
    absorb: bool = False  # whether dummies that no learner can learn may become fixed effects
    # The arguments that are not at their defaults, for messages to repeat.
    written: Mapping[str, str] = field(default_factory=dict)

    def design(self, data: Any) -> Design:
        """Read the data, and check it."""
        rules = self.missing, self.absorb, self.small_sample
        with remembering(self.written):
            return checked(read_design(self.formula, data, self.context, self.roles, *rules))


def fit(estimand: Estimand, call: Call) -> tuple[Findings, FitInfo]:
    """Cross-fit an estimand's nuisances, estimate it, and check the result."""
    options = call.repeats, call.random_state, call.n_jobs, call.progress
    run = check_run(estimand.design, estimand.models, *options)
    with run.progress, remembering(call.written):
        estimand.prepare(run)
        design = estimand.design
        with quiet_single_thread():
            jobs = estimand.jobs(run)
        fitted = cross_fit(jobs, design.sampling, design.folds, run, CROSS_FITTING)
        with quiet_single_thread():
            findings = estimand.findings(fitted, run)
            notes = [*dict.fromkeys(estimand.cautions(fitted, findings))]
    return findings, estimand.info(describe(design, estimand.models, run, notes))


def results(estimand: Estimand, call: Call) -> Any:
    """Fit, give the warnings, and return what the user holds. The public function calls this."""
    findings, info = fit(estimand, call)
    warn_of(info.notes, stacklevel=3)
    return estimand.results(findings, info)
