"""What tables and the paragraph on methods say of a difference in differences."""

from collections.abc import Iterator

import numpy as np

from dmlcont.did.data.rollout import RolloutInfo, Unused
from dmlcont.did.findings import exposure_df, exposure_p_value
from dmlcont.estimands.curve.results.view import DoseView
from dmlcont.results import p_text

CONTROLS = {"not_yet": "not yet treated", "never": "never treated", "none": "none"}
# The works that `methods` cites, by the name that it gives them.
WORKS = {
    "Callaway and Sant'Anna (2021)": "Callaway, B. and Sant'Anna, P. H. C. (2021). "
    "Difference-in-differences with multiple time periods. Journal of Econometrics 225(2), "
    "200–230.",
    "Callaway, Goodman-Bacon and Sant'Anna (2024)": "Callaway, B., Goodman-Bacon, A. and "
    "Sant'Anna, P. H. C. (2024). Difference-in-differences with a continuous treatment. NBER "
    "Working Paper 32117.",
    "Sant'Anna and Zhao (2020)": "Sant'Anna, P. H. C. and Zhao, J. (2020). Doubly robust "
    "difference-in-differences estimators. Journal of Econometrics 219(1), 101–122.",
    "de Chaisemartin and D'Haultfœuille (2024)": "de Chaisemartin, C. and D'Haultfœuille, X. "
    "(2024). Difference-in-differences estimators of intertemporal treatment effects. The Review "
    "of Economics and Statistics, doi:10.1162/rest_a_01414.",
}
PERIODS = ("year", "quarter", "month", "week", "day", "period", "wave")
LEAST_DF = 10  # with fewer, a test at 1% needs a t of over 3.2, where a large sample needs 2.6


def counts(about: RolloutInfo) -> list[tuple[str, str]]:
    """List the panel's rows of a summary."""
    return [
        ("Units:", f"{about.n_units} ({about.n_treated} treated)"),
        ("Periods:", str(about.n_periods)),
        ("Cohorts:", str(about.n_cohorts)),
        ("Controls:", CONTROLS[about.controls]),
        *[("Matched on:", "the dose")] * about.match_dose,
        *[("Anticipation:", _count(about.anticipation, "period"))] * bool(about.anticipation),
        *[("Dose:", "first change")] * about.first_change,
    ]


def event_step(about: RolloutInfo) -> str:
    """Name what event time counts, such as years; or nothing, if the data do not say."""
    name = about.time.lower()
    return about.step or f"{name}s" * (name in PERIODS)


def assumptions(view: DoseView, about: RolloutInfo) -> Iterator[str]:
    """Say what is compared, and which parallel trends that needs."""
    alike = "the same covariates and start" if about.n_covariates else "the same start"
    given = ", given the covariates" if about.n_covariates else ""
    dose = view.info.treatments[0]
    matched = f" with the same {dose}" * about.match_dose
    if about.first_change:
        yield (
            f"The dose is each unit's first change in {dose}, and its first level is a covariate."
            + _signs(about)
        )
    if view.is_fit and about.has_controls:
        yield (
            "Each effect is the mean, from the start on, if all the treated units had got that "
            "dose and not none."
        )
    if not about.has_controls:
        against = f" The effects are against {view.reference}." if view.is_fit else ""
        yield f"Nobody is untreated, so only differences between doses can be seen.{against}"
    if view.quantity.index == "event":
        step = event_step(about)
        counted = f"counts {step} from" if step else f"is {about.time} minus"
        yield (
            f"Event time {counted} the start. Each change is from the base period, "
            f"{_base(about)}, and averages the cohorts that are seen at that time."
        )
    if about.anticipation:
        yield (
            f"Units may react up to {_count(about.anticipation, 'period')} before their start, and "
            "are no controls from then on. Neither the mean effects nor the test of pre-trends "
            "count those periods."
        )
    if not view.quantity.is_learnt:
        yield (
            "This is not two-way fixed effects. It compares units that start together, and leaves "
            "out the effect of being treated at all."
        )
    if about.has_controls:
        yield (
            "The overall effect and the plain event study assume that, without a dose, treated "
            f"units would have changed as the controls{matched} did{given}."
        )
    beyond = ", beyond the change of such controls" * about.match_dose
    yield (
        f"Effects by dose, and slopes, assume that units with {alike} would have changed alike "
        f"under any one dose, whichever they took{beyond}."
    )
    if np.isfinite(p := exposure_p_value(view.findings)):
        own = about.exposure_name(dose)
        yield (
            f"Test that the controls' changes do not follow their own {own}: {p_text(p)}."
            + _low_power(view)
        )
    if _is_given_periods(about):
        yield (
            f"{_count(about.n_partly_seen, 'treated unit')} of {about.n_treated:,} "
            f"lack{'s' * (about.n_partly_seen == 1)} some periods from the start on. Doses are "
            "compared given the periods seen, which assumes that leaving the panel does not "
            "depend on the outcome's own shocks."
        )
    if about.n_undosed:
        yield f"Units with a start and {dose}=0 count as never treated ({about.n_undosed:,} here)."
    if about.unused:
        yield f"Rows unused: {'; '.join(map(_unused, about.unused))}."
    if about.n_uncompared:
        yield f"{about.n_uncompared} units start too late to have controls, and serve only as such."
    if about.varying:
        yield (
            f"Covariates that change over time ({', '.join(about.varying)}) take their last value "
            "before each cohort's start."
        )


