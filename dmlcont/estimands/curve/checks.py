"""The warnings that only a curve can give: about its method, and about doses of its grid."""

import re
from collections.abc import Iterator

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.checks.fit import MIN_EVENTS, usual_outcome
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.average_effect.partially_linear import AVERAGE
from dmlcont.estimands.average_effect.weak_instruments import WEAK_INSTRUMENT
from dmlcont.estimands.curve.diagnostics import MAX_FLOORED, MIN_ESS
from dmlcont.estimands.curve.findings import Balance, CurveFindings
from dmlcont.estimands.curve.methods import Method
from dmlcont.formula.parts import without_factor
from dmlcont.language import argument, column_argument, say
from dmlcont.plan import Plan
from dmlcont.plan.grid import WIDE
from dmlcont.plan.plan import has_arms
from dmlcont.plan.wide_grid import gap_shares
from dmlcont.results import p_text

COMMON = 0.2  # of the other rows, for a dose's constant outcome to be possibly chance
# A covariate that explains this share of the dose may be made of it. Ordinary causes, such as
# the season of the temperature, reach 0.8.
DOMINANT = 0.9
MOST_IN_A_GAP = 1 / 3  # of the rows, between two doses of the default grid

ADDITIVITY_LEVEL = 0.01


def method_cautions(design: Design, method: Method, findings: CurveFindings) -> list[Caution]:
    """Word those about what the method assumes, and what it ignores."""
    return [
        *_unused_options(method),
        *not_additive(findings.additivity, without_additivity(design)),
        *_weak_instruments(design, findings),
    ]


def dose_cautions(
    design: Design, plan: Plan, method: Method, findings: CurveFindings, sound: bool
) -> list[Caution]:
    """Word those about some doses. Unless the fit is `sound`, another says why none is reliable."""
    impossible = method.impossible(design, findings.curve.corrected.values)
    confined = [] if design.determined else [*_confined(design, findings)]
    sound &= not confined
    return [
        *confined,
        *(() if confined else _gaps(design, findings)),
        *(() if confined or design.determined else _poor_overlap(design, findings)),
        *_few_rows(design, findings),
        *(() if confined else _out_of_range(design, findings, impossible)),
        *(_few_units(design, plan, findings, impossible) if sound else ()),
        *(_thin_groups(design, findings) if sound else ()),
        *_joint_heaps(design, plan, findings),
        *_codes_off_the_grid(design, plan, findings),
        *([*_rare_events(design, findings)] or _no_events(design, plan, findings)),
        *_wide_bandwidths(design, plan),
        *_coarse_grid(design, plan),
    ]


def _unused_options(method: Method) -> Iterator[Caution]:
    if method.unused:
        yield Caution.of(
            "unused_option",
            f"The additive curve has no use for {' or '.join(method.unused)}, and ignores it.",
            "Leave that out.",
        )


def name_doses(design: Design, grid: Floats, chosen: Bools) -> str:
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
    return "" if has_arms(design) else ", or widen the bandwidth"


def _estimated(findings: CurveFindings) -> Bools:
    return ~np.isnan(findings.curve.corrected.values)


def _confined(design: Design, findings: CurveFindings) -> Iterator[Caution]:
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
    elif not design.can_be_split:
        remedy = "Fit each of its values apart"
    yield Caution.of(
        "no_comparison",
        f"No comparison at {name_doses(design, findings.grid, lost)}: {cause}, so the data "
        "cannot tell "
        "their effects apart, and those estimates are not reliable.",
        f"{remedy}; or leave out {name}, if it is computed from the dose.",
    )


def _term(column: str) -> str:
    """Name the variable behind a column such as ``C(block)[T.2]``."""
    return without_factor(re.sub(r"\[T\..*\]$", "", column))


def _gaps(design: Design, findings: CurveFindings) -> Iterator[Caution]:
    if (empty := ~_estimated(findings)).any():
        cause = "the observed doses have a gap there, on one side or both"
        cause = "each needs three rows of its own" if has_arms(design) else cause
        cause += ", or never vary within the fixed effects" * bool(design.effects)
        cause += ", or the instrument never moves them" * bool(design.instrument_names)
        yield Caution.of(
            "no_estimate",
            f"Too few rows near {name_doses(design, findings.grid, empty)}: {cause} (as few as "
            f"{findings.diagnostics.n_local[empty].min()} rows in the kernel window), so the "
            f"estimates are {say('missing')}.",
            f"Drop these doses from the grid{_or_wider(design)}; see {say('diagnostics')}.",
            n_local=findings.diagnostics.n_local[empty].min(),
        )


