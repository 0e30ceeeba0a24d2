"""Checks of plain options."""

from numbers import Integral, Real


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return an option as an int. Whole floats pass, since R sends 5 as 5.0."""
    if isinstance(value, Real) and not isinstance(value, bool):
        whole = isinstance(value, Integral) or float(value).is_integer()
        if whole and (number := int(value)) >= minimum:  # type: ignore[call-overload]
            return number
    raise ValueError(f"{name} must be a whole number, at least {minimum}; got {value!r}.")
