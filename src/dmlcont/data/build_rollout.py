"""From a formula and a long panel to a Rollout."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.arguments import flag, is_number
from dmlcont.arrays import Floats, Ints
from dmlcont.data.cohorts import Usage, find_cohorts, lacking_controls, left_out, settle, uncompared
from dmlcont.data.panel import Panel
from dmlcont.data.panel_reader import PanelReader, Timing, sampling_of_units
from dmlcont.data.roles import Roles
from dmlcont.data.rollout import Comparisons, Rollout, RolloutInfo
from dmlcont.data.table import Table
from dmlcont.data.treated import before_the_start, treated_design
from dmlcont.errors import DataError, check_choice
from dmlcont.language import argument, literal
from dmlcont.sampling import Sampling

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
    check_choice("controls", timing.controls, ("not_yet", "never"))
    window, small_sample = _window(timing.window), flag("small_sample", small_sample)
    reader = PanelReader(formula, Table(data), context, timing, roles)
    panel, parsed = reader.panel, reader.parsed
    rows = reader.rows(missing)
    outcome, periods, notes = reader.outcome(rows.kept)
    start, dose = reader.starts_and_doses()
    notes += reader.doubts(start, dose)
    complete, varying = reader.complete_covariates()
    notes += reader.drop_incomplete(outcome, start, dose, complete, missing)
    sampling, folds, of_weights = sampling_of_units(panel, rows, small_sample)

    def compared(starts: Floats, controls: str) -> tuple[Comparisons, Usage]:
        cohorts = find_cohorts(panel, periods, starts, complete, bool(varying))
        if not cohorts:
            raise _no_cohort(panel, parsed.doses[0].label, starts, timing.start)
        everyone = np.ones(len(starts), dtype=bool)
        asked = Comparisons(outcome, periods, starts, sampling, controls, window, cohorts, everyone)
        settled, usage = settle(asked)
        if not usage.n_after.any():
            lacking_controls(asked)
        return settled, usage

    comparisons, usage = compared(np.where(dose == 0, np.inf, start), timing.controls)
    if not usage.n_after.any():  # then a dose of 0 is a dose like any other
        comparisons, usage = compared(start, "none")
    treated = np.flatnonzero(usage.n_after)
    _check_treated(treated, sampling, folds, window)
    notes += [*left_out(panel, comparisons, usage), *of_weights]

    comparisons, before = before_the_start(reader, comparisons)
    design = treated_design(reader, rows, comparisons, usage, before, dose, folds)
    design = replace(design, notes=tuple(dict.fromkeys([*rows.notes, *notes, *design.notes])))
    info = _describe(panel, comparisons, usage, len(before.names), varying)
    matrix, names = before.matrix, before.names
    return Rollout(comparisons, matrix, names, folds, treated, usage.n_after, design, info)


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


def _no_cohort(panel: Panel, dose: str, start: Floats, given: Any) -> DataError:
    if not np.isfinite(start).any():
        return DataError(
            f"No unit is treated: each has {dose}=0, or a start that is missing, 0 or after the "
            f"last {panel.clock.name}."
        )
    remedy = "Add earlier periods, or check start."
    if given is None:
        remedy = (
            f"If {dose} holds the dose to come even before it starts, say when that is: pass "
            "start, as one period or as a column."
        )
    return DataError(
        "There is no period before any start: the dose is there from the first "
        f"{panel.clock.name} in {panel.named(np.flatnonzero(np.isfinite(start)))}. {remedy}"
    )


def _check_treated(
    treated: Ints, sampling: Sampling, folds: int | Ints, window: tuple[float, float]
) -> None:
    if len(treated) < LEAST_TREATED:
        wider = ", or a wider window" if np.isfinite(window).any() else ""
        raise DataError(
            f"Only {len(treated)} treated units are seen in the period before their start and "
            f"after it, and a curve needs {LEAST_TREATED}. Use more data{wider}."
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
    panel: Panel,
    comparisons: Comparisons,
    usage: Usage,
    n_covariates: int,
    varying: tuple[str, ...],
) -> RolloutInfo:
    used, periods = usage.seen.any(axis=1), comparisons.periods.tolist()
    bases = {round(periods[cohort.base] - cohort.start, 9) for cohort in comparisons.cohorts}
    return RolloutInfo(
        unit=panel.unit_name,
        time=panel.clock.name,
        step=panel.clock.step,
        n_rows=int(usage.seen.sum()),
        n_units=int(used.sum()),
        n_treated=int(np.count_nonzero(usage.n_after)),
        n_never=int(np.sum(used & np.isinf(comparisons.start))),
        n_uncompared=int(uncompared(comparisons, usage).sum()),
        n_periods=int(usage.seen.any(axis=0).sum()),
        n_cohorts=len(comparisons.cohorts),
        n_covariates=n_covariates,
        controls=comparisons.controls,
        events=usage.events,
        bases=tuple(sorted(bases - set(usage.events))),
        varying=varying,
    )
