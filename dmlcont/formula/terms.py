"""From terms and their variables' values to columns, as R's model.matrix() codes them."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from dmlcont.arrays import Bools, Floats
from dmlcont.errors import DataError

MAX_COLUMNS = 10_000
MAX_CELLS = 10**9  # of the design matrix, at 8 bytes each

Term = tuple[str, ...]  # the symbols that it multiplies
Value: TypeAlias = Floats | Bools | pd.Categorical  # numbers have shape (n,) or (n, k)


def symbol(index: int) -> str:
    """Name the variable with this number."""
    return f"_v{index}_"


def is_symbol(text: str) -> bool:
    """Say whether `symbol` made this name."""
    return bool(re.fullmatch(r"_v\d+_", text))


def design_matrix(
    terms: Sequence[Term], values: Mapping[str, Value], labels: Mapping[str, str], n_rows: int
) -> tuple[list[Floats], list[str]]:
    """Return the terms' columns, without an intercept, and their names."""
    check_size(terms, values, labels, n_rows)
    columns: list[tuple[str, Floats]] = []
    earlier: list[set[str]] = [set()]  # the intercept comes first
    for term in terms:
        product: list[tuple[str, Floats]] | None = None
        for name in term:
            # R's rule: the first level goes if an earlier term has all of this one's other parts.
            rest = set(term) - {name}
            reduced = _has_levels(values[name]) and any(rest <= other for other in earlier)
            block = list(_columns(values[name], labels[name], reduced))
            if product is not None:
                block = [(f"{a}:{b}", x * z) for b, z in block for a, x in product]
            product = block
        columns += product or []
        earlier.append(set(term))
    return [column for _, column in columns], [name for name, _ in columns]


def check_size(
    terms: Sequence[Term],
    values: Mapping[str, Value],
    labels: Mapping[str, str],
    n_rows: int,
    beside: int | None = None,
) -> None:
    """Refuse too many columns. Instruments count together with the covariates `beside` them."""
    widths = {name: _width(value) for name, value in values.items()}
    n_columns = sum(math.prod(widths[name] for name in term) for term in terms) + (beside or 0)
    if n_columns > MAX_COLUMNS or n_columns * n_rows > MAX_CELLS:
        widest = max(widths, key=lambda name: widths[name])
        what = f"make about {n_columns:,} columns of {n_rows:,} rows"
        if widths[widest] > 1:
            what += f" ({labels[widest]} has {widths[widest]:,})"
        raise too_wide(what if beside is None else f"and the instruments {what}")


def _has_levels(value: Value) -> bool:
    return isinstance(value, pd.Categorical) or value.dtype == bool


def _width(value: Value) -> int:
    return len(value.categories) if isinstance(value, pd.Categorical) else value[0].size


def _columns(value: Value, label: str, reduced: bool) -> Iterator[tuple[str, Floats]]:
    if isinstance(value, pd.Categorical):
        for code, level in list(enumerate(value.categories))[reduced:]:
            yield f"{label}[{'T.' * reduced}{level}]", (value.codes == code).astype(float)
        return
    numbers = np.asarray(value, dtype=float)
    if numbers.ndim == 2:
        yield from ((f"{label}[{j}]", column) for j, column in enumerate(numbers.T))
    elif value.dtype == bool and not reduced:
        yield from ((f"{label}[False]", 1 - numbers), (f"{label}[True]", numbers))
    else:
        yield label, numbers


def too_wide(what: str) -> DataError:
    """Word the error for a design matrix beyond the limits."""
    return DataError(
        f"The covariates {what}; the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
        "Merge rare categories, or leave out interactions: the learner finds them by itself."
    )
