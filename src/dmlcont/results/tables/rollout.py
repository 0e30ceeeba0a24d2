"""What tables and the paragraph on methods say of a difference in differences."""

from collections.abc import Iterator

from dmlcont.data.rollout import RolloutInfo
from dmlcont.results.view import View

CONTROLS = {"not_yet": "not yet treated", "never": "never treated", "none": "none"}
WORKS: dict[str, str] = {}  # that `methods` cites, by the name that it gives them
PERIODS = ("year", "quarter", "month", "week", "day", "period", "wave")


def counts(about: RolloutInfo) -> list[tuple[str, str]]:
    """List the panel's rows of a summary."""
    return [
        ("Units:", f"{about.n_units} ({about.n_treated} treated)"),
        ("Periods:", str(about.n_periods)),
        ("Cohorts:", str(about.n_cohorts)),
        ("Controls:", CONTROLS[about.controls]),
    ]


def event_step(about: RolloutInfo) -> str:
    """Name what event time counts, such as years; or nothing, if the data do not say."""
    name = about.time.lower()
    return about.step or f"{name}s" * (name in PERIODS)


def assumptions(view: View, about: RolloutInfo) -> Iterator[str]:
    """Say what is compared, and which parallel trends that needs."""
    alike = "the same covariates and start" if about.n_covariates else "the same start"
    given = ", given the covariates" if about.n_covariates else ""
    if view.is_fit and about.has_controls:
        yield (
            "Each effect is the mean, from the start on, if all the treated units had got that "
            "dose and not none."
        )
    if not about.has_controls:
        against = f" The effects are against {view.reference}." if view.is_fit else ""
        yield f"Nobody is untreated, so only differences between doses can be seen.{against}"
    if view.by_event:
        step = event_step(about)
        counted = f"counts {step} from" if step else f"is {about.time} minus"
        yield (
            f"Event time {counted} the start. Each change is from the last period before the "
            "start, and averages the cohorts that are seen at that time."
        )
    if not view.estimand.is_learnt:
        yield (
            "This is not two-way fixed effects. It compares units that start together, and leaves "
            "out the effect of being treated at all."
        )
    if about.has_controls:
        yield (
            "The overall effect and the plain event study assume that, without a dose, treated "
            f"units would have changed as the controls did{given}."
        )
    yield (
        f"Effects by dose, and slopes, assume that units with {alike} would have changed alike "
        "under any one dose, whichever they took."
    )
    if about.n_uncompared:
        yield f"{about.n_uncompared} units start too late to have controls, and serve only as such."
    if about.varying:
        yield (
            f"Covariates that change over time ({', '.join(about.varying)}) take their last value "
            "before each cohort's start."
        )


def methods(curve: View, about: RolloutInfo) -> Iterator[str]:
    """Describe the design for a paper."""
    info, dose = curve.info, curve.info.treatments[0]
    cohorts = f"in {about.n_cohorts} cohorts" if about.n_cohorts > 1 else "at one time"
    yield (
        f"We estimate the effect of each value of {dose} on {info.outcome} by difference in "
        f"differences, from {about.n_units:,} units in {about.n_periods} periods, of which "
        f"{about.n_treated:,} are treated {cohorts}."
    )
    yield "We take each treated unit's changes from the last period before its start."
    if about.has_controls:
        adjusted = (
            ", by a doubly robust adjustment for the covariates" if about.n_covariates else ""
        )
        yield f"We subtract the changes of the units that are {CONTROLS[about.controls]}{adjusted}."
    else:
        yield f"As no unit is untreated, the effects are against {curve.reference}."
    if about.n_covariates:
        yield f"The covariates ({about.n_covariates} columns) are measured before the start."
    yield (
        "We then fit a dose-response curve to each unit's mean change from its start on, given "
        "its cohort and covariates. This assumes that such units would have changed alike under "
        "any one dose."
    )
