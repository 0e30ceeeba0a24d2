"""Checks of the options that learners carry."""

import numpy as np

from dmlcont.design import whole_number
from dmlcont.design.widths import is_number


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
        raise ValueError(f"{_label(owner, option)} must be True or False; got {value!r}.")


def _label(owner: object, option: str) -> str:
    return f"{type(owner).__name__}'s {option}"
