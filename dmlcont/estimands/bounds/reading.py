"""From the data to a design of who is selected, with the outcomes of those who are."""

from dataclasses import replace
from typing import Any

import numpy as np

from dmlcont.checks.data import checked
from dmlcont.checks.data.leaks import leaks
from dmlcont.checks.data.missing_codes import outcome_codes
from dmlcont.data import Design, Values, validity
from dmlcont.data.build import SELECTED, Source, read_columns, read_source
from dmlcont.errors import DataError
from dmlcont.estimands.bounds.checks import unselected_dropped
from dmlcont.estimands.bounds.trimming import Seen
from dmlcont.language import say
from dmlcont.stages import Call


def read_selection(call: Call, data: Any, selected: Any) -> tuple[Design, Seen]:
    """Return the design whose outcome is being selected, and the outcome that the user named."""
    reserved = [selected] if isinstance(selected, str) else []
    source = Source.of(call.formula, data, call.context, call.roles, reserved)
    _refuse_other_models(source)
    of_selection = source.of_selection(selected)
    _refuse_markers(of_selection)
    reading = read_source(of_selection, call.missing, False, call.small_sample)
    design, parsed, outcome = checked(reading), source.parsed, source.parsed.outcome
    chosen, rows = design.outcome == 1, reading.rows.kept.copy()
    rows[rows] = chosen
    columns, exact = read_columns(source.table, source.context, outcome.sources)
    for name, column in columns.items():
        if count := int(column[rows].isna().sum()):
            raise DataError(
                f"{name} is missing in {count:,} row{'s' * (count > 1)} where "
                f"{design.outcome_name} is 1, and a selected row must have an outcome. Leave "
                f"selected out to count them as not seen, or set {design.outcome_name} to "
                f"{say('missing')} there to drop them."
            )
    values = Values(source.table, columns, exact, rows, source.context)
    seen = values.role(outcome, "outcome")
    validity.check_outcome(seen, outcome.label)
    covariates, names = design.covariates[chosen], design.covariate_names
    main = {f"outcome {outcome.label}": seen}
    validity.informative_columns(main, [*design.dose[chosen].T], design.treatments, "dose")
    notes = [*leaks(parsed, seen, covariates, names, None)]
    # Rows without a dose are of no use in any case.
    known = np.where(source.has_dose(), of_selection.context[SELECTED], np.nan)
    notes += unselected_dropped(known, reading.rows)
    for name, column in values.columns.items():
        notes += outcome_codes(name, column.to_numpy(), seen) if column.dtype.kind == "f" else ()
    whole = np.full(len(chosen), np.nan)
    whole[chosen] = seen
    design = replace(design, notes=(*design.notes, *notes), selection=None)
    return design, Seen(outcome.label, whole)


def _refuse_other_models(source: Source) -> None:
    parsed = source.parsed
    if len(parsed.doses) > 1:
        raise DataError(
            "dml_lee_bounds takes one dose, and no joint dose. If the others are covariates, put "
            "them after the |."
        )
    if parsed.effects or source.instruments:
        what = "fixed effects" if parsed.effects else "instruments"
        remedy = " Effects with many rows each can be covariates." * bool(parsed.effects)
        raise DataError(
            f"dml_lee_bounds cannot take {what}: they identify a change in the mean, and trimming "
            f"needs the outcome's whole distribution at each dose.{remedy}"
        )


def _refuse_markers(of_selection: Source) -> None:
    if names := [variable.label for variable in of_selection.markers()]:
        raise DataError(
            f"The covariate {names[0]} gives away who is selected: those rows and the others share "
            "none of its values. Given it, the dose selects nobody, and nothing would be trimmed. "
            f"Leave {' and '.join(names)} out of the formula."
        )
