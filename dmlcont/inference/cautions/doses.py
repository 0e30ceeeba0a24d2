"""Warnings about some doses of the grid."""

import re
from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.crossfit import Nuisances
from dmlcont.data import Design
from dmlcont.formula.parts import without_factor
from dmlcont.inference.analysis import is_sound
from dmlcont.inference.diagnostics import MAX_FLOORED, MIN_ESS
from dmlcont.inference.findings import AVERAGE, Findings
from dmlcont.inference.instruments import WEAK_INSTRUMENT
from dmlcont.language import argument, column_argument, say
from dmlcont.methods import Method
from dmlcont.plan import Plan
from dmlcont.plan.grid import WIDE
from dmlcont.plan.wide_grid import gap_shares

MIN_EVENTS = 5
COMMON = 0.2  # of the other rows, for a dose's constant outcome to be possibly chance
# A covariate that explains this share of the dose may be made of it. Ordinary causes, such as
# the season of the temperature, reach 0.8.
DOMINANT = 0.9
MOST_IN_A_GAP = 1 / 3  # of the rows, between two doses of the default grid


def dose_cautions(
    design: Design,
    plan: Plan,
    method: Method,
    nuisances: Nuisances,
    findings: Findings,
    explained: bool,
) -> list[str]:
    """Return the text of each."""
    # Where no dose is reliable for one cause, that has a warning of its own.
    sound = not explained and is_sound(design, nuisances, findings.first_stage)
    confined = [] if design.determined else [*_confined(design, findings)]
    sound &= not confined
    return [
        *confined,
        *(() if confined else _gaps(design, findings)),
        *(() if confined or design.determined else _poor_overlap(design, findings)),
        *_few_rows(design, findings),
        *(_out_of_range(design, findings) if method.is_additive and not confined else ()),
        *(_few_units(design, plan, findings) if sound else ()),
        *(_thin_groups(design, findings) if sound else ()),
        *_joint_heaps(design, plan, findings),
        *_codes_off_the_grid(design, plan, findings),
        *([*_rare_events(design, findings)] or _no_events(design, plan, findings)),
        *_wide_bandwidths(design, plan),
        *_coarse_grid(design, plan),
    ]


def _name(design: Design, grid: Floats, chosen: Bools) -> str:
    """Name some doses of the grid: "hours=1800, 2000", or "hours=200 to 1000"."""
    joint, places = len(design.treatments) > 1, np.flatnonzero(chosen)
    wrap = "({})".format if joint else str
    doses = [wrap(", ".join(map(_written, dose))) for dose in grid[chosen]]
    in_order = not joint and (np.diff(grid[:, 0]) > 0).all()
    if in_order:
        runs = np.split(np.array(doses), np.flatnonzero(np.diff(places) > 1) + 1)
        doses = [f"{run[0]} to {run[-1]}" if len(run) > 3 else ", ".join(run) for run in runs]
    if len(doses) > 6:
        doses = [*doses[:3], "...", f"{doses[-1]} ({len(places)} doses)"]
    return f"{wrap(', '.join(design.treatments))}={', '.join(doses)}"


def _written(dose: float) -> str:
    return f"{dose:.10g}" if abs(dose) >= 1e5 else f"{dose:.6g}"


def _or_wider(design: Design) -> str:
    return "" if design.has_arms else ", or widen the bandwidth"


def _estimated(findings: Findings) -> Bools:
    return ~np.isnan(findings.curve.corrected.values)


def _confined(design: Design, findings: Findings) -> Iterator[str]:
    """Tell of doses that only one kind of row has, such as arms that belong to one block each."""
    found = findings.diagnostics
    lost = (found.floored > MAX_FLOORED) | (~_estimated(findings) & (found.ess >= MIN_ESS))
    lost[list(findings.unidentified)] = True
    if not lost.any():
        return
    name = _term(design.confining)
    if not (name or findings.unidentified):
        return
    cause = f"each dose occurs with only one value of {name}"
    if not name:
        name = _term(findings.balance.names[0]) if findings.balance else "the covariates"
        cause = f"rows with different doses always differ in {name} or another covariate too"
    remedy = f"Pass {column_argument('by', name)} to compare the doses within each of its values"
    if design.groups and design.groups.name == name:
        remedy = f"Report {say('groups')}, which compare the doses within each group"
    elif design.is_change:
        remedy = "Fit each of its values apart"
    yield (
        f"No comparison at {_name(design, findings.grid, lost)}: {cause}, so the data cannot tell "
        f"their effects apart, and those estimates are not reliable. {remedy}; or leave out "
        f"{name}, if it is computed from the dose."
    )


def _term(column: str) -> str:
    """Name the variable behind a column such as ``C(block)[T.2]``."""
    return without_factor(re.sub(r"\[T\..*\]$", "", column))


