"""A staggered rollout that was given to fixed effects, which then compare the wrong units."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Floats, Ints
from dmlcont.data import Rows, Table, label_codes
from dmlcont.data.clock import Clock
from dmlcont.data.columns import normalise
from dmlcont.data.rounding import SAME_DOSE
from dmlcont.errors import Caution, DataError
from dmlcont.formula.parts import Formula
from dmlcont.remedies import suggested_call

LEAST_SWITCHES = 5  # with fewer units that start, the pattern may be chance


def staggered(parsed: Formula, table: Table, rows: Rows, doses: Floats) -> Iterator[Caution]:
    """Word a warning if each unit's dose is 0 and then constant, from one of several dates."""
    if rows.effects is None or doses.shape[1] > 1 or (dose := doses[:, 0]).all():
        return
    names = [name for effect in parsed.effects for name in (*effect.columns, *effect.slopes)]
    names += [name for variable in parsed.covariates.values() for name in variable.sources]
    columns = {name: table.raw(name)[rows.kept] for name in names if name in table}
    for unit in _units(columns, rows):
        codes = labels.renumber(label_codes(columns[unit], unit))
        if not _switches_once(codes, dose):
            continue
        for time in (name for name in columns if name != unit):
            if count := _count_starts(codes, dose, columns[time], time):
                yield _warning(parsed, unit, time, count)
                return


def _units(columns: Mapping[str, pd.Series], rows: Rows) -> list[str]:
    """List the columns that have a fixed effect of their own, or dummies that became one."""
    titles = {effect.title for effect in rows.effects.each} if rows.effects else set()
    return [n for n in columns if titles & {n, f"C({n})", f"factor({n})", f"as.factor({n})"}]


def _switches_once(codes: Ints, dose: Floats) -> bool:
    """Say whether no unit has two doses beside 0, and some have both 0 and a dose."""
    dosed = dose != 0
    last = np.zeros(labels.count(codes))
    last[codes[dosed]] = dose[dosed]
    switches = np.count_nonzero(last[np.unique(codes[~dosed])])
    stays = np.allclose(dose[dosed], last[codes[dosed]], SAME_DOSE, 0)
    return bool(switches >= LEAST_SWITCHES and stays)


def _count_starts(codes: Ints, dose: Floats, column: pd.Series, name: str) -> int:
    """Count the dates at which doses start, if there are several and no dose ever stops."""
    times = normalise(column, name)
    try:
        ticks = Clock.of(times, name).ticks(times)
    except DataError:  # it is no time
        return 0
    first, last = np.full((2, labels.count(codes)), [[np.inf], [-np.inf]])
    np.minimum.at(first, codes[dose != 0], ticks[dose != 0])
    np.maximum.at(last, codes[dose == 0], ticks[dose == 0])
    switching = np.isfinite(first) & np.isfinite(last)
    # In an unbalanced panel, first rows with a dose may differ although the start is the same.
    several = last[switching].max() >= first[switching].min()
    return len(np.unique(first[switching])) if several and np.all(last < first) else 0


def _warning(parsed: Formula, unit: str, time: str, count: int) -> Caution:
    layout = [
        [v.text or v.written] for v in parsed.covariates.values() if {*v.sources} & {unit, time}
    ]
    formula = replace(parsed.spelling, effects=()).respell(layout)
    call = suggested_call(
        "dml_did", formula, {"unit": unit, "time": time}, without=("by", "instruments")
    )
    return Caution.of(
        "staggered",
        f"{parsed.doses[0].label} starts at {count} different times, and then stays. Fixed "
        "effects then use units that are already treated as controls, which biases the curve and "
        "the average effect if the effects change with time.",
        f"Use {call}.",
        n_starts=count,
    )
