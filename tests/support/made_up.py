"""Results with numbers chosen by the test, so that no model has to be fitted."""

from dataclasses import replace

import numpy as np

from dmlcont.errors import Caution
from dmlcont.estimands.curve.findings import (
    CURVE,
    CurveFindings,
    CurveInfo,
    Diagnostics,
    Histogram,
    Sensitivity,
    slope_name,
)
from dmlcont.estimands.curve.results.fit import DMLResults
from dmlcont.inference.moments import Moments
from dmlcont.results.records import Quantity

DOSES = (200, 400, 800, 1000, 1600)
AWKWARD = r"<b>a&b_1, 5%</b> $x^{2}$ ~\#"

INFO = CurveInfo(
    formula="employed ~ hours | .",
    outcome="employed",
    treatments=("hours",),
    n_covariates=7,
    nobs=4024,
    n_dropped=0,
    n_clusters=None,
    weighted=False,
    method="dml",
    learner="auto",
    density="auto",
    kernel="epanechnikov",
    bandwidth_rule="auto",
    dose_scales=("linear",),
    density_floor=0.1,
    folds=5,
    repeats=1,
    seed=0,
    outcome_r2=0.25,
    notes=(),
    version="0",
)


def made_up_fit(
    grid=DOSES,
    values=None,
    covariance=None,
    *,
    missing=(),
    unreliable=(),
    spread=np.nan,
    df=np.inf,
    **info,
):
    """Slope j is the curve over 10 (j + 1); conventional estimates are 0.9 of corrected ones."""
    grid = np.array(grid, dtype=float).reshape(len(grid), -1)
    m, d = grid.shape
    rows = np.arange(m)
    values = np.array(50 + 3 * np.sqrt(rows) if values is None else values, dtype=float)
    if covariance is None:
        errors = 1 + rows / m
        covariance = 0.6 ** np.abs(rows - rows[:, None]) * errors * errors[:, None]
    covariance = np.array(covariance, dtype=float)
    missing = list(missing)
    values[missing] = covariance[missing] = covariance[:, missing] = np.nan
    if info.get("method") == "regression":
        covariance[:] = np.nan
    widths = np.tile(np.ptp(grid, axis=0) / 4 + 1e-9, (m, 1))

    reliable = ~np.isin(rows, [*unreliable, *missing])

    def estimand(factor, **more):
        corrected, conventional = (
            Moments(k * values, k**2 * covariance, np.full(m, df)) for k in (factor, 0.9 * factor)
        )
        return Quantity("dose", corrected, conventional, reliable, widths, **more)

    factors = np.array([0.5, 0.75, 1, 1.25, 1.5])
    edges = np.linspace(grid.min(axis=0) - 2 * widths[0], grid.max(axis=0) + 2 * widths[0], 9)
    findings = CurveFindings(
        grid=grid,
        quantities={
            CURVE: estimand(1, spread=np.full(m, spread)),
            **{slope_name(j): estimand(0.1 / (j + 1), steps=widths[:, j] / 2) for j in range(d)},
        },
        sensitivity=Sensitivity(
            factors,
            values + factors[:, None] - 1,
            np.sqrt(np.diag(covariance) / factors[:, None]),
        ),
        diagnostics=Diagnostics(
            n_local=900 - 7 * rows,
            ess=600.0 - 9 * rows,
            floored=0.002 * rows,
            max_weight=np.full(m, 0.01),
            imbalance=np.full(m, 0.05),
            imbalance_before=0.3 + 0.01 * rows,
            reliable=reliable,
        ),
        histograms=tuple(Histogram(e, np.array([1, 2, 4, 5, 4, 2, 1, 1]) / 20) for e in edges.T),
    )
    defaults = {"treatments": ("price", "income", "age")[:d]} if d > 1 else {}
    info["notes"] = tuple(Caution("made_up", text) for text in info.get("notes", ()))
    settings = {"dose_scales": ("linear",) * d, **defaults, **info}
    return DMLResults(findings, replace(INFO, **settings))
