"""The marks and the warnings that only a Poisson curve has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from dmlcont.arrays import Bools
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.curve.analysis import Analysis
from dmlcont.estimands.curve.checks import MIN_EVENTS, name_doses, not_additive
from dmlcont.estimands.curve.findings import CurveFindings
from dmlcont.estimands.curve.written_logs import under_log
from dmlcont.estimands.poisson.family import poisson
from dmlcont.language import say

WIDEST_FACTOR = 10  # between an estimate and its 95% limits
MOST_UNKNOWN = 0.02  # the share of the rows that may count as zeros for want of information


@dataclass(frozen=True)
class Marks:
    """Why some doses of one population's Poisson curve are not reliable."""

    few_events: Bools
    impossible: Bools
    vague: Bools
    unknown: float  # as in `Level`

    @classmethod
    def of(
        cls, design: Design, analysis: Analysis, findings: CurveFindings, unknown: float
    ) -> "Marks":
        few_events = lacks_events(analysis)
        vague = too_wide(findings) & findings.curve.reliable & ~few_events
        return cls(few_events, over_one(design, findings), vague, float(unknown))

    @property
    def unreliable(self) -> Bools:
        return self.few_events | self.impossible | self.vague | (self.unknown > MOST_UNKNOWN)


def lacks_events(analysis: Analysis) -> Bools:
    """Mark the doses with too few positive outcomes near them for a log to be about normal."""
    population, plan = analysis.curve.population, analysis.plan
    positive = population.design.outcome > 0

    def count(point: int, width: np.ndarray) -> int:
        window = population.window(point, width)
        inside = np.abs(window.offsets).max(axis=1, initial=0) < plan.kernel.reach
        return int(positive[window.rows[inside]].sum())

    return np.array(population.at_each(count, plan.curve, analysis.bandwidth)) < MIN_EVENTS


def too_wide(findings: CurveFindings) -> Bools:
    """Mark the doses whose limits are so far apart that the log is nowhere near linear (ours)."""
    logs = findings.curve.corrected
    return stdtrit(np.minimum(logs.df, 1e6), 0.975) * logs.errors > np.log(WIDEST_FACTOR)


def over_one(design: Design, findings: CurveFindings) -> Bools:
    """Mark the doses at which the curve of a 0/1 outcome is no probability."""
    return (findings.curve.corrected.values > 0) & design.binary


def marked(findings: CurveFindings, unreliable: Bools) -> CurveFindings:
    """Mark more doses as not reliable."""
    quantities = {
        name: replace(each, reliable=each.reliable & ~unreliable) if each.index == "dose" else each
        for name, each in findings.quantities.items()
    }
    reliable = findings.diagnostics.reliable & ~unreliable
    diagnostics = replace(findings.diagnostics, reliable=reliable)
    return replace(findings, quantities=quantities, diagnostics=diagnostics)


def poisson_cautions(
    design: Design, findings: CurveFindings, n_separated: int, marks: Marks
) -> Iterator[Caution]:
    """Word those about separation, proportionality, and the doses that this file marks."""
    name = design.outcome_name
    if n_separated:
        yield Caution.of(
            "separated",
            f"{n_separated:,} of {len(design.outcome):,} rows are separated: {name} is zero there, "
            "and the fixed effects or the covariates can fit that exactly. They say nothing about "
            "the dose, so they leave the regression, and stay in the curve's mean.",
            "Report their number beside that of the rows.",
            n_separated=n_separated,
            n_rows=len(design.outcome),
        )
    if marks.unknown > MOST_UNKNOWN:
        yield Caution.of(
            "unknown_level",
            f"The curve's level may be far too low: {marks.unknown:.0%} of the rows are separated "
            f"at doses where hardly anyone has a positive {name}, so nothing shows what they would "
            "have at other doses. They count as zeros, and no dose is reliable.",
            "Leave out the rows at those doses. The curve's ratios do not depend on its level.",
            share=marks.unknown,
        )
    advice = f"{say('by')} gives a curve for each group."
    if not design.effects:
        advice += " Where overlap is good, the default family needs no such assumption."
    yield from not_additive(findings.additivity, f"Here that is on the log scale. {advice}")
    if (few := marks.few_events & ~np.isnan(findings.curve.corrected.values)).any():
        yield Caution.of(
            "few_events",
            f"Few events near {name_doses(design, findings.grid, few)}: {name} is positive in "
            f"under {MIN_EVENTS} rows there, so those doses are not reliable.",
            f"Narrow the grid, or report {say('average')}.",
        )
    if marks.vague.any():
        yield Caution.of(
            "wide_limits",
            f"Very wide limits at {name_doses(design, findings.grid, marks.vague)}: the mean of "
            f"{name} is not known to within a factor of {WIDEST_FACTOR}, so those doses are not "
            "reliable.",
            "Narrow the grid, and look for a few rows with very large outcomes or for covariates "
            "that nearly fix the dose.",
        )
    if (impossible := marks.impossible).any():
        yield Caution.of(
            "impossible_values",
            f"Impossible values at {name_doses(design, findings.grid, impossible)}: the curve is "
            f"over 1, though {name} is 0 or 1, so the dose cannot multiply everyone's risk alike, "
            "and those doses are not reliable.",
            "Leave family out, and ask that curve for its ratios.",
            low=0,
            high=1,
        )


def input_cautions(design: Design, raw_offset: float | None) -> Iterator[Caution]:
    """Word those about a log that is missing, or that is taken twice."""
    if raw_offset is not None:
        yield Caution.of(
            "offset_not_in_logs",
            "The offset looks like an exposure without its log: the model gives it the "
            f"coefficient 1, but the data give it {raw_offset:.2g}. Every estimate may be wrong, "
            "even in its sign.",
            "Give the log of the exposure. If it is a log already, make it a covariate instead.",
            coefficient=raw_offset,
        )
    if plain := under_log(design.outcome_name):
        yield Caution.of(
            "logged_twice",
            f"The outcome {design.outcome_name} is a log already, and {poisson()} takes the log of "
            f"its mean, so the percentages and ratios are not those of {plain}.",
            f"Write {plain} as the outcome; it may have zeros.",
        )
