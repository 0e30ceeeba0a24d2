"""Checks of plain arguments: counts, numbers and flags."""

from numbers import Integral, Real

import numpy as np

from dmlcont.language import say


def is_number(value: object) -> bool:
    """Tell a real number from a boolean or anything else."""
    return isinstance(value, Real) and not isinstance(value, bool)


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return an option as an int. Whole floats pass, since R sends 5 as 5.0."""
    if isinstance(value, Real) and not isinstance(value, bool):
        whole = isinstance(value, Integral) or float(value).is_integer()
        if whole and (number := int(value)) >= minimum:  # type: ignore[call-overload]
            return number
    raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")


def check_count(owner: object, option: str, least: int = 1) -> None:
    """Refuse all but a whole number, and store it as an int."""
    count = whole_number(_label(owner, option), getattr(owner, option), least)
    object.__setattr__(owner, option, count)


def check_positive(owner: object, option: str, most: float = np.inf) -> None:
    """Refuse all but a finite positive number of at most `most`."""
    value = getattr(owner, option)
    if not (is_number(value) and 0 < value < np.inf and value <= most):
        limit = f", at most {most:g}" if most < np.inf else ""
        raise ValueError(
            f"{_label(owner, option)} must be a positive number{limit}; got {value!r}."
        )


def check_flag(owner: object, option: str) -> None:
    """Refuse all but True and False."""
    value = getattr(owner, option)
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{_label(owner, option)} must be {say('flag')}; got {value!r}.")


def _label(owner: object, option: str) -> str:
    return f"{type(owner).__name__}'s {option}"


def flag(name: str, value: object) -> bool:
    """Refuse what is neither true nor false."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be {say('flag')}; got {value!r:.60}.")
    return bool(value)
