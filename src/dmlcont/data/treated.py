"""A rollout's covariates before each start, and the Design of its treated units."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.data import checks, labels
from dmlcont.data.absorption import absorb_terms
from dmlcont.data.build import term_names
from dmlcont.data.cohorts import Usage
from dmlcont.data.design import Design
from dmlcont.data.notes import category_notes
from dmlcont.data.panel_reader import PanelReader
from dmlcont.data.rollout import Comparisons
from dmlcont.data.rows import Rows
from dmlcont.errors import DataError
from dmlcont.formula.parts import Formula
from dmlcont.formula.terms import design_matrix

OWN_DUMMY = 5  # units of a cohort; a smaller one's dummy would use up most of what it tells


@dataclass(frozen=True)
class Before:
    """The covariates in those rows of the data that some cohort takes them from."""

    rows: Ints  # (r,) of the data
    coded: dict[str, Any]  # each variable's values, by its symbol in the terms
    matrix: Floats  # (r, p)
    names: tuple[str, ...]
    notes: tuple[str, ...]


def before_the_start(reader: PanelReader, comparisons: Comparisons) -> tuple[Comparisons, Before]:
    """Evaluate the covariates on those rows alone, and point each cohort at the result."""
    wanted, parsed = np.zeros(len(reader.table), dtype=bool), reader.parsed
    for cohort in comparisons.cohorts:
        wanted[cohort.rows[cohort.rows >= 0]] = True
    place, values = np.append(np.cumsum(wanted) - 1, -1), reader.values(wanted)
    cohorts = tuple(replace(cohort, rows=place[cohort.rows]) for cohort in comparisons.cohorts)
    coded = {symbol: values.covariate(variable) for symbol, variable in parsed.covariates.items()}
    matrix, names = _design_matrix(parsed, coded, int(wanted.sum()))
    notes = tuple(category_notes(parsed, values, coded))
    return replace(comparisons, cohorts=cohorts), Before(
        np.flatnonzero(wanted), coded, matrix, names, notes
    )


def treated_design(
    reader: PanelReader,
    rows: Rows,
    comparisons: Comparisons,
    usage: Usage,
    before: Before,
    dose: Floats,
    folds: int | Ints,
) -> Design:
    """Give each treated unit a row: its mean change, its dose, its covariates and its cohort."""
    parsed, treated = reader.parsed, np.flatnonzero(usage.n_after)
    start, dose, label = comparisons.start[treated], dose[treated], parsed.doses[0].label
    _check_doses(dose, label)
    own = np.empty(len(treated), dtype=np.intp)
    for cohort in comparisons.cohorts:
        own[start == cohort.start] = cohort.rows[treated[start == cohort.start]]
    columns = dict(zip(before.names, before.matrix[own].T, strict=True)) | _cohort_columns(start)
    kept = checks.informative_columns({f"dose {label}": dose}, [*columns.values()], [*columns])

    sampling = comparisons.sampling.on(treated)
    folds = folds if isinstance(folds, int) else labels.renumber(folds[treated])
    as_rows = replace(rows, weights=sampling.weights, clusters=sampling.clusters, folds=folds)
    coded = {symbol: values[own] for symbol, values in before.coded.items()}
    return Design(
        formula=reader.formula,
        outcome_name=parsed.outcome.label,
        treatments=(label,),
        covariate_names=tuple([*columns][j] for j in kept),
        terms=term_names(parsed),
        role_names=reader.roles.names(reader.table),
        outcome=usage.total_change[treated] / usage.n_after[treated],
        dose=dose[:, None],
        covariates=np.column_stack([np.empty((len(treated), 0)), *columns.values()])[:, kept],
        weights=sampling.weights,
        weighted=reader.roles.weights is not None,
        clusters=sampling.clusters,
        strata=sampling.strata,
        small_sample=sampling.small_sample,
        folds=folds,
        effects=None,
        absorbed=(),
        unlearnt=absorb_terms(parsed, coded, as_rows, [], absorb=False).unlearnt,
        groups=None,
        instrument_names=(),
        instruments=np.empty((len(treated), 0)),
        rows=lambda: reader.table.frame.iloc[before.rows[own]].copy(),
        n_dropped=len(reader.table) - int(usage.seen.sum()),
        tally=rows.tally,
        notes=before.notes,
        is_change=True,
    )


def _check_doses(dose: Floats, name: str) -> None:
    if checks.count_values(dose) == 1:
        raise DataError(
            f"Every treated unit has {name}={dose[0]:g}, so there is no curve to estimate. Use a "
            "method for a binary treatment, such as that of Callaway and Sant'Anna."
        )


def _design_matrix(
    parsed: Formula, coded: Mapping[str, Any], n_rows: int
) -> tuple[Floats, tuple[str, ...]]:
    titles = {symbol: variable.label for symbol, variable in parsed.covariates.items()}
    used = {symbol: coded[symbol] for term in parsed.terms for symbol in term}
    columns, names = design_matrix(parsed.terms, used, titles, n_rows)
    for column, name in zip(columns, names, strict=True):
        checks.check_finite(column, name)
    kept = checks.informative_columns({}, columns, names) if columns else []
    matrix = np.column_stack([np.empty((n_rows, 0)), *(columns[j] for j in kept)])
    return matrix, tuple(names[j] for j in kept)


def _cohort_columns(start: Floats) -> dict[str, Floats]:
    """Give each cohort a dummy, and let the small ones share a line in the start."""
    starts, sizes = np.unique(start, return_counts=True)
    large = np.flatnonzero(sizes >= OWN_DUMMY).tolist()
    if len(large) == len(starts):
        large.remove(int(sizes.argmax()))
    columns = {f"(cohort {k + 1})": 1.0 * (start == starts[k]) for k in large}
    return columns | ({"(start)": start - starts[0]} if np.sum(sizes < OWN_DUMMY) > 1 else {})
