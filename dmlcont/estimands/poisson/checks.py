"""The marks and the warnings that only a Poisson curve has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.checks.fit import MIN_EVENTS
from dmlcont.data import Design, function_of
from dmlcont.errors import Caution
from dmlcont.estimands.curve.analysis import Analysis
from dmlcont.estimands.curve.checks import DOMINANT, name_doses, not_additive
from dmlcont.estimands.curve.diagnostics import Predictors
from dmlcont.estimands.curve.findings import CurveFindings, relative_slope_name, smoothed_name
from dmlcont.estimands.curve.written_logs import written_log
from dmlcont.estimands.poisson.deletion import Hinge
from dmlcont.estimands.poisson.family import poisson
from dmlcont.inference import Moments, combine_moments
from dmlcont.language import say
from dmlcont.remedies import suggested_call

SIDE_EVENTS = 3  # on each side of a dose
LEAST_SIDE = 0.2  # of a window's weight, for a side to count
WIDEST_FACTOR = 10  # between an estimate and its 95% limits
MOST_UNKNOWN = 0.02  # the share of the rows that may count as zeros for want of information
HEAVIEST_TAIL = 1.0  # a Pareto tail with this index has no mean


@dataclass(frozen=True)
class Marks:
    """Why some doses of one population's Poisson curve are not reliable."""

    few_events: Bools
    few_in_all: bool  # which spoils the average effect too
    hinges: bool  # on a few rows, likewise
    impossible: Bools
    vague: Bools
    vague_shape: Bools  # those of the vague doses whose ratios are vague too
    unknown: float  # as in `Level`
    tail: float  # likewise

    @classmethod
    def of(
        cls,
        design: Design,
        analysis: Analysis,
        findings: CurveFindings,
        unknown: float,
        tail: float,
        hinges: bool,
    ) -> "Marks":
        few_events = lacks_events(analysis)
        logs, usable = findings.curve.corrected, findings.curve.reliable & ~few_events
        vague = too_wide(logs) & usable
        few_in_all = has_few_events(design, np.flatnonzero(analysis.curve.population.members))
        return cls(
            few_events=few_events,
            few_in_all=few_in_all,
            hinges=hinges,
            impossible=over_one(design, findings),
            vague=vague,
            vague_shape=vague & vague_ratios(logs, usable),
            unknown=float(unknown),
            tail=float(tail),
        )

    @property
    def spoil_all(self) -> bool:
        """Whether no estimate at all is reliable."""
        return self.few_in_all or self.hinges

    @property
    def of_shape(self) -> Bools:
        """The doses whose ratios and elasticities are not reliable."""
        return self.few_events | self.impossible | self.vague_shape | self.spoil_all

    @property
    def of_level(self) -> Bools:
        everywhere = self.unknown > MOST_UNKNOWN or self.tail > HEAVIEST_TAIL
        return self.of_shape | self.vague | everywhere


def has_few_events(design: Design, rows: Ints) -> bool:
    """Say whether too few of some rows, or of their clusters, have a positive outcome (ours).

    Degrees of freedom count the units that could have an event, but the sandwich learns its size
    from those that do. Where every cluster has one, the two agree, however few there are.
    """
    events = rows[design.outcome[rows] > 0]
    return len(events) < MIN_EVENTS or any(
        len(np.unique(codes[events])) < min(MIN_EVENTS, len(np.unique(codes[rows])))
        for codes in design.clusters
    )


def lacks_events(analysis: Analysis) -> Bools:
    """Mark the doses with too few positive outcomes near them for a log to be about normal (ours).

    The estimate averages the log mean over a window. Where one side of that has only zeros, the log
    there is far too low, and the sandwich sees no variance in it. So each side needs events too.
    """
    population, plan = analysis.curve.population, analysis.plan
    positive = population.design.outcome > 0

    def lacks(point: int, width: Floats) -> bool:
        window = population.window(point, width)
        inside = np.abs(window.offsets).max(axis=1, initial=0) < plan.kernel.reach
        if has_few_events(population.design, window.rows[inside]):
            return True
        events = positive[window.rows] & inside
        sides = np.hstack([window.offsets < -1e-9, window.offsets > 1e-9])
        sides = sides[:, window.kernel @ sides > LEAST_SIDE * window.kernel.sum()]
        needed = np.minimum(sides[inside].sum(axis=0), SIDE_EVENTS)  # few rows have their own mark
        return bool(np.any(sides[events].sum(axis=0) < needed))

    return np.array(population.at_each(lacks, plan.curve, analysis.bandwidth))