def _explained_by_term(design: Design, balance: Balance) -> list[tuple[str, float]]:
    """Rank the dose's predictors, with a category's dummies as one: its base level has none."""
    found: dict[str, float] = {}
    terms = np.array([_term(name) for name in design.covariate_names])
    for name, share in zip(balance.names, balance.explained, strict=True):
        if (term := _term(name)) in found:
            continue
        columns = np.flatnonzero(terms == term)
        if len(columns) > 1 and ":" not in term and term not in design.covariate_names:
            found[term] = _explained_by_levels(design, columns)
        else:
            found[name] = share
    return sorted(found.items(), key=lambda each: -round(each[1], 9))


def _explained_by_levels(design: Design, dummies: Ints) -> float:
    """Return the largest share of a dose's variance that lies between a category's levels."""
    codes = np.zeros(len(design.dose), dtype=np.intp)
    for level, j in enumerate(dummies, 1):
        codes[design.covariates[:, j] != 0] = level
    shares = design.weights / design.weights.sum()
    sizes, centred = np.bincount(codes, shares), design.dose - shares @ design.dose
    sums = np.array([np.bincount(codes, shares * dose)[sizes > 0] for dose in centred.T])
    return float(np.max((sums**2 / sizes[sizes > 0]).sum(axis=1) / (shares @ centred**2)))


def _poor_overlap(design: Design, findings: CurveFindings) -> Iterator[Caution]:
    floored, balance = findings.diagnostics.floored, findings.balance
    if not (poor := _estimated(findings) & (floored > MAX_FLOORED)).any():
        return
    cause = question = ""
    if balance and balance.names:
        shares = _explained_by_term(design, balance)
        (first, most), others = shares[0], [(n, s) for n, s in shares[1:3] if s > shares[0][1] / 4]
        cause = f"{first} alone explains {most:.0%} of the dose"
        cause += f" ({', '.join(f'{name} {share:.0%}' for name, share in others)})" * bool(others)
        cause += ", and "
        if most > DOMINANT:
            question = (
                f"Is {first} computed from {' or '.join(design.treatments)}? If so, replace it. "
            )
    average = f"{say('average')} still holds, and " if AVERAGE in findings.quantities else ""
    yield Caution.of(
        "poor_overlap",
        f"Poor overlap at {name_doses(design, findings.grid, poor)}: {cause}up to "
        f"{floored[poor].max():.0%} of rows have almost no chance of these doses, so the "
        f"intervals there may be too narrow; see {say('balance')}.",
        f'{question}Without overlap, {average}method="additive" gives a curve by assuming that '
        "the dose affects everyone alike.",
        floored=floored[poor].max(),
    )


def _few_rows(design: Design, findings: CurveFindings) -> Iterator[Caution]:
    ess = findings.diagnostics.ess
    if (few := _estimated(findings) & (ess < MIN_ESS)).any():
        least = f"{np.floor(ess[few].min() + 1e-9):.0f}" + design.row_noun
        yield Caution.of(
            "few_rows",
            f"Few rows near {name_doses(design, findings.grid, few)}: the effective sample "
            "size is as "
            f"low as {least}, so the intervals there may be too narrow.",
            f"Narrow the grid{_or_wider(design)}; see {say('diagnostics')}.",
            ess=ess[few].min(),
        )


def _out_of_range(design: Design, findings: CurveFindings, outside: Bools) -> Iterator[Caution]:
    if outside.any():
        yield Caution.of(
            "impossible_values",
            f"Impossible values at {name_doses(design, findings.grid, outside)}: the "
            "additive curve "
            f"leaves the range of {design.outcome_name}, {design.outcome.min():.4g} to "
            f"{design.outcome.max():.4g}, so the dose cannot affect everyone alike, and those "
            "doses are not reliable.",
            "If its effect is in proportion to the outcome, model the outcome's log. Otherwise "
            f"report {say('average')}.",
            low=design.outcome.min(),
            high=design.outcome.max(),
        )


