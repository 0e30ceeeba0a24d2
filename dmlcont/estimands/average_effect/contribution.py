"""What the learner contributed to the average effect, in numbers and in words."""

from collections.abc import Iterator, Sequence

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import Design
from dmlcont.estimands.average_effect.least_squares import LEAST_SQUARES
from dmlcont.estimands.average_effect.partialling import Residuals
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.average_effect.within import Within
from dmlcont.results import Findings, FitInfo

SAMPLE_ROWS, SAMPLE_CELLS = 10_000, 2 * 10**6
BINS = 10
LEAST_SHARE = 0.1  # of what the learner found beyond the linear terms, for a covariate to be named
MOST_NAMED = 3
SAME = 1e-6  # in standard errors


def departure(findings: Findings) -> float:
    """Return the largest gap between the average effect and least squares, in standard errors."""
    if not {AVERAGE, LEAST_SQUARES} <= findings.quantities.keys():
        return np.nan
    ours, linear = (findings.quantities[name].corrected for name in (AVERAGE, LEAST_SQUARES))
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.fmax.reduce(np.abs(ours.values - linear.values) / ours.errors))


def find_bends(
    design: Design, residuals: Sequence[Residuals], findings: Findings
) -> tuple[str, ...]:
    """Name the covariates along which the learner is not linear, if that moves the estimate."""
    if not (departure(findings) > 1 and design.covariate_names):
        return ()
    within = residuals[0].within
    within = within if within.is_linear else Within(design, linear=True)
    left = np.mean([np.hstack([r.outcome, r.dose, r.instruments]) for r in residuals], 0)
    learnt = within(np.column_stack([design.outcome, design.dose, design.instruments]) - left)
    return bending_covariates(design, learnt[:, learnt.std(axis=0) > 1e-6 * left.std(axis=0)])


def bending_covariates(design: Design, learnt: Floats) -> tuple[str, ...]:
    """Name the covariates that most explain what was `learnt` beyond the linear terms."""
    stride = max(len(learnt) // SAMPLE_ROWS, design.covariates.size // SAMPLE_CELLS) + 1
    learnt = learnt[::stride]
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


def contribution(
    findings: Findings, info: FitInfo, bends: Sequence[str], regression: str = LEAST_SQUARES
) -> Iterator[str]:
    """Say how much the learner counted, and why the estimate differs from least squares."""
    gap = departure(findings)
    linear = "two-stage least squares" if info.instruments else regression
    if gap < SAME and not info.n_covariates:
        yield f"With no covariates to adjust for, the average effect is that of {linear}."
    elif gap < SAME and info.pretest_weights and not any(info.pretest_weights):
        yield (
            "The learner found no clear departure from straight lines in the covariates, so a "
            f"pre-test gave it no weight, and the average effect is that of {linear}."
        )
    elif gap < SAME:
        yield f"The learner adds nothing to the average effect, which is that of {linear}."
    elif info.pretest_weights:
        yield (
            f"The average effect starts from {linear}. A pre-test gave the learner's predictions a "
            f"weight, from 0 to 1, of {_weights(info)}."
        )
    if gap > 1:
        why = ""
        if bends:
            why = f", mostly because the effect{'s' * (len(bends) > 1)} of {_listed([*bends])} "
            why += "bend" if len(bends) > 1 else "bends"
        yield f"The average effect is {gap:.1f} standard errors from that of {linear}{why}."


def _weights(info: FitInfo) -> str:
    names = [info.outcome, *info.treatments]
    parts = [f"{w:.2f} for {name}" for w, name in zip(info.pretest_weights, names, strict=False)]
    if rest := info.pretest_weights[len(names) :]:
        parts.append(f"{sum(rest) / len(rest):.2f} for {' and '.join(info.instruments)}")
    return _listed(parts)


def _listed(parts: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
