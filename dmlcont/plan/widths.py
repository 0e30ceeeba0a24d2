"""Options that a user gives for each treatment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dmlcont.arguments import is_number
from dmlcont.arrays import Floats
from dmlcont.language import say


def by_treatment(
    name: str, value: Any, treatments: Sequence[str], default: Any = None
) -> list[Any]:
    """Spread one value, or a dict by treatment, over the treatments."""
    if not isinstance(value, Mapping):
        return [value] * len(treatments)
    for key in value:
        if key not in treatments:
            raise ValueError(
                f"{name} names {key!r}, which is not a treatment. "
                f"The treatments are {', '.join(map(repr, treatments))}."
            )
    return [value.get(treatment, default) for treatment in treatments]


def widths_by_treatment(name: str, value: Any, treatments: Sequence[str]) -> Floats:
    """Return a width in the dose's units for each treatment, or NaN where none is given."""
    widths = by_treatment(name, value, treatments)
    for width in widths:
        if width is not None and not (is_number(width) and 0 < width < np.inf):
            raise ValueError(
                f"{name} must be a positive number in the dose's units, or "
                f"{say('by treatment')}; got {width!r}."
            )
    return np.array(widths, dtype=float)
