"""Checks of the options that learners carry."""

from numbers import Real

import numpy as np


def check_count(owner: object, option: str, least: int = 1) -> None:
    """Refuse all but a whole number, and store it as an int: R sends 5 as 5.0."""
    value = getattr(owner, option)
    if not (_is_number(value) and value >= least and value == int(value)):
        _refuse(owner, option, f"a whole number of at least {least}")
    object.__setattr__(owner, option, int(value))


def check_positive(owner: object, option: str, most: float = np.inf) -> None:
    """Refuse all but a positive number of at most `most`."""
    value = getattr(owner, option)
    if not (_is_number(value) and 0 < value <= most):
        _refuse(owner, option, "a positive number" + f" of at most {most:g}" * (most < np.inf))


def check_flag(owner: object, option: str) -> None:
    """Refuse all but True and False."""
    if not isinstance(getattr(owner, option), bool | np.bool_):
        _refuse(owner, option, "True or False")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def _refuse(owner: object, option: str, valid: str) -> None:
    value = getattr(owner, option)
    raise ValueError(f"{type(owner).__name__}'s {option} must be {valid}; got {value!r}.")