def methods(curve: DoseView, about: RolloutInfo) -> Iterator[str]:
    """Describe the design for a paper."""
    info, dose = curve.info, curve.info.treatments[0]
    cohorts = f"in {about.n_cohorts} cohorts" if about.n_cohorts > 1 else "at one time"
    yield (
        f"We estimate the effect of each value of {dose} on {info.outcome} by difference in "
        f"differences, from {about.n_units:,} units in {about.n_periods} periods, of which "
        f"{about.n_treated:,} are treated {cohorts}."
    )
    if about.first_change:
        early = ", and those that may anticipate it" * bool(about.anticipation)
        yield (
            f"A unit starts when its {dose} first changes, and is compared with units that have "
            "the same first level, after de Chaisemartin and D'Haultfœuille (2024). Its dose is "
            f"that step, and we leave out its periods from any second change on{early}."
            f"{_signs(about)}"
        )
    yield (
        f"We take each treated unit's changes from {_base(about)}, for each cohort and period "
        "apart, as in Callaway and Sant'Anna (2021)."
    )
    if about.has_controls:
        matched = f" and have the same {dose}, by a spline in it" * about.match_dose
        adjusted = ", with the doubly robust adjustment of Sant'Anna and Zhao (2020)"
        yield (
            f"We subtract the changes of the units that are {CONTROLS[about.controls]}{matched}"
            f"{adjusted * bool(about.n_covariates or about.match_dose)}."
        )
    else:
        yield f"As no unit is untreated, the effects are against {curve.reference}."
    if about.n_covariates:
        columns = _count(about.n_covariates, "column")
        yield f"The covariates ({columns}) are measured before the start."
    seen = ", the periods that it is seen in," * _is_given_periods(about)
    yield (
        "We then fit a dose-response curve to each unit's mean change from its start on, given "
        f"its cohort{seen} and covariates. This assumes that such units would have changed alike "
        "under any one dose, which is the strong parallel trends of Callaway, Goodman-Bacon and "
        "Sant'Anna (2024)."
    )
    if np.isfinite(p := exposure_p_value(curve.findings)):
        own = about.exposure_name(dose)
        yield (
            f"A test that the controls' changes do not follow their own {own} gives {p_text(p)}."
            + _low_power(curve)
        )


def _is_given_periods(about: RolloutInfo) -> bool:
    return bool(about.n_partly_seen) and "periods_follow_dose" not in about.curve_notes


def _low_power(view: DoseView) -> str:
    if not (df := exposure_df(view.findings)) < LEAST_DF:
        return ""
    return (
        f" It rests on few independent controls ({df:.1f} degrees of freedom), so it has little "
        "power, and a large p says little."
    )


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _base(about: RolloutInfo) -> str:
    if about.anticipation:
        return f"{about.anticipation + 1} periods before the start"
    return "the last period before the start"


def _signs(about: RolloutInfo) -> str:
    if not (about.n_steps_down and about.has_controls):
        return ""
    return (
        f" It is a step down for {_count(about.n_steps_down, 'unit')}, whose changes have their "
        "sign reversed in the overall effect and the plain event study."
    )


def _unused(rows: Unused) -> str:
    counts = [(rows.n_units, "whole unit"), (rows.n_periods, "whole period")]
    whole = " and ".join(_count(*each) for each in counts if each[0])
    return f"{rows.n_rows:,} {rows.reason}" + f" ({whole})" * bool(whole)
