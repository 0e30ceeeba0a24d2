"""dml_rule(): its arguments."""

from typing import Any

from dmlcont import stages
from dmlcont.checks.data import checked
from dmlcont.data import Roles, caller_context, read_design
from dmlcont.estimands.rule import checks
from dmlcont.estimands.rule.columns import read_columns
from dmlcont.estimands.rule.estimand import RuleGains
from dmlcont.estimands.rule.results import RuleResults
from dmlcont.remedies import remembering, written_arguments
from dmlcont.stages import Call


def dml_rule(
    formula: str,
    data: Any,
    *,
    on: Any = None,
    depth: int = 2,
    grid: Any = None,
    cost: float = 0,
    minimize: bool = False,
    budget: float | None = None,
    learner: Any = "auto",
    dose_scale: str = "auto",
    folds: Any = None,
    repeats: int | str = "auto",
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    small_sample: bool = True,
    instruments: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> RuleResults:
    """Learn who should get how much, and estimate what that gains.

    The rule is a small tree with a dose in each leaf. No leaf gets a dose that rows like its own
    never had. The gains are those of rules learnt in the same way, and valued on rows that did not
    choose them. They are causal if the covariates hold every common cause of the dose and the
    outcome.

    Parameters
    ----------
    formula : str
        As in `dml`, with one dose, some covariates and no fixed effects.
    data : DataFrame, Arrow table or dict
        A pandas or polars frame, an Arrow table, or a dict of columns. It is never changed.
    on : str or list of str, optional
        The plain columns that the rule may ask about; by default all those of the covariates.
    depth : int, default 2
        The most questions that it asks of a row, from 1 to 4.
    grid : sequence of float or "wide", optional
        The doses that it may give. By default they are those of `dml`, and the budget itself.
    cost : float, default 0
        What a unit of the dose costs, in the outcome's units. It is always subtracted, so make it
        negative to count against a dose with `minimize`.
    minimize : bool, default False
        Whether a lower outcome is better. A gain is then a fall.
    budget : float, optional
        The largest mean dose, for the rule and for the single dose alike. Like `grid` and `cost`,
        it is in the units of the dose as the formula has it.
    learner : str, Learner or scikit-learn estimator, default "auto"
        As in `dml`. The rule can find only such differences in effect as the learner fits.
    instruments : None
        Refused, as they assume that the dose affects everyone alike.
    dose_scale, folds, repeats, weights, cluster, strata, small_sample
        As in `dml`. There must be two folds or more.
    missing, random_state, n_jobs, progress
        As in `dml`.

    Returns
    -------
    RuleResults
        The rule, and its gains over today's doses and over the best single dose.

    Raises
    ------
    DataError
        If the formula or the data cannot be used, a column of `on` is no covariate, or no rule
        stays within the data.
    ValueError
        If an option is not valid.
    RuntimeError
        If a learner fails. The message names it and the fold.

    Warns
    -----
    DMLWarning
        If rows are dropped, or a gain leaves the data, lies at a jump, or rests on few rows.

    Examples
    --------
    >>> from dmlcont import datasets, dml_rule
    >>> data = datasets.simulate("bounded").data
    >>> rule = dml_rule("y ~ t | .", data, depth=1)
    >>> list(rule.params.index)
    ['over today', 'over the best single dose']
    """
    call = Call(
        formula=formula,
        context=caller_context(1),
        roles=Roles(weights, cluster, folds, strata=strata),
        repeats=repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        written=written_arguments(dml_rule, locals()),
    )
    goal = checks.check_goal(depth, cost, minimize, budget)
    if instruments is not None:
        raise checks.needs_additivity("instruments", "")
    with remembering(call.written):
        reading = read_design(formula, data, call.context, call.roles, missing, False, small_sample)
        checks.check_design(design := checked(reading))
        estimand = RuleGains(design, read_columns(on, reading), goal, grid, learner, dose_scale)
    return stages.results(estimand, call)