def _few_units(
    design: Design, plan: Plan, findings: CurveFindings, impossible: Bools
) -> Iterator[Caution]:
    found, average = findings.diagnostics, findings.quantities.get(AVERAGE)
    units = "clusters" if design.clusters else "rows"
    few = f"one or two {units}" if design.small_sample else f"under ten {units}"
    remedy = (
        "" if design.small_sample else " Leave small_sample out, for limits that allow for that."
    )
    if average and (np.isfinite(average.corrected.values) & ~average.reliable).any():
        yield Caution.of(
            "average_on_few_units",
            f"The average effect rests on {few}, in effect: they hold nearly all of the weight, "
            "or of the dose's variation. It is not reliable.",
            remedy.lstrip(),
        )
    others = _estimated(findings) & ~found.reliable & (found.ess >= MIN_ESS)
    others &= ~(found.floored > MAX_FLOORED) & ~impossible
    if others.any() and not plan.joint_heaps:
        instead = f", or report {say('average')}" if average and average.reliable.all() else ""
        yield Caution.of(
            "little_information",
            f"Little information at {name_doses(design, findings.grid, others)}: the "
            "estimates there "
            f"rest on {few}, in effect, so their intervals cannot be trusted.",
            f"Narrow the grid{_or_wider(design)}{instead}.{remedy}",
        )


def _thin_groups(design: Design, findings: CurveFindings) -> Iterator[Caution]:
    if design.groups is None:
        return
    places = []
    for level, group in zip(design.groups.levels, findings.groups, strict=True):
        # A dose that fails for everyone has been named already.
        if (thin := findings.diagnostics.reliable & ~group.diagnostics.reliable).any():
            weak = group.first_stage < WEAK_INSTRUMENT
            where = f"at {name_doses(design, findings.grid, thin)}"
            where = f"(its first stage has F = {group.first_stage:.1f})" if weak else where
            places.append(f"{design.groups.name}={level} {where}")
    if places:
        listed = "; ".join(places[:5]) + f"; and {len(places) - 5} more" * (len(places) > 5)
        yield Caution.of(
            "thin_groups",
            f"Not reliable within groups: {listed}. A group has too few rows or clusters there, "
            "or poor overlap, so its intervals may be too narrow.",
            "Merge small groups, or narrow the grid; see the diagnostics of each of "
            f"{say('groups')}.",
            n_groups=len(places),
        )


def _joint_heaps(design: Design, plan: Plan, findings: CurveFindings) -> Iterator[Caution]:
    bandwidth = findings.curve.bandwidth * plan.scale.derivative(plan.grid)
    for j, heap in plan.joint_heaps:
        if (near := plan.is_near(j, heap.value, bandwidth)).any():
            yield Caution.of(
                "joint_mass_point",
                f"Mass point: {heap.share:.0%} of rows have "
                f"{design.treatments[j]}={heap.value:.10g}, inside the kernel window at "
                f"{name_doses(design, plan.grid, near)}. Mass points are modelled for one "
                "dose, not "
                "for a joint dose, so the estimates there may be biased.",
                "Keep the grid away from it, or fit one dose at a time.",
                about=f"{design.treatments[j]}={heap.value:.10g}",
                share=heap.share,
                dose=heap.value,
            )


def _codes_off_the_grid(design: Design, plan: Plan, findings: CurveFindings) -> Iterator[Caution]:
    """Tell of a heap at an end that a user's grid comes close to, as if unaware of it."""
    bandwidth = findings.curve.bandwidth * plan.scale.derivative(plan.grid)
    for point in plan.mass_points:
        near = plan.is_near(0, point.value, bandwidth / 2)
        if point.extreme and point.value not in plan.grid and near.any():
            yield Caution.of(
                "heap_off_grid",
                f"{point.share:.0%} of rows have {design.treatments[0]}={point.value:.10g}, the "
                f"{point.extreme} dose. The curve may jump there, as it would if doses beyond it "
                f"were cut off, so the estimates at {name_doses(design, plan.grid, near)} "
                "do without "
                "those rows.",
                "Add it to the grid to get their own estimate.",
                about=point.extreme,
                share=point.share,
                dose=point.value,
            )


