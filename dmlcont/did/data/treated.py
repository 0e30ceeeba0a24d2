"""A rollout's covariates before each start, and the Design of its treated units."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.checks.data.dependence import shared_dose
from dmlcont.checks.data.reading import category_notes
from dmlcont.data import Rows, validity
from dmlcont.data.absorption import absorb_terms
from dmlcont.data.build import term_names
from dmlcont.did.data.adoption import Adoption
from dmlcont.did.data.cohorts import Usage
from dmlcont.did.data.reader import PanelReader
from dmlcont.did.data.rollout import Cohort, Comparisons, TreatedUnits
from dmlcont.errors import Caution, DataError
from dmlcont.formula.parts import Formula
from dmlcont.formula.terms import design_matrix
from dmlcont.language import argument

OWN_DUMMY = 5  # units of a cohort; a smaller one's dummy would use up most of what it tells
MOST_PATTERNS = 6  # columns for the periods that a unit is seen in; enough for any smooth path
LEAST_LEFT = 0.01  # of the dose's variance in a cohort, among units seen in the same periods


@dataclass(frozen=True)
class Before:
    """The covariates in those rows of the data that some cohort takes them from."""

    rows: Ints  # (r,) of the data
    coded: dict[str, Any]  # each variable's values, by its symbol in the terms
    matrix: Floats  # (r, p)
    names: tuple[str, ...]
    notes: tuple[Caution, ...]


def before_the_start(
    reader: PanelReader, comparisons: Comparisons, adoption: Adoption, varying: tuple[str, ...]
) -> tuple[Comparisons, Before]:
    """Evaluate the covariates on those rows alone, and point each cohort at the result."""
    wanted, parsed = np.zeros(len(reader.table), dtype=bool), reader.parsed
    for cohort in comparisons.cohorts:
        wanted[cohort.rows[cohort.rows >= 0]] = True
    place, values = np.append(np.cumsum(wanted) - 1, -1), reader.values(wanted)
    cohorts = tuple(replace(cohort, rows=place[cohort.rows]) for cohort in comparisons.cohorts)
    coded = {symbol: values.covariate(variable) for symbol, variable in parsed.covariates.items()}
    matrix, names = _design_matrix(parsed, coded, int(wanted.sum()))
    if adoption.first_level is not None:
        level = adoption.first_level[reader.panel.unit[wanted]]
        if matrix.shape[1] in validity.informative_columns({}, [*matrix.T, level], [*names, ""]):
            matrix, names = np.column_stack([matrix, level]), (*names, _first_level(parsed))
    notes = (*category_notes(parsed, values, coded), *_idle_terms(reader, coded, cohorts, varying))
    before = Before(
        rows=np.flatnonzero(wanted), coded=coded, matrix=matrix, names=names, notes=notes
    )
    return replace(comparisons, cohorts=cohorts), before


def treated_design(
    reader: PanelReader,
    rows: Rows,
    comparisons: Comparisons,
    usage: Usage,
    before: Before,
    dose: Floats,
    folds: int | Ints,
) -> TreatedUnits:
    """Give each treated unit a row: its mean change, its dose and its covariates.

    Those include its cohort and the periods that it is seen in, since its mean depends on both.
    Periods that determine the dose are left out, as they would leave nothing to estimate.
    """
    parsed, treated = reader.parsed, np.flatnonzero(usage.n_after)
    start, dose, label = comparisons.start[treated], dose[treated], parsed.doses[0].label
    _check_doses(dose, label)
    own = np.empty(len(treated), dtype=np.intp)
    for cohort in comparisons.cohorts:
        own[start == cohort.start] = cohort.rows[treated[start == cohort.start]]
    columns = dict(zip(before.names, before.matrix[own].T, strict=True)) | _cohort_columns(start)
    after, periods = usage.after[treated], comparisons.periods
    is_tied = _periods_determine(dose, after, start)
    of_periods = {} if is_tied else _period_columns(after, start, periods)
    columns |= of_periods
    if (level := columns.get(_first_level(parsed))) is not None:
        _check_steps(dose, level, label)
    kept = validity.informative_columns({f"dose {label}": dose}, [*columns.values()], [*columns])

    sampling = comparisons.sampling.on(treated)
    folds = folds if isinstance(folds, int) else labels.renumber(folds[treated])
    as_rows = replace(rows, weights=sampling.weights, clusters=sampling.clusters, folds=folds)
    coded = {symbol: values[own] for symbol, values in before.coded.items()}
    shared = () if sampling.clusters else _shared_dose(reader, before.rows[own], dose)
    return TreatedUnits(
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
        notes=(*before.notes, *shared),
        outside=sampling.outside,
        n_period_columns=sum(j >= len(columns) - len(of_periods) for j in kept),
        periods_determine_dose=is_tied,
        last_shared_event=_last_shared_event(after, start, periods),
    )


def _shared_dose(reader: PanelReader, rows: Ints, dose: Floats) -> Iterator[Caution]:
    """Word a warning if whole groups of treated units share a dose, given a row of each unit."""
    kept, name = np.zeros(len(reader.table), dtype=bool), reader.parsed.doses[0].label
    kept[rows] = True
    lack = "the errors are clustered by unit alone"
    return shared_dose(name, dose[np.argsort(rows)], kept, reader.traits(), {}, lack)


def _check_doses(dose: Floats, name: str) -> None:
    if validity.count_values(dose) == 1:
        raise DataError(
            f"Every treated unit has {name}={dose[0]:g}, so there is no curve to estimate. Use a "
            "method for a binary treatment, such as that of Callaway and Sant'Anna."
        )


def _first_level(parsed: Formula) -> str:
    return f"(first {parsed.doses[0].label})"


def _check_steps(step: Floats, level: Floats, name: str) -> None:
    if len(validity.informative_columns({}, [step, level], ["", ""])) == 1 and np.ptp(level) > 0:
        raise DataError(
            f"Each unit's step in {name} follows from its first level, as when all rise to one "
            f"value. {argument('first_change', True)} compares units with the same first level, so "
            "it has no steps to compare. Make the step a column, and give that as the dose, with "
            "start. That assumes that the first level does not move the trend."
        )


def _idle_terms(
    reader: PanelReader,
    coded: Mapping[str, Any],
    cohorts: tuple[Cohort, ...],
    varying: tuple[str, ...],
) -> Iterator[Caution]:
    """Word a warning for each term, such as x × post, that tells units apart only later on."""
    parsed, panel = reader.parsed, reader.panel
    titles = {symbol: variable.label for symbol, variable in parsed.covariates.items()}
    alone = {titles[term[0]] for term in parsed.terms if len(term) == 1}
    for term in parsed.terms:
        sources = [*dict.fromkeys(n for symbol in term for n in parsed.covariates[symbol].sources)]
        if not {*sources} & {*varying}:
            continue
        used = {symbol: coded[symbol] for symbol in term}
        columns = design_matrix([term], used, titles, len(used[term[0]]))[0]
        if all(any(np.ptp(x[c.rows[c.rows >= 0]]) > 0 for x in columns) for c in cohorts):
            continue
        rows = reader.known(*(parsed.covariates[symbol] for symbol in term))
        of_units = [n for n in sources if _differs_by_unit(reader.columns[n], panel.tick, rows)]
        steady = [name for name in of_units if name not in varying]
        steady = steady or [name for each in of_units for name in _switched_on(reader, each)]
        if of_units and not (steady and {*steady} <= alone):
            title = ":".join(titles[symbol] for symbol in term)
            yield Caution.of(
                "idle_covariate",
                f"The covariate {title} is the same for all units before a start, and covariates "
                "take their value then. So it adjusts for nothing there.",
                f"Write {' + '.join(steady) or 'the trait that it is made of'} itself, which gets "
                "an effect of its own in each period.",
                about=title,
            )


def _differs_by_unit(column: pd.Series, tick: Floats, rows: Bools) -> bool:
    return bool(column[rows].groupby(tick[rows]).nunique().max() > 1)


def _switched_on(reader: PanelReader, name: str) -> list[str]:
    """Find the column of the data that a covariate equals wherever it is not 0."""
    if reader.columns[name].dtype.kind != "f":
        return []
    values = reader.columns[name].to_numpy()
    rows = np.flatnonzero(np.nan_to_num(values))
    for other, column in reader.table.frame.items():
        if other != name and column.dtype.kind in "iuf":
            theirs = column.to_numpy(dtype=float, na_value=np.nan)
            if np.allclose(theirs[rows], values[rows], 1e-6, 0) and np.any(theirs[values == 0]):
                return [str(other)]
    return []


def _design_matrix(
    parsed: Formula, coded: Mapping[str, Any], n_rows: int
) -> tuple[Floats, tuple[str, ...]]:
    titles = {symbol: variable.label for symbol, variable in parsed.covariates.items()}
    used = {symbol: coded[symbol] for term in parsed.terms for symbol in term}
    columns, names = design_matrix(parsed.terms, used, titles, n_rows)
    for column, name in zip(columns, names, strict=True):
        validity.check_finite(column, name)
    kept = validity.informative_columns({}, columns, names) if columns else []
    matrix = np.column_stack([np.empty((n_rows, 0)), *(columns[j] for j in kept)])
    return matrix, tuple(names[j] for j in kept)


def _cohort_columns(start: Floats) -> dict[str, Floats]:
    """Give each cohort a dummy, and let the small ones share a linear term in the start."""
    starts, sizes = np.unique(start, return_counts=True)
    large = np.flatnonzero(sizes >= OWN_DUMMY).tolist()
    if len(large) == len(starts):
        large.remove(int(sizes.argmax()))
    columns = {f"(cohort {k + 1})": 1.0 * (start == starts[k]) for k in large}
    return columns | ({"(start)": start - starts[0]} if np.sum(sizes < OWN_DUMMY) > 1 else {})


def partly_seen(after: Bools, start: Floats) -> Bools:
    """Mark the treated units that lack a period which others of their cohort have."""
    cohort = np.unique(start, return_inverse=True)[1]
    return np.any(after != _of_cohorts(after, cohort)[cohort], axis=1)


def _of_cohorts(after: Bools, cohort: Ints) -> Bools:
    return np.array([after[cohort == k].any(axis=0) for k in range(cohort.max() + 1)])


def _periods_determine(dose: Floats, after: Bools, start: Floats) -> bool:
    """Say whether the periods seen leave a cohort no doses to compare, or none with some arm."""
    if not partly_seen(after, start).any():
        return False
    cohort, arm = (np.unique(each, return_inverse=True)[1] for each in (start, dose))
    pattern = labels.combine([cohort, np.unique(after, axis=0, return_inverse=True)[1].ravel()])
    if labels.count(pattern) > len(dose) / 2:  # most units are alone, whatever their dose
        return False

    def variance(groups: Ints) -> float:
        left = dose - (np.bincount(groups, dose) / np.bincount(groups))[groups]
        return float(left @ left) / (len(dose) - labels.count(groups))

    def arms_compared(groups: Ints) -> set[int]:
        is_mixed = np.bincount(groups, arm != arm[np.unique(groups, return_index=True)[1]][groups])
        return {*arm[is_mixed[groups] > 0].tolist()}

    if not (compared := arms_compared(cohort)):
        return False
    if labels.count(arm) < validity.LEAST_DOSES:
        lost = [*compared - arms_compared(pattern)]
        if np.any(np.bincount(arm)[lost] >= OWN_DUMMY):
            return True
    return variance(pattern) < LEAST_LEFT * variance(cohort)


def _last_shared_event(after: Bools, start: Floats, periods: Floats) -> float:
    """Find the last event time up to which no unit lacks a period of its cohort; or else NaN."""
    cohort = np.unique(start, return_inverse=True)[1]
    whole, events = _of_cohorts(after, cohort)[cohort], np.round(periods - start[:, None], 9)
    shared = events[whole & (events < events[whole & ~after].min(initial=np.inf))]
    return float(shared.max()) if len(shared) else np.nan


def _period_columns(after: Bools, start: Floats, periods: Floats) -> dict[str, Floats]:
    """Describe the event times Eᵢ that each unit's mean is over, given `after` (treated, T).

    If the effect at event time e is f(D)·g(e), that mean is f(D) times the mean of g over Eᵢ. So
    where high doses leave sooner, Eᵢ confounds the dose. Column k is the mean over Eᵢ of the kth
    cosine in event time, less that of a unit which is always seen. With as many cosines as event
    times they span any g. There is one for every five units that are partly seen.
    """
    starts, cohort = np.unique(start, return_inverse=True)
    whole, events = _of_cohorts(after, cohort), np.round(periods - starts[:, None], 9)
    times, n_partly = np.unique(events[whole]), int(partly_seen(after, start).sum())
    count = min(len(times) - 1, MOST_PATTERNS, -(-n_partly // OWN_DUMMY))
    found = np.zeros((len(start), count))
    for k in range(len(starts)) if count else ():
        places = (np.searchsorted(times, events[k]) + 0.5) / len(times)
        cosines = np.cos(np.pi * np.outer(places, np.arange(1, count + 1)))
        own = after[cohort == k]
        shares = own / own.sum(axis=1, keepdims=True) - whole[k] / whole[k].sum()
        found[cohort == k] = np.round(shares @ cosines, 12)
    return {f"(periods seen {k + 1})": found[:, k] for k in range(count)}
