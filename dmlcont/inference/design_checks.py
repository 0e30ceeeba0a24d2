"""What a rollout's design cannot support, whatever the treated units alone would."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, stdtr

from dmlcont.arrays import Bools, Ints
from dmlcont.data import Design, labels
from dmlcont.estimators.resemblance import Overlap
from dmlcont.inference.findings import (
    CURVE,
    EXPOSURE,
    EXPOSURE_BY_EVENT,
    PRETRENDS,
    Findings,
    smoothed_name,
)

EXPOSURE_LEVEL = 0.01
# Their shares of that level. Most shocks last, and the sum over all the cells finds those best.
EXPOSURE_TESTS = {EXPOSURE: 0.8, EXPOSURE_BY_EVENT: 0.2}
# A slope through fewer clusters, with a dose each, leaves them too little of their own shocks.
LEAST_CLUSTER_DOSES = 10


def exposure_p_value(findings: Findings) -> float:
    """Test that the controls' changes do not follow their own dose; NaN if none has a dose.

    This is a weighted Bonferroni bound on the t tests of the spline's orthogonal terms, overall and
    at each event time. With few clusters it has more power than a Wald test, which must estimate
    their whole covariance.
    """
    bounds, total = [], 0.0
    for name, share in EXPOSURE_TESTS.items():
        if (placebo := findings.estimands.get(name)) is None:
            continue
        found = placebo.corrected
        if (used := placebo.reliable & (found.errors > 0)).any():
            scores, df = -np.abs(found.values[used]) / found.errors[used], found.df[used]
            tails = np.where(np.isinf(df), ndtr(scores), stdtr(df, scores))
            bounds.append(2 * tails.min() * used.sum() / share)
            total += share
    return float(min(min(bounds) * total, 1)) if bounds else np.nan


def count_doses(design: Design, rows: Ints | slice = slice(None)) -> int:
    """Count the doses that were set apart: once for a cluster whose units all share one."""
    dose = np.unique(design.dose[rows, 0], return_inverse=True)[1]
    counts = (labels.count(labels.combine([codes[rows], dose])) for codes in design.clusters)
    return min(counts, default=len(dose))


def has_enough_doses(design: Design, rows: Ints | slice = slice(None)) -> bool:
    """Say whether a slope through some treated units has an interval that can be trusted."""
    return not design.clusters or count_doses(design, rows) >= LEAST_CLUSTER_DOSES


def with_design_marks(findings: Findings, design: Design, overlap: Overlap) -> Findings:
    """Mark the estimates that lack controls like them, or whose controls follow their own dose."""
    is_parallel = not exposure_p_value(findings) < EXPOSURE_LEVEL
    matched, estimands = overlap.has_controls_at(findings.grid[:, 0]), {}
    for name, estimand in findings.estimands.items():
        sound: Bools = np.full(
            len(estimand.reliable), is_parallel or name in (*EXPOSURE_TESTS, PRETRENDS)
        )
        if estimand.index == "dose":
            sound &= matched & overlap.have_enough_controls[-1]
        if name in (CURVE, smoothed_name(CURVE)):
            sound &= overlap.are_alike[-1]
        if estimand.index == "treatment":
            sound &= overlap.are_matched[-1] and has_enough_doses(design)
        estimands[name] = replace(estimand, reliable=estimand.reliable & sound)
    diagnostics = replace(findings.diagnostics, reliable=estimands[CURVE].reliable)
    return replace(findings, estimands=estimands, diagnostics=diagnostics)