def _rare_events(design: Design, findings: CurveFindings) -> Iterator[Caution]:
    usual, unusual = usual_outcome(design)
    expected = findings.diagnostics.n_local * unusual / len(design.outcome)
    # Where rows themselves are few, that has a warning of its own.
    rare = (expected < MIN_EVENTS) & (findings.diagnostics.ess >= MIN_ESS)
    if rare.any():
        yield Caution.of(
            "rare_events",
            f"Rare events: {design.outcome_name} differs from {usual:g} in only "
            f"{unusual} rows, which leaves fewer than {MIN_EVENTS} near "
            f"{name_doses(design, findings.grid, rare)}. The intervals there may be far too "
            "narrow.",
            f"Use more data{_or_wider(design)}.",
            n_events=unusual,
        )


def _no_events(design: Design, plan: Plan, findings: CurveFindings) -> Iterator[Caution]:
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
        yield Caution.of(
            "no_events",
            f"No events near {name_doses(design, findings.grid, none)}: {design.outcome_name} is "
            f"{usual:g} in every row there. Unless it must be, that may be chance, and the "
            "intervals there are then far too narrow.",
            remedy,
            outcome=usual,
        )


def _wide_bandwidths(design: Design, plan: Plan) -> Iterator[Caution]:
    spans = np.ptp(design.dose, axis=0)
    for name, width, span in zip(design.treatments, plan.smoothing.bandwidth, spans, strict=True):
        if width > span:
            yield Caution.of(
                "wide_bandwidth",
                f"The bandwidth {width:g} is wider than the whole range of {name}, {span:.4g}, so "
                "the learner's bias is not removed, and the intervals are too narrow.",
                f"Give it in the units of {name} as written, or leave it out.",
                about=name,
                bandwidth=width,
                span=span,
            )


def _coarse_grid(design: Design, plan: Plan) -> Iterator[Caution]:
    if not plan.default_grid or len(design.treatments) > 1:
        return
    grid = plan.grid[:, 0]
    shares = gap_shares(grid, design)
    if shares[k := int(shares.argmax())] > MOST_IN_A_GAP:
        sides = [f"over {_written(t)}" for t in grid[:k][-1:]]
        sides += [f"under {_written(t)}" for t in grid[k:][:1]]
        yield Caution.of(
            "coarse_grid",
            f"The default grid misses much of the curve: {shares[k]:.0%} of rows have "
            f"{design.treatments[0]} {' and '.join(sides)}, where it has no dose.",
            f"Pass {argument('grid', WIDE)} to see what happens there.",
            share=shares[k],
        )


def not_additive(pvalue: float, advice: str) -> Iterator[Caution]:
    """Word a warning if the test of additivity rejects."""
    if pvalue < ADDITIVITY_LEVEL:
        yield Caution.of(
            "not_additive",
            f"The test of additivity rejects ({p_text(pvalue)}): the dose acts differently on "
            "those who usually get more of it, so the additive curve may be biased.",
            advice,
            pvalue=pvalue,
        )


def without_additivity(design: Design) -> str:
    """Say what still holds if it does."""
    if any(note.code == "staggered" for note in design.notes):
        return ""  # the average effect is biased too, and has a warning of its own
    advice = f"{say('average')} still holds, as a weighted average of slopes"
    advice += f", and {say('by')} gives a curve for each group." if design.can_be_split else "."
    if design.effects or design.instrument_names:
        return advice
    return f'{advice} Where overlap is good, method="dml" needs no such assumption.'


def _weak_instruments(design: Design, findings: CurveFindings) -> Iterator[Caution]:
    if findings.first_stage < WEAK_INSTRUMENT:
        yield Caution.of(
            "weak_instrument",
            f"Weak instrument: the first stage of {', '.join(design.instrument_names)} has F = "
            f"{findings.first_stage:.1f}, under {WEAK_INSTRUMENT}. The estimates lean towards "
            "those without an instrument and their intervals can be far too narrow, so no dose is "
            "reliable.",
            f"Report {say('anderson_rubin')}, which holds however weak it is.",
            first_stage=findings.first_stage,
        )
