"""Checks of the evaluated outcome, doses and covariates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats, count_undefined
from dmlcont.data.columns import normalise
from dmlcont.errors import DataError
from dmlcont.language import say

LEAST_DOSES = 10  # for a dose to be smoothed over; with fewer, each value is an arm
LEAST_ARMS = 3
LEAST_MARKED = 20  # rows, for their sharing a value not to be chance
SIZES = (1e-100, 1e100)  # beyond these, squares and products leave the range of a float


def check_finite(values: Floats, name: str) -> None:
    """Refuse values that no model can use."""
    if count := count_undefined(values):
        raise DataError(
            f"{name} is infinite or undefined in {count:,} rows. Correct those values, or set "
            f"them to {say('missing')} in the data to drop the rows."
        )
    size = np.abs(values).max(initial=0)
    if size and not SIZES[0] < size < SIZES[1]:
        raise DataError(
            f"{name} has values of size {size:.1e}, too extreme to compute with. Rescale it; or, "
            f"if that is a code for a missing value, set it to {say('missing')}."
        )


def check_outcome(outcome: Floats, name: str) -> None:
    """Refuse an outcome with nothing to explain."""
    if _is_constant(outcome):
        raise DataError(
            f"The outcome {name} is constant ({outcome[0]:g}) in the rows used, so there is no "
            "effect to estimate. Check the column, and any filter on the rows."
        )


def as_selection(column: pd.Series, name: str) -> Floats:
    """Return a column that says whose outcome is seen, as 0, 1 or NaN."""
    values = normalise(column, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = normalise(values.astype(object), name)
    if len(others := values[values.notna() & ~values.isin([0, 1])]) or values.dtype.kind != "f":
        found = others.iloc[0] if len(others) else values.dtype
        shown = f"{found:g}" if isinstance(found, float) else repr(str(found))
        shown = "the text " * isinstance(found, str) + shown
        raise DataError(
            f"selected must be 0 or 1, or {say('flag')}, and {name} holds {shown}. Make a column "
            "that is 1 where the outcome is seen, and 0 where it is not."
        )
    return values.to_numpy()


def check_selection(selected: Floats, name: str) -> None:
    """Refuse rows of which all are selected, or none."""
    if selected.all():
        raise DataError(
            f"Everyone is selected: {name} is 1 in all {len(selected):,} rows that have their "
            "other columns, so there is nothing to bound. If an outcome that is not seen has a "
            "code, such as 0, pass selected. If another column is missing wherever the outcome "
            "is, leave it out. Rows that are not selected need a positive weight too. Otherwise "
            "use dml."
        )
    if not selected.any():
        raise DataError(
            f"Nobody is selected: {name} is 0 in all {len(selected):,} rows that have their other "
            "columns. It must be 1 where the outcome is seen."
        )


def marks(column: pd.Series, seen: Floats) -> bool:
    """Say whether a column gives away who is seen, as hours of 0 or an industry of "none" do.

    No value occurs on both sides, and one side has a single number, or a few labels.
    """
    sides = [column[seen == side].dropna() for side in (0, 1)]
    if min(map(len, sides)) < LEAST_MARKED:
        return False
    if column.dtype.kind in "fmM":
        repeats = any(side.min() == side.max() for side in sides)
    else:
        repeats = any(side.nunique() * LEAST_MARKED <= len(side) for side in sides)
    return repeats and not sides[1].isin(sides[0].unique()).any()


def count_values(dose: Floats) -> int:
    """Count a dose's distinct values."""
    return 1 if _is_constant(dose) else len(np.unique(dose))


def check_dose(
    dose: Floats, name: str, joint: bool, instrumented: bool, least: int = LEAST_ARMS
) -> None:
    """Refuse a dose with too few values: a binary one, or arms where they cannot be used."""
    count = count_values(dose)
    found = f"The dose {name} has only {count} distinct value{'s' * (count > 1)}"
    if joint and count < LEAST_DOSES:
        raise DataError(
            f"{found}, and each part of a joint dose needs at least {LEAST_DOSES}. If it is a "
            "covariate, put it after a |."
        )
    if count < least:
        raise DataError(
            f"{found}, and a curve needs at least {least}. Use a method for binary "
            "treatments, such as augmented inverse probability weighting (AIPW)."
        )
    if instrumented and count < LEAST_DOSES:
        raise DataError(
            f"{found}, and with instruments it needs at least {LEAST_DOSES}: the curve rests on "
            "an instrument that shifts the dose smoothly. Use two-stage least squares."
        )


def informative_columns(
    roles: dict[str, Floats],
    covariates: Sequence[Floats],
    names: Sequence[str],
    kind: str = "covariate",
) -> list[int]:
    """List the covariates that vary and repeat no earlier one; refuse a copy of a role.

    A copy in other units counts as a copy.
    """
    columns, titles = [*roles.values(), *covariates], [*roles, *(f"{kind} {n}" for n in names)]
    # Copies have the same projection on a random direction, so few pairs need comparing.
    direction = np.random.default_rng(0).standard_normal(len(columns[0]))
    projections = np.full(len(columns), np.nan)
    for j, column in enumerate(columns):
        if _is_constant(column):
            continue
        unit = _unit(column)
        projection = abs(unit @ direction)
        near = np.flatnonzero(np.abs(projections - projection) < 1e-6)
        twins = [k for k in near if abs(_unit(columns[k]) @ unit) > 1 - 1e-12]
        if not twins:
            projections[j] = projection
        elif twins[0] < len(roles):
            raise DataError(
                f"The {titles[j]} is an exact copy of the {titles[twins[0]]}, perhaps in other "
                "units, which leaves no effect to estimate. Leave it out of the formula."
            )
    return np.flatnonzero(~np.isnan(projections[len(roles) :])).tolist()


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-14 * np.abs(values).max())


def _unit(values: Floats) -> Floats:
    centred = values - values.mean()
    return centred / np.linalg.norm(centred)
