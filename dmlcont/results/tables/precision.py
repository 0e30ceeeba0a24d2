"""How many digits to print."""

import math
from collections.abc import Callable

import numpy as np

from dmlcont.arrays import Floats


def number_format(values: Floats, errors: Floats) -> Callable[[float], str]:
    """Choose one format for a table, such that a typical standard error has three digits."""
    values, errors = values[np.isfinite(values)], errors[errors > 0]
    size = max(np.abs(values).max(initial=0), errors.max(initial=0))
    if size == 0:
        return "{:.3f}".format
    if len(errors):
        # The smallest keeps two digits, within reason.
        unit = np.clip(10 * errors.min(), np.median(errors) / 100, np.median(errors))
    else:
        unit = np.ptp(values) / 10 or size / 10
    last_digit = _exponent(max(unit, 1e-10 * size)) - 2

    small_or_large = (size < 1e-4 and last_digit < -7) or (size >= 1e9 and last_digit > 2)
    if small_or_large:
        digits = min(_exponent(size) - last_digit, 9)
        return f"{{:.{digits}e}}".format
    decimals = max(-last_digit, 0)
    # Adding zero turns -0.0 into 0.0.
    return lambda value: f"{round(float(value), decimals) + 0.0:.{decimals}f}"


def three_digits(value: float) -> str:
    """Write a number to three significant digits, without an exponent at everyday sizes."""
    return f"{float(f'{value:.3g}'):g}"


def level(alpha: float) -> str:
    """Write a confidence level, such as ``95%``."""
    return f"{100 * (1 - alpha):.10g}%"


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))


def span(widths: Floats) -> str:
    """Write the range of widths that may vary along the grid."""
    known = widths[np.isfinite(widths)]
    if len(known) == 0:
        return "none"
    low, high = three_digits(known.min()), three_digits(known.max())
    return low if low == high else f"{low} to {high}"
