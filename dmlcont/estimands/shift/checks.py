"""The warnings that only a shift can give."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from dmlcont.arrays import Bools, Floats
from dmlcont.checks.fit import MIN_EVENTS, usual_outcome
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.estimands.shift.breaks import Jump
from dmlcont.estimands.shift.findings import MIN_ESS, MOST_OUTSIDE, ShiftFindings
from dmlcont.estimands.shift.probing import OUTSIDE, Shift
from dmlcont.estimands.shift.reading import Request
from dmlcont.estimands.shift.support import Support
from dmlcont.language import either, say, symbol

FRACTIONS = (1, 0.5, 0.25, 0.1)  # of a move, that a version of it may keep
MOST_LISTED = 5


def unadjusted_cautions(shifts: Sequence[Shift], column: str) -> Iterator[Caution]:
    """Word one for each shift that tells rows apart by something that is no covariate."""
    for shift in shifts:
        if shift.unadjusted:
            what = " and ".join(shift.unadjusted[:MOST_LISTED])
            where = "a column of data, and " * (shift.unadjusted == (OUTSIDE,))
            yield Caution.of(
                "shift_unadjusted",
                f"The shift {shift.name!r} reads {what}, which the formula does not adjust for. "
                "The estimate may be biased if the rows that it picks out get other doses than "
                "rows with the same covariates, or respond otherwise.",
                f"If that is computed from {column}, write the computation as the shift. If it "
                f"was settled before the dose, make it {where}a covariate.",
                about=shift.name,
            )


def outside_caution(
    shift: Shift, k: int, findings: ShiftFindings, version: str, like: bool
) -> Caution:
    """Word it, given any `version` that stays within the data, and whether rows must be `like`."""
    found = findings.diagnostics
    share, beyond = found.outside[k] / found.moved[k], found.beyond[k]
    far = f", and {beyond:.0%} of the distance moved lies beyond all the doses seen"
    remedy = "Move rows only to doses that similar rows have had"
    remedy += ', or assume that the dose affects everyone alike, with method="additive".' * like
    if version:
        written = either(repr(version), f"~ {version}")
        new = ", with new for what the function gives" * (not shift.text)
        remedy = f"A version that stays within the data is {written}{new}."
    return Caution.of(
        "shift_outside",
        f"The shift {shift.name!r} leaves the data: {share:.0%} of the rows that it moves get a "
        f"dose where no {'similar ' * like}row has been{far * bool(beyond > MOST_OUTSIDE)}. Its "
        "effect is an extrapolation, and is not reliable.",
        remedy.removesuffix(".") + ".",
        about=shift.name,
        outside=found.outside[k],
        moved=found.moved[k],
        beyond=beyond,
    )


def jump_caution(shift: Shift, jump: Jump, dose: str) -> Caution:
    """Word one for a shift that puts rows where the outcome jumps."""
    return Caution.of(
        "shift_at_jump",
        f"The outcome jumps where {dose} is between {jump.low:.6g} and {jump.high:.6g}, and the "
        f"shift {shift.name!r} puts rows there. The data cannot tell on which side of the jump "
        "they land, so its estimate is not reliable.",
        "Move them to a dose that is clear of that range.",
        about=shift.name,
        low=jump.low,
        high=jump.high,
    )


def targeting_caution(shift: Shift, pvalue: float) -> Caution:
    """Word one for a shift whose rows respond otherwise than the one curve for all says."""
    p = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
    return Caution.of(
        "shift_not_additive",
        f"The dose acts differently on the rows that the shift {shift.name!r} targets ({p}), but "
        "they share one curve with the others. Its estimate is not reliable, even in its sign.",
        f"Put what it targets in a column, and give that as {say('by')}, so that each group gets "
        "a curve of its own.",
        about=shift.name,
        pvalue=pvalue,
    )


def offset_caution(column: str) -> Caution:
    """Word one for an offset that would change with the dose."""
    return Caution.of(
        "shift_moves_offset",
        f"The offset is a function of {column}, but it stays as it is under a shift. The estimates "
        "leave out what acts through it, and are not reliable.",
        f"Leave offset out, so that the curve in {column} takes in that effect too.",
    )


def events_caution(design: Design, name: str, share: float) -> Caution:
    """Word one for a shift that multiplies outcomes which are nearly all zero."""
    return Caution.of(
        "few_events",
        f"Few events are behind the shift {name!r}: {share:.0%} of its effect"
        f"{', in a group or overall,' * bool(design.groups)} is on rows whose mean it multiplies "
        f"many times, and {design.outcome_name} is positive in under {MIN_EVENTS} of them. Its "
        "estimate is likely too small, and is not reliable.",
        "Move the rows less far, or leave family out.",
        about=name,
        share=share,
    )


def version_within(
    shift: Shift, request: Request, support: Support, stays: Callable[[Floats], bool]
) -> str:
    """Write the version nearest to a shift that `stays` within the data, if there is one."""
    each = _versions(shift, request, support)
    return next((text for text, new in each if np.any(new != request.values) and stays(new)), "")


def _versions(shift: Shift, request: Request, support: Support) -> Iterator[tuple[str, Floats]]:
    """Stop at the ends of the doses; or leave the rows that would go out; or move less far."""
    own, old, whole = symbol(request.column), request.values, shift.text or "new"
    smooth = old[support.is_smooth(support.dose)]
    for fraction in FRACTIONS if support.has_interval else FRACTIONS[:1]:
        text, new = whole, shift.column
        if fraction < 1:
            text, new = f"{own} + {fraction} * (({whole}) - {own})", old + fraction * (new - old)
        if support.is_whole and support.has_interval and np.any(new % 1):
            text, new = f"round({text})", np.round(new)
        low, high = _round_ends(old)
        held = f"pmin({text}, {_typed(high)})" if new.max() > old.max() else text
        held = f"pmax({held}, {_typed(low)})" if new.min() < old.min() else held
        top = high if new.max() > old.max() else np.inf
        yield held, np.clip(new, low if new.min() < old.min() else -np.inf, top)
        if not support.has_interval:
            arms = np.unique(old)
            test, inside = f"({text}) %in% c({', '.join(map(_typed, arms))})", np.isin(new, arms)
        else:
            low, high = _round_ends(smooth)
            test = f"({text}) >= {_typed(low)} & ({text}) <= {_typed(high)}"
            inside = (new >= low) & (new <= high)
        yield f"ifelse({test}, {text}, {own})", np.where(inside, new, old)


def _round_ends(values: Floats) -> tuple[float, float]:
    """Round the least and the largest value inwards, to a thousandth or so of their distance."""
    digits = 3 - int(np.floor(np.log10(np.ptp(values))))
    low, high = (round(float(end), digits) for end in (values.min(), values.max()))
    step = 10.0**-digits
    low, high = low + step * (low < values.min()), high - step * (high > values.max())
    return round(float(low), digits), round(float(high), digits)


def _typed(number: float) -> str:
    return repr(float(number) + 0.0).removesuffix(".0")


def information_cautions(
    design: Design, findings: ShiftFindings, sound: bool, explained: Bools
) -> Iterator[Caution]:
    """Word those about shifts that have little to rest on, unless their fault is `explained`."""
    found, effects = findings.diagnostics, findings.effects
    usual, unusual = usual_outcome(design)
    units = "clusters" if design.clusters else "rows"
    for k in np.flatnonzero(~explained & (found.moved > 0)):
        name, ess = effects.labels[k], found.ess[k]
        if not findings.identified[k]:
            yield Caution.of(
                "no_comparison",
                f"No comparison for the shift {name!r}: rows with its old and its new doses always "
                f"differ in {design.confining or 'a covariate or a fixed effect'} too, so the data "
                "cannot tell their effects apart, and its estimate is not reliable.",
                "Move rows only among the doses that similar rows have, or leave out a covariate "
                "that is computed from the dose.",
                about=name,
            )
        elif ess < MIN_ESS:
            yield Caution.of(
                "few_rows",
                f"Few rows are behind the shift {name!r}: its effective sample size is "
                f"{np.floor(ess + 1e-9):.0f}, so its interval may be too narrow.",
                f"Move more rows, or move them to commoner doses; see {say('diagnostics')}.",
                about=name,
                ess=ess,
            )
        elif sound and not effects.reliable[k]:
            few = f"one or two {units}" if design.small_sample else f"under ten {units}"
            yield Caution.of(
                "little_information",
                f"Little information on the shift {name!r}: its estimate rests on {few}, in "
                "effect, so its interval cannot be trusted.",
                f"Move the rows of more {units}, or move them less far.",
                about=name,
            )
        elif ess * unusual / len(design.outcome) < MIN_EVENTS:
            yield Caution.of(
                "rare_events",
                f"Rare events: {design.outcome_name} differs from {usual:g} in "
                f"only {unusual} rows, which leaves fewer than {MIN_EVENTS} behind the shift "
                f"{name!r}. Its interval may be far too narrow.",
                "Use more data, or move more rows.",
                about=name,
                n_events=unusual,
            )


def group_cautions(design: Design, findings: ShiftFindings) -> Iterator[Caution]:
    """Name the shifts that fail in a group, and not for everyone."""
    if design.groups is None:
        return
    places, effects = [], findings.effects
    for level, group in zip(design.groups.levels, findings.groups, strict=True):
        if (thin := np.flatnonzero(effects.reliable & ~group.effects.reliable)).size:
            names = " and ".join(repr(effects.labels[k]) for k in thin)
            places.append(f"{names} where {design.groups.name}={level}")
    if places:
        more = len(places) - MOST_LISTED
        listed = "; ".join(places[:MOST_LISTED]) + f"; and {more} more" * (more > 0)
        yield Caution.of(
            "thin_groups",
            f"Not reliable within groups: {listed}. The shift leaves that group's doses, lands "
            "at a jump, targets rows with another slope, or has too few rows or clusters there.",
            f"Merge small groups, or move less; see the diagnostics of each of {say('groups')}.",
            n_groups=len(places),
        )