def too_wide(logs: Moments) -> Bools:
    """Mark the doses whose limits are so far apart that the log is nowhere near linear (ours)."""
    return stdtrit(np.minimum(logs.df, 1e6), 0.975) * logs.errors > np.log(WIDEST_FACTOR)


def vague_ratios(logs: Moments, usable: Bools) -> Bools:
    """Mark the doses whose ratio to the middle one is too wide; or all, if every such ratio is.

    The level moves every row to each dose, so a few rows with far-off doses can make it vague. That
    factor is common to all the doses, and leaves their ratios.
    """
    if len(rows := np.flatnonzero(usable)) < 2:
        return np.ones_like(usable)
    others, matrix = np.delete(rows, len(rows) // 2), np.eye(len(usable))
    vague = np.zeros_like(usable)
    vague[others] = too_wide(combine_moments(logs, matrix[others] - matrix[rows[len(rows) // 2]]))
    return vague | vague[others].all()


def over_one(design: Design, findings: CurveFindings) -> Bools:
    """Mark the doses at which the curve of a 0/1 outcome is no probability."""
    return (findings.curve.corrected.values > 0) & design.binary


def marked(findings: CurveFindings, marks: Marks) -> CurveFindings:
    """Mark more doses as not reliable, and perhaps the dose's coefficients."""
    relative = [relative_slope_name(j) for j in range(findings.grid.shape[1])]
    relative += [*map(smoothed_name, relative)]
    lost, quantities = {"dose": marks.of_level, "treatment": np.array(marks.spoil_all)}, {}
    for name, each in findings.quantities.items():
        reliable = each.reliable & ~(marks.of_shape if name in relative else lost[each.index])
        quantities[name] = replace(each, reliable=reliable)
        if each.in_logs and ((shape := each.reliable & ~marks.of_shape) != reliable).any():
            quantities[name] = replace(quantities[name], reliable_shape=shape)
    reliable = findings.diagnostics.reliable & ~marks.of_level
    diagnostics = replace(findings.diagnostics, reliable=reliable)
    return replace(findings, quantities=quantities, diagnostics=diagnostics)


def poisson_cautions(
    design: Design, findings: CurveFindings, n_separated: int, marks: Marks, predictors: Predictors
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
    if dose := behind_the_offset(design):
        yield Caution.of(
            "offset_follows_dose",
            f"The offset is a function of {dose}, but the curve holds it fixed. So the effects and "
            f"the ratios are those of {name} for each unit of exposure, and not of {name} itself.",
            f"Report them as effects on that rate; or leave offset out, for the effect on {name}.",
            about=dose,
        )
    if marks.unknown > MOST_UNKNOWN:
        yield Caution.of(
            "unknown_level",
            f"The curve's level may be far too low: {marks.unknown:.0%} of the rows are separated "
            f"at doses where the fitted mean of {name} is near zero, so nothing shows what they "
            "would have at other doses. They count as zeros, and no dose's level is reliable.",
            "Leave out the rows at those doses. The curve's ratios do not depend on its level.",
            share=marks.unknown,
        )
    elif marks.tail > HEAVIEST_TAIL and not (marks.spoil_all or marks.vague.all()):
        yield Caution.of(
            "heavy_tail",
            f"The curve's level rests on a few rows: at any one dose, the rows' values of {name} "
            f"would have a very heavy tail (Hill's index is {marks.tail:.2f}). The mean of such "
            "values is usually too low, and its interval too narrow, so no dose's level is "
            "reliable.",
            "Report the curve's ratios, which do not depend on its level.",
            tail_index=marks.tail,
        )
    advice = f"With {say('by')}, each group gets a curve of its own."
    if not design.effects:
        advice += " Where overlap is good, the default family needs no such assumption."
    yield from not_additive(findings.additivity, f"Here that is on the log scale. {advice}")
    units = "rows or clusters" if design.clusters else "rows"
    if marks.few_in_all:
        yield Caution.of(
            "few_events",
            f"Few events: {name} is positive in under {MIN_EVENTS} {units}, so the standard errors "
            "may be far too small. Neither the curve nor the average effect is reliable.",
            "Use more data, or an outcome that is less rare.",
        )
    elif (few := marks.few_events & ~np.isnan(findings.curve.corrected.values)).any():
        yield Caution.of(
            "few_events",
            f"Few events near {name_doses(design, findings.grid, few)}: {name} is positive in "
            f"under {MIN_EVENTS} {units} there, or in under {SIDE_EVENTS} rows on one side, so "
            "those doses are not reliable.",
            f"Narrow the grid, or report {say('average')}.",
        )
    if marks.vague.any() and not marks.hinges:
        remedy = _for_narrower_limits(design, predictors)
        if (kept := marks.vague & ~marks.of_shape).any():
            remedy = (
                "Report ratios or elasticities, which are reliable at "
                f"{name_doses(design, findings.grid, kept)}. {remedy}"
            )
        yield Caution.of(
            "wide_limits",
            f"Very wide limits at {name_doses(design, findings.grid, marks.vague)}: the mean of "
            f"{name} is not known to within a factor of {WIDEST_FACTOR}, so the curve's level "
            "there is not reliable.",
            remedy,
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


def _for_narrower_limits(design: Design, predictors: Predictors) -> str:
    return _without_close(design, predictors) or (
        "Narrow the grid, and look for a few rows with very large outcomes or far-off doses, or "
        "for covariates that nearly fix the dose."
    )


def _without_close(design: Design, predictors: Predictors) -> str:
    """Name any covariates that nearly fix the dose, and the call without them."""
    each = zip(predictors.names, predictors.explained, strict=True)
    close = [name for name, share in each if share > DOMINANT]
    if not (formula := design.parsed and design.parsed.without(close)):
        return ""
    call = suggested_call("dml", formula)
    return (
        f"Over {DOMINANT:.0%} of the dose is explained by {' or by '.join(close)} alone, so few "
        f"rows show it moving by itself. {call} gives the effect of the dose together with what "
        "moves with it, which is another question. Say so if you report that."
    )


def hinge_caution(design: Design, hinge: Hinge, predictors: Predictors | None = None) -> Caution:
    """Name the rows on which the coefficients hinge, and say what they are without them."""
    group, j = place = tuple(np.argwhere(hinge.moved)[0])
    dose, name, count = design.treatments[j], design.outcome_name, len(hinge.rows)
    rows, them = ("one row", "it") if count == 1 else (f"{count} rows", "them")
    each = (
        f"{name}={design.outcome[i]:.6g} and {dose}={design.dose[i, j]:.6g}" for i in hinge.rows
    )
    where = ""
    if design.groups and len(hinge.moved) > 1:
        where = f" for {design.groups.name}={design.groups.levels[group]}"
    others = _without_close(design, predictors) if predictors else ""
    return Caution.of(
        "influential_rows",
        f"The fit{where} hinges on {rows}, with {'; '.join(each)}. Without {them}, Poisson "
        f"regression gives {dose} the coefficient {hinge.after[place]:.3g} in place of "
        f"{hinge.before[place]:.3g}. That is more than its standard error allows, so that "
        "fit's estimates are not reliable.",
        f"Check {them} for errors, and report the fit without {them} as well. {others}".rstrip(),
        about=dose,
        n_rows=count,
    )


def behind_the_offset(design: Design) -> str:
    """Name a dose of which the offset is a monotone function, and with which it would move."""
    found = () if design.offset is None else function_of(design.offset, design.dose, most_turns=0)
    return next((design.treatments[j] for j in found), "")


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
    if log := written_log(design.outcome_name):
        yield Caution.of(
            "logged_twice",
            f"The outcome {design.outcome_name} is a log already, and {poisson()} takes the log of "
            f"its mean, so the percentages and ratios are not those of {log.plain}.",
            f"Write {log.plain} as the outcome; it may have zeros.",
        )
