"""The public functions `dml` and `load`."""

import os
from collections.abc import Mapping
from typing import Any

from dmlcont import stages
from dmlcont.data import Roles, caller_context
from dmlcont.errors import warn_of
from dmlcont.estimands.curve.estimand import CurveOptions, DoseResponse
from dmlcont.estimands.curve.methods import takes_effects
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.estimands.poisson.estimand import ProportionalResponse
from dmlcont.estimands.poisson.family import is_poisson
from dmlcont.plan.smoothing import SmoothingOptions
from dmlcont.remedies import remembering, written_arguments
from dmlcont.results import storage
from dmlcont.results.base import KINDS
from dmlcont.shards import fit_dask, is_dask
from dmlcont.stages import Call


def dml(
    formula: str,
    data: Any,
    *,
    grid: Any = None,
    learner: Any = "auto",
    density: Any = "auto",
    method: str = "auto",
    correction: str = "local",
    bandwidth: str | float | Mapping[str, float] = "auto",
    kernel: str = "epanechnikov",
    step: float | Mapping[str, float] | None = None,
    dose_scale: str | Mapping[str, str] = "auto",
    density_floor: float = 0.1,
    folds: Any = None,
    repeats: int | str = "auto",
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    small_sample: bool = True,
    by: Any = None,
    instruments: Any = None,
    family: Any = "gaussian",
    offset: Any = None,
    missing: str = "drop",
    random_state: int | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> DMLResults:
    """Estimate a dose-response curve and its slope by double/debiased machine learning.

    The curve is β(t) = E[Y(t)], the mean outcome if everyone got dose t (Colangelo and Lee, 2023).
    It is causal if the covariates hold every common cause of the dose and the outcome, and
    everyone has some chance of each dose in the grid. The result also holds the average effect of
    one more unit of the dose, which needs no such overlap.

    Parameters
    ----------
    formula : str
        ``"y ~ t | x1 + x2"``. After the bar, ``.`` is every other column. ``"y ~ t"`` is a
        randomised dose, and ``"y ~ t1 + t2 | x"`` a joint one. A third part lists fixed effects,
        as in ``"y ~ t | x | unit + state:year"``; write ``1`` for no covariates. The outcome, the
        dose and the covariates may be transformed, with the caller's variables and functions:
        a formula is code, and is evaluated.
    data : DataFrame, Arrow table or dict
        A pandas or polars frame, an Arrow table, or a dict of columns. It is never changed. A
        Dask frame of two million rows or more is fitted in shards, on the active client if any.
    grid : number, sequence, DataFrame or dict, optional
        The doses at which to estimate, in the units of the dose as written. By default up to 25
        round doses between the 10% and 90% quantiles, and any mass points. "wide" adds doses in
        both tails, as far as the rows support an estimate, and in any gap that holds a fifth of
        the rows. For a joint dose, a frame of points or a dict of sequences to cross.
    learner : str, Learner or scikit-learn estimator, default "auto"
        Fits γ(t, x) = E[Y | T=t, X=x]: "auto", "linear", "lasso", "series", "kernel", "forest",
        "boosting", "nn", "kernel_nn", "grf", or an object from `dmlcont.learners`. A scikit-learn
        estimator is cloned for every fit, and gets the doses in their own units, then the design
        matrix. "linear" is ``LinearRegression()``.
    density : str, Density or callable, default "auto"
        Fits f(t | x), by default with the same learner: "auto", "multigps", "regps",
        "location_scale", "kernel", or an object from `dmlcont.densities`. A known density is a
        function ``f(t, data)`` of one dose and the rows used, which returns one value a row.
    method : {"auto", "dml", "additive", "sdml", "regression", "ipw"}, default "auto"
        "auto" is "additive" with fixed effects or instruments, and otherwise "dml". The additive
        curve needs no overlap, and assumes that the dose affects everyone alike. "sdml" is the
        paper's simulated DML. The last two are for comparison only.
    correction : {"local", "paper"}, default "local"
        How smoothing bias is removed: by a local parabola, or by the paper's two bandwidths.
    bandwidth : str, float or dict, default "auto"
        "auto", "pointwise", "undersmooth", "rule_of_thumb", or h in the dose's units (for a joint
        dose, a dict by treatment).
    kernel : {"epanechnikov", "gaussian"}, default "epanechnikov"
        The kernel K.
    step : float or dict, optional
        The slope's finite-difference step η, in the dose's units. By default n^(-1/6) times the
        bandwidth given, or else times the pilot bandwidth.
    dose_scale : {"auto", "linear", "log"} or dict, default "auto"
        The scale on which to smooth; results are always in the dose's units. "auto" takes a
        Box-Cox scale for a skewed positive dose, unless a width is given in the dose's units or
        the bandwidth is "undersmooth".
    density_floor : float, default 0.1
        The least density, as a share of the mean density at that dose. 0 is no floor.
    folds : int, array or str, optional
        The number of folds (1 is no cross-fitting), a label for each row, or a column of labels.
        By default 5; with two-way clusters, 3 parts of each dimension.
    repeats : int or "auto", default "auto"
        How many random splits to average over. "auto" takes up to six where rows or clusters are
        few, and one for given folds and for a slow learner or your own.
    weights : str or array, optional
        Sampling weights, or their column.
    cluster : str, array or list of two str, optional
        Cluster labels, their column, or two columns for two-way clusters. Folds keep clusters
        whole, and the covariance allows for any dependence within them.
    strata : str or array, optional
        A survey's strata, or their column. Clusters of different strata are different clusters,
        even if their labels are the same.
    small_sample : bool, default True
        Whether to correct the standard errors for leverage, and give each estimate t limits with
        its own degrees of freedom. False is the plain sandwich, with normal limits.
    by : str or array, optional
        Up to 20 groups, or their column. Each gets a curve of its own in `DMLResults.groups`, and
        the groups become a covariate too.
    instruments : str or list of str, optional
        Columns that move one dose, and move the outcome only through it.
    family : {"gaussian", "poisson"}, default "gaussian"
        With "poisson", or statsmodels' ``Poisson()``, the dose multiplies the mean of a count or
        an amount, which may be zero. The curve is then additive in logs, the average effect is a
        change in the log of the mean, and `DMLResults.least_squares` is Poisson regression.
    offset : str or array, optional
        For "poisson", the log of each row's exposure, or its column. The curve stays a mean count,
        over the rows' own offsets.
    missing : {"drop", "raise"}, default "drop"
        What to do about rows with a missing value in a column that is used.
    random_state : int or None, default 0
        The seed. It gives the same result for any `n_jobs`. None draws one, which the result keeps.
    n_jobs : int, optional
        How many tasks run at once, as in joblib; -1 is one a core. By default one, or as set by
        ``joblib.parallel_config``.
    progress : "auto" or bool, default "auto"
        "auto" shows a bar once a fit has run for a few seconds in a terminal or a notebook.

    Returns
    -------
    DMLResults
        The bias-corrected curve, with its slopes, contrasts, average effect and diagnostics.

    Raises
    ------
    DataError
        If the formula or the data cannot be used.
    ValueError
        If an option is not valid.
    RuntimeError
        If a learner fails. The message names it and the fold.

    Warns
    -----
    DMLWarning
        If rows are dropped, or the data cannot support some of the estimates.

    Examples
    --------
    >>> from dmlcont import datasets, dml
    >>> fit = dml("y ~ t | .", datasets.simulate("bounded").data, grid=[0.25, 0.5, 0.75])
    >>> list(fit.params.index)
    ['t=0.25', 't=0.5', 't=0.75']
    """
    call = Call(
        formula=formula,
        context=caller_context(1),
        roles=Roles(weights, cluster, folds, by, instruments, strata, offset),
        missing=missing,
        small_sample=small_sample,
        repeats=repeats,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
        absorb=takes_effects(method),
        written=written_arguments(dml, locals()),
    )
    smoothing = SmoothingOptions(bandwidth, kernel, step, dose_scale, density_floor)
    options = CurveOptions(grid, learner, density, method, correction, smoothing)
    if is_poisson(family, call.roles, method, is_dask(data)):
        return stages.results(ProportionalResponse(call.design(data), options), call)
    if not is_dask(data):
        return stages.results(DoseResponse(call.design(data), options), call)
    with remembering(call.written):
        findings, info = fit_dask(call, options, data)
    warn_of(info.notes, stacklevel=2)
    return DMLResults(findings, info)


def load(path: str | os.PathLike[str]) -> Any:
    """Read results that `save` wrote. Nothing in the file is run.

    Parameters
    ----------
    path : str or path
        The JSON file.

    Returns
    -------
    DMLResults
        With exactly the numbers that were saved. A result of another call has that call's class.

    Raises
    ------
    DataError
        If the file is truncated, damaged, not a saved fit, or in a newer format.
    """
    records = {name: each._records for name, each in KINDS.items()}
    kind, findings, info = storage.read(path, records)
    return KINDS[kind](findings, info)
