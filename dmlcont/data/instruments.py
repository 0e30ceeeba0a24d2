"""The instruments' columns, and the roles that they cannot also have."""

import re
from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.data import validity
from dmlcont.data.values import Values
from dmlcont.errors import DataError
from dmlcont.fixed_effects import FixedEffects
from dmlcont.formula.parts import Formula
from dmlcont.formula.terms import Value, check_size, design_matrix, symbol
from dmlcont.formula.variables import Variable

NOTHING = 1e-8  # a share of a variance that is rounding error


def check_instruments(instruments: Sequence[Variable], formula: Formula, by: object) -> None:
    """Refuse an instrument that has another role, and instruments for a joint dose."""
    if instruments and len(formula.doses) > 1:
        raise DataError(
            "instruments work with one dose, and the formula has a joint dose of "
            f"{len(formula.doses)}. Put the doses that need no instrument among the covariates."
        )
    # Each role, and how many of a term's columns it must have: z * x may stand beside x.
    roles = {
        "the outcome": (formula.outcome.sources, any),
        "the dose": (formula.doses[0].sources, any),
        "a covariate": ([name for v in formula.covariates.values() for name in v.sources], all),
        "a fixed effect": ([e.columns[0] for e in formula.effects if len(e.columns) == 1], all),
        "the column of groups": ([by] if isinstance(by, str) else [], all),
    }
    for role, (columns, enough) in roles.items():
        for variable in instruments:
            # A rule in a covariate, such as a class size, is judged by its values.
            is_rule = role == "a covariate" and not is_plain(variable)
            if enough(name in columns for name in variable.sources) and not is_rule:
                verb = "is also" if variable.code is None else "is made of"
                raise DataError(
                    f"The instrument {variable.label} {verb} {role}. An instrument moves the "
                    "outcome only through the dose, so it can have no other role: give it one."
                )


def is_plain(instrument: Variable) -> bool:
    """Say whether an instrument is a column, or one function of it such as C(z) or log(z)."""
    return instrument.code is None or bool(re.fullmatch(r"[\w.]+\(_0\)", instrument.code))


def instrument_columns(
    instruments: Sequence[Variable],
    values: Values,
    roles: dict[str, Floats],
    covariates: Floats,
    effects: FixedEffects | None,
) -> tuple[Floats, tuple[str, ...]]:
    """Return the columns (n, k) that have variation of their own, and each one's instrument."""
    n_rows = len(covariates)
    if not instruments:
        return np.empty((n_rows, 0)), ()
    coded = {symbol(k): values.covariate(variable) for k, variable in enumerate(instruments)}
    names = {symbol(k): variable.label for k, variable in enumerate(instruments)}
    check_size([(key,) for key in coded], coded, names, n_rows, beside=covariates.shape[1])
    blocks = [_varying(coded[key], name, roles, n_rows) for key, name in names.items()]
    owners = np.repeat(list(names), [len(block) for block in blocks])
    matrix = np.column_stack([column for block in blocks for column in block])
    own = _share_left(matrix, covariates, effects) > NOTHING
    for key, name in names.items():
        if not np.any(own & (owners == key)):
            raise DataError(
                f"The instrument {name} has no variation left after the covariates"
                f"{' and fixed effects' if effects else ''}, so it cannot move the dose. Leave out "
                "the terms that determine it."
            )
    return matrix.compress(own, axis=1), tuple(names[key] for key in owners[own])


def _varying(value: Value, name: str, roles: dict[str, Floats], n_rows: int) -> list[Floats]:
    block, titles = design_matrix([(symbol(0),)], {symbol(0): value}, {symbol(0): name}, n_rows)
    for column, title in zip(block, titles, strict=True):
        validity.check_finite(column, title)
    if not (varying := validity.informative_columns(roles, block, titles, "instrument")):
        raise DataError(
            f"The instrument {name} has no variation in the rows used, so it cannot move the "
            "dose. Check the column, and any filter on the rows."
        )
    return [block[j] for j in varying]


def _share_left(values: Floats, covariates: Floats, effects: FixedEffects | None) -> Floats:
    """Return what least squares leaves of each column's variance. A learner would leave noise."""
    both = np.hstack([values, covariates[:, : len(values) // 2]])
    both = (both - both.mean(axis=0)) / both.std(axis=0)
    left, others = np.hsplit(effects.sweep(both) if effects else both, [values.shape[1]])
    gram = others.T @ others + 1e-10 * len(values) * np.eye(others.shape[1])
    return (left - others @ np.linalg.solve(gram, others.T @ left)).var(axis=0)
