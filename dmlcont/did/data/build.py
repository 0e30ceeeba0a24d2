"""From a formula and a long panel to a Rollout."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.arguments import flag, is_number, whole_number
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.checks.data.reading import row_notes
from dmlcont.data import Roles, Table
from dmlcont.did.data.adoption import Adoption, late_entrants, zero_doses
from dmlcont.did.data.cohorts import find_cohorts, keep_compared, lacking_controls
from dmlcont.did.data.left_out import Ledger, Losses, drop_unusable, late_covariates
from dmlcont.did.data.matches import check_matches, no_matches
from dmlcont.did.data.panel import Panel, Timing
from dmlcont.did.data.reader import PanelReader, sampling_of_units
from dmlcont.did.data.rollout import Comparisons, Rollout, RolloutInfo, Unused
from dmlcont.did.data.treated import before_the_start, partly_seen, treated_design
from dmlcont.errors import DataError, check_choice
from dmlcont.inference import Sampling
from dmlcont.language import argument, literal
from dmlcont.remedies import suggested_call

LEAST_TREATED = 10


def build_rollout(
    formula: str,
    data: Any,
    context: Mapping[str, Any],
    timing: Timing,
    roles: Roles,
    missing: str,
    small_sample: Any,
) -> Rollout:
    """Lay the outcome out by unit and period, choose the comparisons, and describe the treated."""
    timing, small_sample = _checked(timing), flag("small_sample", small_sample)
    reader = PanelReader(formula, Table(data), context, timing, roles)
    _check_pairs(timing, reader.panel)
    whole, label = reader.panel, reader.parsed.doses[0].label
    rows = reader.rows(missing)
    panel = reader.panel
    outcome, periods, notes = reader.outcome(rows.kept)
    adoption, doubts = reader.adoption(periods)
    complete, varying = reader.complete_covariates()
    ledger = Ledger(whole, rows, panel, periods)
    dropped = drop_unusable(ledger, outcome, adoption, complete, label, timing, missing)
    sampling, folds, of_weights = sampling_of_units(panel, rows, small_sample)

    def asked(treated: Bools, controls: str) -> Comparisons:
        start, onset = (
            np.where(treated, each, np.inf) for each in (adoption.start, adoption.onset)
        )
        dated = np.where(adoption.undated, np.inf, start)
        cohorts = find_cohorts(panel, periods, dated, onset, complete, bool(varying))
        if adoption.undated.any() and np.isinf(dated).all():
            raise DataError(
                f"No start can be dated: {label} first changes after a missing row in "
                f"{panel.named(np.flatnonzero(adoption.undated))}, and anticipation needs to know "
                "when. Add those rows with their dose, even if they lack the outcome."
            )
        if not cohorts:
            raise _no_cohort(panel, label, start, periods, timing)
        window, eligible = timing.window, treated & ~adoption.undated
        return Comparisons(
            outcome, periods, start, onset, sampling, controls, window, cohorts, eligible
        )

    wanted = asked(adoption.dose != 0, timing.controls)
    dropped += late_covariates(panel, wanted, missing)
    notes += [*doubts, *dropped]
    comparisons, usage = keep_compared(wanted, timing.match_dose)
    if usage.n_after.any():
        if timing.start is not None and not timing.match_dose:
            notes += zero_doses(panel, label, adoption, reader.has_computed_dose())
    elif Losses.of(panel, wanted, usage, complete, adoption.undated).uncompared.any():
        lacking_controls(wanted, dropped)
        if timing.match_dose:
            raise no_matches(panel, label, adoption)
        # Nobody is untreated, so a dose of 0 is a dose like any other.
        comparisons, usage = keep_compared(asked(np.ones(panel.n_units, dtype=bool), "none"), False)
    treated = np.flatnonzero(usage.n_after)
    losses = Losses.of(panel, comparisons, usage, complete, adoption.undated)
    _check_treated(treated, sampling, folds, [*losses.causes()])
    if timing.match_dose:
        check_matches(panel, label, comparisons, adoption.exposure)
    notes += [*losses.warnings(), *of_weights]
    notes += late_entrants(panel, label, adoption, usage.seen)
    losses.enter(ledger)

    comparisons, before = before_the_start(reader, comparisons, adoption, varying)
    design = treated_design(reader, rows, comparisons, usage, before, adoption.dose, folds)
    return Rollout(
        comparisons=comparisons,
        covariates=before.matrix,
        covariate_names=before.names,
        exposure=adoption.exposure,
        folds=folds,
        treated=treated,
        n_after=usage.n_after,
        design=replace(
            design, notes=tuple(dict.fromkeys([*row_notes(rows), *notes, *design.notes]))
        ),
        info=_describe(losses, timing, adoption, len(before.names), varying, ledger.unused()),
    )


def _checked(timing: Timing) -> Timing:
    check_choice("controls", timing.controls, ("not_yet", "never"))
    return replace(
        timing,
        window=_window(timing.window),
        match_dose=flag("match_dose", timing.match_dose),
        anticipation=whole_number("anticipation", timing.anticipation, 0),
        first_change=flag("first_change", timing.first_change),
    )


def _check_pairs(timing: Timing, panel: Panel) -> None:
    steps, matched = argument("first_change", True), argument("match_dose", True)
    if timing.first_change and (timing.start is not None or timing.match_dose):
        other = "start" if timing.start is not None else matched
        call = suggested_call("dml_did", panel.formula, without=("start", "match_dose"))
        raise ValueError(
            f"{steps} cannot be combined with {other}: each unit starts when its dose first "
            f"changes, and a control has no step to match. Use {call}; or leave first_change out."
        )
    if timing.match_dose and timing.start is None:
        raise ValueError(
            f"{matched} needs start, since the controls have a dose too. Pass the column of each "
            "unit's first treated period, which is missing or 0 for those that are never treated."
        )


def _window(window: Any) -> tuple[float, float]:
    if window is None:
        return -np.inf, np.inf
    ends = list(window) if np.ndim(window) == 1 else []
    if not (len(ends) == 2 and all(map(is_number, ends)) and ends[0] <= 0 <= ends[1]):
        raise ValueError(
            "window must be the first and the last event time, with 0 between them, such as "
            f"{literal((-4, 5))}; got {window!r:.60}."
        )
    return float(ends[0]), float(ends[1])


def _no_cohort(
    panel: Panel, dose: str, start: Floats, periods: Floats, timing: Timing
) -> DataError:
    time, units = panel.clock.name, np.flatnonzero(np.isfinite(start))
    if not len(units) and timing.first_change:
        return DataError(
            f"No unit is treated: {dose} never changes within a unit. If it holds the dose to come "
            "even before it starts, pass start in place of first_change."
        )
    if not len(units):
        return DataError(
            f"No unit is treated: each has {dose}=0, or a start that is missing, 0 or after the "
            f"last {time}."
        )
    if waves := int(np.searchsorted(periods, start[units].max())):
        return DataError(
            f"{argument('anticipation', timing.anticipation)} leaves no base period for "
            f"{panel.named(units)}: the data have at most {waves} period{'s' * (waves > 1)} before "
            f"their start. Add earlier periods, or pass {argument('anticipation', waves - 1)}."
        )
    remedy = "Add earlier periods, or check start."
    if timing.start is None:
        remedy = (
            f"If {dose} holds the dose to come even before it starts, say when that is: pass "
            "start, as one period or as a column."
        )
    return DataError(
        f"There is no period before any start: the dose is there from the first {time} in "
        f"{panel.named(units)}. {remedy}"
    )


def _check_treated(treated: Ints, sampling: Sampling, folds: int | Ints, causes: list[str]) -> None:
    if len(treated) < LEAST_TREATED:
        raise DataError(
            f"Only {len(treated)} treated units are seen in the period before their start and "
            f"after it, and a curve needs {LEAST_TREATED}. {' '.join(causes) or 'Use more data.'}"
        )
    if any(np.ptp(codes[treated]) == 0 for codes in sampling.clusters):
        raise DataError(
            "All the treated units are in one cluster, so its own shocks cannot be told from the "
            "dose's effect. Cluster at a finer level."
        )
    if not isinstance(folds, int) and folds.any() and np.ptp(folds[treated]) == 0:
        raise DataError(
            "All the treated units are in one fold, which leaves none to learn from. Spread them "
            f"over the folds, or pass {argument('folds', 5)}."
        )


def _describe(
    losses: Losses,
    timing: Timing,
    adoption: Adoption,
    n_covariates: int,
    varying: tuple[str, ...],
    unused: tuple[Unused, ...],
) -> RolloutInfo:
    panel, comparisons, usage = losses.panel, losses.comparisons, losses.usage
    used, periods, treated = usage.seen.any(axis=1), comparisons.periods.tolist(), usage.n_after > 0
    anticipated = {
        round(tick - cohort.start, 9)
        for cohort in comparisons.cohorts
        for tick in periods
        if cohort.onset <= tick < cohort.start
    }
    bases = {round(periods[cohort.base] - cohort.start, 9) for cohort in comparisons.cohorts}
    return RolloutInfo(
        unit=panel.unit_name,
        time=panel.clock.name,
        step=panel.clock.step,
        n_rows=int(usage.seen.sum()),
        n_units=int(used.sum()),
        n_treated=int(np.count_nonzero(usage.n_after)),
        n_never=int(np.sum(used & np.isinf(comparisons.start))),
        n_uncompared=int(losses.too_late.sum()),
        n_periods=int(usage.seen.any(axis=0).sum()),
        n_cohorts=len(comparisons.cohorts),
        n_covariates=n_covariates,
        controls=comparisons.controls,
        events=usage.events,
        bases=tuple(sorted(bases - set(usage.events))),
        varying=varying,
        match_dose=timing.match_dose,
        anticipation=timing.anticipation,
        first_change=timing.first_change,
        anticipated=tuple(sorted(anticipated & set(usage.events))),
        unused=unused,
        n_undosed=int(np.sum(used & np.isfinite(adoption.start) & np.isinf(comparisons.start))),
        n_partly_seen=int(partly_seen(usage.after[treated], comparisons.start[treated]).sum()),
        n_steps_down=int(np.sum(adoption.dose[treated] < 0)) * timing.first_change,
    )
