"""The instruments' columns, and the roles that they cannot also have."""

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import checks
from dmlcont.data.effects import FixedEffects
from dmlcont.data.values import Values
from dmlcont.errors import DataError
from dmlcont.formula.parts import Formula
from dmlcont.formula.terms import design_matrix, symbol
from dmlcont.formula.variables import Variable

NOTHING = 1e-8


def check_instruments(names: tuple[str, ...], formula: Formula, by: object) -> None:
    """Refuse an instrument that has another role, and instruments for a joint dose."""
    if names and len(formula.doses) > 1:
        raise DataError(
            "instruments work with one dose, and the formula has a joint dose of "
            f"{len(formula.doses)}. Put the doses that need no instrument among the covariates."
        )
    roles = {
        "the outcome": formula.outcome.sources,
        "the dose": formula.doses[0].sources,
        "a covariate": [name for v in formula.covariates.values() for name in v.sources],
        "a fixed effect": [e.columns[0] for e in formula.effects if len(e.columns) == 1],
        "the column of groups": [by] if isinstance(by, str) else [],
    }
    for role, columns in roles.items():
        if both := [name for name in names if name in columns]:
            raise DataError(
                f"The instrument {both[0]} is also {role}. An instrument moves the outcome only "
                "through the dose, so it can have no other role: give it one."
            )


def instrument_columns(
    names: tuple[str, ...],
    values: Values,
    roles: dict[str, Floats],
    covariates: Floats,
    effects: FixedEffects | None,
) -> Floats:
    """Return the instruments' columns (n, k) that have variation of their own."""
    n_rows = int(values.kept.sum())
    columns = [np.empty((n_rows, 0))]
    for name in names:
        coded = {symbol(0): values.covariate(Variable.of_column(name))}
        block, titles = design_matrix([(symbol(0),)], coded, {symbol(0): name}, n_rows)
        for column, title in zip(block, titles, strict=True):
            checks.check_finite(column, title)
        if not (varying := checks.informative_columns(roles, block, titles, "instrument")):
            raise DataError(
                f"The instrument {name} has no variation in the rows used, so it cannot move the "
                "dose. Check the column, and any filter on the rows."
            )
        matrix = np.column_stack([block[j] for j in varying])
        if not (own := _share_left(matrix, covariates, effects) > NOTHING).any():
            raise DataError(
                f"The instrument {name} has no variation left after the covariates"
                f"{' and fixed effects' * bool(effects)}, so it cannot move the dose. Leave out "
                "the terms that determine it."
            )
        columns.append(matrix[:, own])
    return np.column_stack(columns)


def _share_left(values: Floats, covariates: Floats, effects: FixedEffects | None) -> Floats:
    """Return what least squares leaves of each column's variance. A learner would leave noise."""
    both = np.hstack([values, covariates[:, : len(values) // 2]])
    both = (both - both.mean(axis=0)) / both.std(axis=0)
    left, others = np.hsplit(effects.sweep(both) if effects else both, [values.shape[1]])
    gram = others.T @ others + 1e-10 * len(values) * np.eye(others.shape[1])
    return (left - others @ np.linalg.solve(gram, others.T @ left)).var(axis=0)
