"""Why the average effect differs from least squares: the covariates whose effects bend."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.crossfit import Nuisances
from dmlcont.crossfit.within import Within
from dmlcont.data import Design
from dmlcont.inference.baseline import LEAST_SQUARES
from dmlcont.inference.findings import AVERAGE, Findings

SAMPLE_ROWS, SAMPLE_CELLS = 10_000, 2 * 10**6
BINS = 10
LEAST_SHARE = 0.1  # of what the learner found beyond a line, for a covariate to be named
MOST_NAMED = 3


def departure(findings: Findings) -> float:
    """Return the largest gap between the average effect and least squares, in standard errors."""
    if not {AVERAGE, LEAST_SQUARES} <= findings.estimands.keys():
        return np.nan
    ours, line = (findings.estimands[name].corrected for name in (AVERAGE, LEAST_SQUARES))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax.reduce(np.abs(ours.values - line.values) / ours.errors))


def find_bends(design: Design, nuisances: Nuisances, findings: Findings) -> tuple[str, ...]:
    """Name the covariates along which the learner leaves the line, if that moves the estimate."""
    if not (departure(findings) > 1 and design.covariate_names):
        return ()
    within = nuisances.residuals[0].within
    within = within if within.is_linear else Within(design, linear=True)
    left = np.mean([np.hstack([r.outcome, r.dose, r.instruments]) for r in nuisances.residuals], 0)
    learnt = within(np.column_stack([design.outcome, design.dose, design.instruments]) - left)
    stride = max(len(learnt) // SAMPLE_ROWS, design.covariates.size // SAMPLE_CELLS) + 1
    learnt = learnt[::stride, learnt.std(axis=0) > 1e-6 * left.std(axis=0)]
    shares = np.array([_explained(learnt, x) for x in design.covariates[::stride].T])
    order = np.argsort(-shares.round(9), kind="stable")[:MOST_NAMED]
    return tuple(design.covariate_names[j] for j in order if shares[j] >= LEAST_SHARE)


def _explained(values: Floats, covariate: Floats) -> float:
    """Return the largest share of a column's variance that lies between a covariate's bins."""
    bins = np.searchsorted(np.unique(np.quantile(covariate, np.arange(1, BINS) / BINS)), covariate)
    sizes = np.maximum(np.bincount(bins), 1)
    return max(
        (np.var((np.bincount(bins, v) / sizes)[bins]) / v.var() for v in values.T), default=0
    )