def _gaps(design: Design, findings: Findings) -> Iterator[str]:
    if (empty := ~_estimated(findings)).any():
        cause = "the observed doses have a gap there, on one side or both"
        cause = "each needs three rows of its own" if design.has_arms else cause
        cause += ", or never vary within the fixed effects" * bool(design.effects)
        cause += ", or the instrument never moves them" * bool(design.instrument_names)
        yield (
            f"Too few rows near {_name(design, findings.grid, empty)}: {cause} (as few as "
            f"{findings.diagnostics.n_local[empty].min()} rows in the kernel window), so the "
            f"estimates are {say('missing')}. "
            f"Drop these doses from the grid{_or_wider(design)}; see {say('diagnostics')}."
        )


def _poor_overlap(design: Design, findings: Findings) -> Iterator[str]:
    floored, balance = findings.diagnostics.floored, findings.balance
    if not (poor := _estimated(findings) & (floored > MAX_FLOORED)).any():
        return
    cause = question = ""
    if balance and balance.names:
        shares = list(zip(balance.names, balance.explained, strict=True))
        (first, most), others = shares[0], [(n, s) for n, s in shares[1:3] if s > shares[0][1] / 4]
        cause = f"{first} alone explains {most:.0%} of the dose"
        cause += f" ({', '.join(f'{name} {share:.0%}' for name, share in others)})" * bool(others)
        cause += ", and "
        if most > DOMINANT:
            question = (
                f" Is {first} computed from {' or '.join(design.treatments)}? If so, replace it."
            )
    average = f"{say('average')} still holds, and " if AVERAGE in findings.estimands else ""
    yield (
        f"Poor overlap at {_name(design, findings.grid, poor)}: {cause}up to "
        f"{floored[poor].max():.0%} of rows have almost no chance of these doses, so the intervals "
        f"there may be too narrow; see {say('balance')}.{question} Without overlap, "
        f"{average}"
        'method="additive" gives a curve by assuming that the dose affects everyone alike.'
    )


def _few_rows(design: Design, findings: Findings) -> Iterator[str]:
    ess = findings.diagnostics.ess
    if (few := _estimated(findings) & (ess < MIN_ESS)).any():
        least = f"{np.floor(ess[few].min() + 1e-9):.0f}" + " treated units" * design.is_change
        yield (
            f"Few rows near {_name(design, findings.grid, few)}: the effective sample size is as "
            f"low as {least}, so the intervals there may be too narrow. Narrow the "
            f"grid{_or_wider(design)}; see {say('diagnostics')}."
        )


def _is_outside(design: Design, findings: Findings) -> Bools:
    values = findings.curve.corrected.values
    outside = (values <= design.outcome.min()) | (values >= design.outcome.max())
    return outside & (not design.is_change)


def _out_of_range(design: Design, findings: Findings) -> Iterator[str]:
    if (outside := _is_outside(design, findings)).any():
        yield (
            f"Impossible values at {_name(design, findings.grid, outside)}: the additive curve "
            f"leaves the range of {design.outcome_name}, {design.outcome.min():.4g} to "
            f"{design.outcome.max():.4g}, so the dose cannot affect everyone alike, and those "
            "doses are not reliable. If its effect is in proportion to the outcome, model the "
            f"outcome's log. Otherwise report {say('average')}."
        )


def _few_units(design: Design, plan: Plan, findings: Findings) -> Iterator[str]:
    found, average = findings.diagnostics, findings.estimands.get(AVERAGE)
    units = "clusters" if design.clusters else "rows"
    few = f"one or two {units}" if design.small_sample else f"under ten {units}"
    remedy = (
        "" if design.small_sample else " Leave small_sample out, for limits that allow for that."
    )
    if average and (np.isfinite(average.corrected.values) & ~average.reliable).any():
        yield (
            f"The average effect rests on {few}, in effect: they hold nearly all of the weight, or "
            f"of the dose's variation. It is not reliable.{remedy}"
        )
    others = _estimated(findings) & ~found.reliable & (found.ess >= MIN_ESS)
    others &= ~(found.floored > MAX_FLOORED) & ~_is_outside(design, findings)
    if others.any() and not plan.joint_heaps:
        instead = f", or report {say('average')}" if average and average.reliable.all() else ""
        yield (
            f"Little information at {_name(design, findings.grid, others)}: the estimates there "
            f"rest on {few}, in effect, so their intervals cannot be trusted. Narrow the grid"
            f"{_or_wider(design)}{instead}.{remedy}"
        )


def _thin_groups(design: Design, findings: Findings) -> Iterator[str]:
    if design.groups is None:
        return
    places = []
    for level, group in zip(design.groups.levels, findings.groups, strict=True):
        # A dose that fails for everyone has been named already.
        if (thin := findings.diagnostics.reliable & ~group.diagnostics.reliable).any():
            weak = group.first_stage < WEAK_INSTRUMENT
            where = f"at {_name(design, findings.grid, thin)}"
            where = f"(its first stage has F = {group.first_stage:.1f})" if weak else where
            places.append(f"{design.groups.name}={level} {where}")
    if places:
        listed = "; ".join(places[:5]) + f"; and {len(places) - 5} more" * (len(places) > 5)
        yield (
            f"Not reliable within groups: {listed}. A group has too few rows or clusters there, or "
            "poor overlap, so its intervals may be too narrow. Merge small groups, or narrow the "
            f"grid; see the diagnostics of each of {say('groups')}."
        )


