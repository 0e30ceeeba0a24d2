"""dml_lee_bounds(): its arguments."""

from typing import Any

from dmlcont import stages
from dmlcont.data import Roles, caller_context
from dmlcont.estimands.bounds.estimand import LeeBounds
from dmlcont.estimands.bounds.reading import read_selection
from dmlcont.estimands.bounds.results import BoundsResults
from dmlcont.estimands.curve.estimand import CurveOptions
from dmlcont.plan.smoothing import SmoothingOptions
from dmlcont.remedies import remembering, written_arguments
from dmlcont.stages import Call


def dml_lee_bounds(
    formula: str,
    data: Any,
    *,
    selected: Any = None,
    grid: Any = None,
    learner: Any = "auto",
    density: Any = "auto",
    bandwidth: str | float = "auto",
    kernel: str = "epanechnikov",
    dose_scale: str = "auto",
    density_floor: float = 0.1,
    folds: Any = None,
    repeats: int | str = "auto",
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    small_sample: bool = True,
    by: Any = None,
    instruments: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> BoundsResults:
    """Bound the dose-response curve of an outcome that is seen only for some.

    Wages are seen only for those who work. If the dose changes who works, the workers at two doses
    are different people. These are the bounds of Lee (2009) on the curve of those who would be seen
    at every dose of the grid. They assume what `dml` does, and that whoever is seen at the dose
    where the fewest are would be seen at the grid's other doses too.

    Parameters
    ----------
    formula : str
        As in `dml`, with one dose and no fixed effects. The outcome is evaluated on the selected
        rows alone, so ``log(wage)`` may be undefined in the others.
    data : DataFrame, Arrow table or dict
        All the rows, whether selected or not. It is never changed.
    selected : str or array, optional
        A 0/1 column that says whose outcome is seen, or a value for each row. The formula's dot
        leaves that column out. By default, those whose outcome is not missing.
    grid : number, sequence or "wide", optional
        Up to 100 doses, as in `dml`. It also decides whom the bounds are about: the more the share
        selected varies along it, the wider they are.
    learner : str, Learner or scikit-learn estimator, default "auto"
        As in `dml`. It fits who is selected, and their outcomes. A classifier fits only the first.
    by : str or array, optional
        Up to 20 groups, or their column. Each gets its own bounds in `BoundsResults.groups`, with
        its own dose of least selection, and the groups become a covariate too.
    instruments : None
        Refused, with the reason.
    missing : {"drop", "raise"}, default "drop"
        What to do about rows with a missing value in a column other than the outcome.
    density, bandwidth, kernel, dose_scale, density_floor, folds, repeats
        As in `dml`.
    weights, cluster, strata, small_sample, random_state, n_jobs, progress
        As in `dml`.

    Returns
    -------
    BoundsResults
        The bounds at each dose with their intervals, and the curve of the share selected.

    Raises
    ------
    DataError
        If the formula or the data cannot be used; if `selected` is not 0/1, or a selected row has
        no outcome; or if everyone is selected, or nobody.
    ValueError
        If an option is not valid.
    RuntimeError
        If a learner fails. The message names it and the fold.

    Warns
    -----
    DMLWarning
        If rows are dropped, the data cannot support some bounds, or they contradict the assumption.

    Examples
    --------
    >>> from dmlcont import datasets, dml_lee_bounds
    >>> data = datasets.simulate("bounded").data
    >>> data["y"] = data["y"].where(data["x1"] + data["t"] > 0)
    >>> bounds = dml_lee_bounds("y ~ t | .", data, grid=[0.25, 0.75]).tidy()
    >>> (bounds["trimmed"] > 0).tolist()
    [False, True]
    """
    call = Call(
        formula=formula,
        context=caller_context(1),
        roles=Roles(weights, cluster, folds, by, instruments, strata),
        missing=missing,
        small_sample=small_sample,
        repeats=repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        written=written_arguments(dml_lee_bounds, locals()),
    )
    smoothing = SmoothingOptions(bandwidth, kernel, None, dose_scale, density_floor)
    with remembering(call.written):
        design, seen = read_selection(call, data, selected)
    options = CurveOptions(grid, learner, density, smoothing=smoothing)
    return stages.results(LeeBounds(design, seen, options), call)
