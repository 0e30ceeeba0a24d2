"""dml_did(): its arguments."""

from typing import Any

from dmlcont import stages
from dmlcont.data import Roles, caller_context
from dmlcont.did.data.build import build_rollout
from dmlcont.did.data.panel import Timing
from dmlcont.did.estimand import RolloutCurve
from dmlcont.did.results import DiDResults
from dmlcont.estimands.curve.estimand import CurveOptions
from dmlcont.plan.smoothing import SmoothingOptions
from dmlcont.remedies import remembering, written_arguments
from dmlcont.stages import Call


def dml_did(
    formula: str,
    data: Any,
    *,
    unit: str,
    time: str,
    start: Any = None,
    controls: str = "not_yet",
    window: Any = None,
    match_dose: bool = False,
    anticipation: int = 0,
    first_change: bool = False,
    grid: Any = None,
    learner: Any = "auto",
    density: Any = "auto",
    method: str = "auto",
    correction: str = "local",
    bandwidth: str | float = "auto",
    kernel: str = "epanechnikov",
    step: float | None = None,
    dose_scale: str = "auto",
    density_floor: float = 0.1,
    folds: Any = None,
    repeats: int | str = "auto",
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    small_sample: bool = True,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> DiDResults:
    """Estimate the effect of each dose by difference in differences, where doses start and stay.

    Each treated unit's changes from the period before its start are compared with those of
    untreated units that have the same covariates. The dose-response curve of `dml` is then fitted
    to what is left. It is causal if units with the same covariates and start would have changed
    alike under any one dose. The overall effect needs only the usual parallel trends.

    Parameters
    ----------
    formula : str
        ``"y ~ dose | x1 + x2"``, with one dose and no fixed effects. A covariate that changes over
        time takes its last value before the start.
    data : DataFrame, Arrow table or dict
        A long panel, with at most one row for each unit and period. It may be unbalanced.
    unit : str
        The column of units.
    time : str
        The column of periods: numbers, dates or ordered categories. There may be gaps.
    start : str, number or date, optional
        A column of each unit's first period with the dose, or one period for all. Leave it out if
        the dose is 0 until it starts. A unit whose dose is 0, or whose start is missing, 0 or
        after the data, is never treated.
    controls : {"not_yet", "never"}, default "not_yet"
        Whether units that start later are controls too. If nobody is untreated, the effects are
        against the grid's first dose.
    window : pair of numbers, optional
        The first and the last event time to use, such as ``(-4, 5)``. By default all.
    match_dose : bool, default False
        Whether to compare each treated unit with controls that have the same dose, which is a
        triple difference. Use it where every unit has an exposure, and only some adopt. It needs
        `start`.
    anticipation : int, default 0
        How many waves of the data before its start a unit may react. The base period moves back
        by so many, and a unit stops being a control so much earlier.
    first_change : bool, default False
        Whether the dose steps from a level of each unit's own, as a tax does. A unit then starts
        when its dose first changes, and its dose is that step, which is negative for a step down.
        Its first level is a covariate, and its periods from a second change on are left out. It
        takes no `start` and no `match_dose`.
    grid, learner, density, correction, bandwidth, kernel, step, dose_scale, density_floor
        As in `dml`, for the curve among the treated units. The learner fits the controls' changes
        too, where there are 50 controls or more.
    method : {"auto", "dml", "additive"}, default "auto"
        "auto" is "dml", unless a covariate has categories too small for a learner.
    weights, cluster, strata, folds
        As in `dml`, but each must keep a unit whole. A unit keeps its earliest weight. The
        standard errors always allow for any dependence within a unit.
    repeats, small_sample, missing, random_state, n_jobs, progress
        As in `dml`.

    Returns
    -------
    DiDResults
        The effect of each dose, with its slope, the overall effect and the event studies.

    Raises
    ------
    DataError
        If the panel cannot be used, as with two rows for one unit and period, or a dose that
        changes after its start. The message names the units.
    ValueError
        If an option is not valid, or does not go with another.

    Warns
    -----
    DMLWarning
        If units are dropped, the test of pre-trends rejects, the controls' changes follow their
        own dose, or the data cannot support some of the estimates.

    Notes
    -----
    **Periods.** If `time` is numbers, event time is in their own units. Dates, and codes such as
    200107 or 2001.07, count in years, quarters, months, weeks or days, whichever is the longest
    that keeps the periods apart. Beside codes with a point, a start of 2002 is that year's first
    period. Times such as 2000.25 and 2000.5 are fractions of a year, and count in their shortest
    step.

    **A start that is a date** counts from the wave that it falls in, or else from the next wave. A
    pandas period lasts its whole span, and so do years that are all dated 1 January, and months
    that are all dated the first. Other dates are instants: with waves in March, a start in October
    counts from the next March.

    **Units that are left out.** Units that are treated from their first period are dropped. If the
    start is read from the dose, a missing row just before the change leaves the start unknown. Such
    a unit is left out of the effects, and is a control only until it could first have reacted. A
    unit whose dose is never seen to change counts as never treated, so it must not react to a start
    that comes after its last row. The summary counts the rows that are left out, by their reason.

    **The test of the controls' own dose** includes the controls that start later. An exposure of 0
    counts as a dose, unless all the units without a start have 0. With `match_dose`, the call is
    refused if no control comes near the dose of most treated units.

    **With `first_change`,** a unit that enters the panel late may have stepped before. The fit
    assumes that it did not, or that the effect of that step no longer changes, and it warns.
    Periods that may anticipate a second change are left out too. Controls that step later are
    tested on the step to come. To match on that step, make it a column, and give it as the dose,
    with `start` and `match_dose`.

    **In an unbalanced panel,** the curve has covariates for the periods in which a unit is seen.
    The diagnostics name them ``(periods seen 1)`` and so on. The event studies compare doses within
    one event time, and need no such covariates.
    """
    call = Call(
        formula=formula,
        context=caller_context(1),
        roles=Roles(weights, cluster, folds, strata=strata),
        repeats=repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        written=written_arguments(dml_did, locals()),
    )
    timing = Timing(unit, time, start, controls, window, match_dose, anticipation, first_change)
    with remembering(call.written):
        rollout = build_rollout(
            formula, data, call.context, timing, call.roles, missing, small_sample
        )
    smoothing = SmoothingOptions(bandwidth, kernel, step, dose_scale, density_floor)
    options = CurveOptions(grid, learner, density, method, correction, smoothing)
    return stages.results(RolloutCurve(rollout, options, start is not None), call)