def _joint_heaps(design: Design, plan: Plan, findings: Findings) -> Iterator[str]:
    bandwidth = findings.curve.bandwidth * plan.scale.derivative(plan.grid)
    for j, heap in plan.joint_heaps:
        if (near := plan.is_near(j, heap.value, bandwidth)).any():
            yield (
                f"Mass point: {heap.share:.0%} of rows have {design.treatments[j]}="
                f"{heap.value:.10g}, inside the kernel window at {_name(design, plan.grid, near)}. "
                "Mass points are modelled for one dose, not for a joint dose, so the estimates "
                "there may be biased. Keep the grid away from it, or fit one dose at a time."
            )


def _codes_off_the_grid(design: Design, plan: Plan, findings: Findings) -> Iterator[str]:
    """Tell of a heap at an end that a user's grid comes close to, as if unaware of it."""
    bandwidth = findings.curve.bandwidth * plan.scale.derivative(plan.grid)
    for point in plan.mass_points:
        near = plan.is_near(0, point.value, bandwidth / 2)
        if point.extreme and point.value not in plan.grid and near.any():
            yield (
                f"{point.share:.0%} of rows have {design.treatments[0]}={point.value:.10g}, the "
                f"{point.extreme} dose. The curve may jump there, as it would if doses beyond it "
                f"were cut off, so the estimates at {_name(design, plan.grid, near)} do without "
                "those rows. Add it to the grid to get their own estimate."
            )


def _rare_events(design: Design, findings: Findings) -> Iterator[str]:
    values, counts = np.unique(design.outcome, return_counts=True)
    unusual = len(design.outcome) - counts.max()
    expected = findings.diagnostics.n_local * unusual / len(design.outcome)
    # Where rows themselves are few, that has a warning of its own.
    rare = (expected < MIN_EVENTS) & (findings.diagnostics.ess >= MIN_ESS)
    if rare.any():
        yield (
            f"Rare events: {design.outcome_name} differs from {values[counts.argmax()]:g} in only "
            f"{unusual} rows, which leaves fewer than {MIN_EVENTS} near "
            f"{_name(design, findings.grid, rare)}. The intervals there may be far too narrow. "
            f"Use more data{_or_wider(design)}."
        )


def _no_events(design: Design, plan: Plan, findings: Findings) -> Iterator[str]:
    """Tell of doses whose rows all have a value, such as a count of 0, that is common elsewhere.

    That may be chance, which a sandwich cannot see. A 0/1 outcome's limits allow for it.
    """
    values, counts = np.unique(design.outcome, return_counts=True)
    usual = values[counts.argmax()]
    events = design.outcome != usual
    if design.binary or events.mean() > 1 - COMMON:
        return
    none = _estimated(findings) & (findings.diagnostics.ess >= MIN_ESS)
    reach = plan.kernel.reach * findings.curve.bandwidth * plan.scale.derivative(plan.grid)
    for k in np.flatnonzero(none):
        near = np.all(np.abs(plan.dose - plan.points[k]) <= np.nan_to_num(reach[k]), axis=1)
        none[k] = near.any() and not events[near].any() and events[~near].mean() < 1 - COMMON
    if none.any():
        remedy = f"Use more data{_or_wider(design)}."
        if len(values) == 2:
            remedy = "Code the outcome as 0 and 1, for limits that allow for that."
        yield (
            f"No events near {_name(design, findings.grid, none)}: {design.outcome_name} is "
            f"{usual:g} in every row there. Unless it must be, that may be chance, and the "
            f"intervals there are then far too narrow. {remedy}"
        )


def _wide_bandwidths(design: Design, plan: Plan) -> Iterator[str]:
    spans = np.ptp(design.dose, axis=0)
    for name, width, span in zip(design.treatments, plan.smoothing.bandwidth, spans, strict=True):
        if width > span:
            yield (
                f"The bandwidth {width:g} is wider than the whole range of {name}, {span:.4g}, so "
                "the learner's bias is not removed, and the intervals are too narrow. Give it in "
                f"the units of {name} as written, or leave it out."
            )


def _coarse_grid(design: Design, plan: Plan) -> Iterator[str]:
    if not plan.default_grid or len(design.treatments) > 1:
        return
    grid = plan.grid[:, 0]
    shares = gap_shares(grid, design)
    if shares[k := int(shares.argmax())] > MOST_IN_A_GAP:
        sides = [f"over {_written(t)}" for t in grid[:k][-1:]]
        sides += [f"under {_written(t)}" for t in grid[k:][:1]]
        yield (
            f"The default grid misses much of the curve: {shares[k]:.0%} of rows have "
            f"{design.treatments[0]} {' and '.join(sides)}, where it has no dose. Pass "
            f"{argument('grid', WIDE)} to see what happens there."
        )
