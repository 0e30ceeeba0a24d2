"""dml_shift(): its arguments."""

from typing import Any

from dmlcont import stages
from dmlcont.checks.data import checked
from dmlcont.data import Roles, caller_context, read_design
from dmlcont.estimands.curve.methods import takes_effects
from dmlcont.estimands.poisson.family import is_poisson
from dmlcont.estimands.shift.estimand import estimand_for
from dmlcont.estimands.shift.poisson import PoissonShifts
from dmlcont.estimands.shift.reading import read_request
from dmlcont.estimands.shift.results import ShiftResults
from dmlcont.remedies import remembering, written_arguments
from dmlcont.stages import Call


def dml_shift(
    formula: str,
    data: Any,
    shifts: Any,
    *,
    learner: Any = "auto",
    method: str = "auto",
    dose_scale: str = "auto",
    folds: Any = None,
    repeats: int | str = "auto",
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    small_sample: bool = True,
    by: Any = None,
    family: Any = "gaussian",
    offset: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> ShiftResults:
    """Estimate what a policy that changes each row's dose would do to the mean outcome.

    A shift, or modified treatment policy, gives each row a new dose that may depend on its own
    dose and on its covariates: 100 hours more, a tenth less, or no more than 9. Its effect is
    causal if the covariates hold every common cause of the dose and the outcome. It needs overlap
    only at the doses to which it takes each row.

    Parameters
    ----------
    formula : str
        As in `dml`, with one dose that is made of one column.
    data : DataFrame, Arrow table or dict
        A pandas or polars frame, an Arrow table, or a dict of columns. It is never changed.
    shifts : str, callable, list or dict
        One shift, a list of them, or a dict of them by name. Each gives new values for the dose's
        column, so under ``"y ~ log(hours)"``, ``"hours + 100"`` still adds 100 hours. An expression
        is read as a formula's term is. A function gets a pandas copy of the rows used, and returns
        a value for each; it is called several times, also with other doses and shuffled columns.
    learner : str, Learner or scikit-learn estimator, default "auto"
        As in `dml`. It fits the outcome, and the dose's mean and spread.
    method : {"auto", "dml", "additive"}, default "auto"
        "auto" is "additive" with fixed effects, and otherwise "dml". The additive curve assumes
        that the dose affects everyone alike, and needs only that some rows have the new doses.
    dose_scale : {"auto", "linear", "log"}, default "auto"
        The scale of the splines in the dose. "auto" takes a Box-Cox scale for a skewed dose.
    by : str or array, optional
        Up to 20 groups, or their column. Each gets its own effects in `ShiftResults.groups`, and
        the groups become a covariate too.
    family, offset
        As in `dml`. With "poisson" the dose multiplies the mean, and the effects are still on the
        outcome's own scale.
    folds, repeats, weights, cluster, strata, small_sample, missing, random_state, n_jobs, progress
        As in `dml`.

    Returns
    -------
    ShiftResults
        For each shift, the mean outcome under it less the mean today, with their joint covariance.

    Raises
    ------
    DataError
        If the formula or the data cannot be used; or if a shift reads the outcome or an unknown
        column, or does not give each row a finite dose. The message names the shift.
    ValueError
        If an option is not valid.
    RuntimeError
        If a learner fails. The message names it and the fold.

    Warns
    -----
    DMLWarning
        If rows are dropped, or a shift leaves the data, rests on few rows, or reads a column that
        is no covariate.

    Notes
    -----
    A dose that depends on other rows, as ``scale(hours)`` does, is refused. The dose's column is
    taken to act only through the formula's dose, so under ``"y ~ pmin(hours, 2000)"`` a change
    above 2,000 moves nobody. A statistic in a shift, such as ``median(hours)``, is taken as known.
    If a function returns a series, it is matched to the rows by its index.

    With the additive curve and `by`, each group has its own curve, and the effect for everyone is
    the mean of the groups' effects. Singletons that fixed effects drop are in no mean.

    With "poisson", the effect is the mean of Y·(exp(g(d) − g(T)) − 1), where T is a row's dose, d
    is its new dose, and g is the log of the curve. The offset stays as it is, so it must not be
    computed from the dose. Such a fit has no `ShiftResults.least_squares`. A shift is not reliable
    if a quarter of its effect is on rows whose mean it multiplies more than tenfold, and under 5 of
    those rows have a positive outcome.

    Examples
    --------
    >>> from dmlcont import datasets, dml_shift
    >>> data = datasets.simulate("bounded").data
    >>> fit = dml_shift("y ~ t | .", data, {"cap": "pmin(t, 0.7)", "nothing": "t"})
    >>> float(fit.params["nothing"])
    0.0
    """
    call = Call(
        formula=formula,
        context=caller_context(1),
        roles=Roles(weights, cluster, folds, by, strata=strata, offset=offset),
        repeats=repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        written=written_arguments(dml_shift, locals()),
    )
    with remembering(call.written):
        multiplies = is_poisson(family, call.roles, method, False)
        rules = missing, takes_effects(method), small_sample
        reading = read_design(formula, data, call.context, call.roles, *rules)
        request, design = read_request(shifts, reading, call.context), checked(reading)
        kind = PoissonShifts if multiplies else estimand_for(method, design)
        estimand = kind(design, request, learner, dose_scale)
    return stages.results(estimand, call)
