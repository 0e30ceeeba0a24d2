"""Everything that goes through formulaic: the algebra of terms, dummy coding, and splines.

formulaic sees only symbols of ours, and values that are already finite floats or categories. That
steps around its handling of names, dtypes, missing values, the dot and ``^``.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats
from dmlcont.errors import DataError

MAX_COLUMNS = 10_000
MAX_CELLS = 10**9  # of the design matrix, at 8 bytes each
MAX_DEGREE = 100  # for polynomials and splines

Term = tuple[str, ...]  # the symbols that it multiplies
Value: TypeAlias = Floats | pd.Categorical  # numbers have shape (n,) or (n, k)

_OPERATORS = {"+", "-", "*", ":", "/", "^", "%in%", "(", ")", "."}


def symbol(index: int) -> str:
    """Name the variable with this number."""
    return f"_v{index}_"


def expand_terms(pieces: Sequence[str], dot: Sequence[str], shown: str) -> tuple[Term, ...]:
    """List the terms of symbols and operators. `dot` is what a dot stands for."""
    from formulaic.parser import DefaultFormulaParser

    unreadable = f"The covariates {shown!r} cannot be read"
    usage = "Join columns with +, * or :, and put arithmetic inside I()."
    for before, piece in zip(["", *pieces], pieces, strict=False):
        number = piece in ("0", "1") or (piece.isdecimal() and before in ("^", "*"))
        if not (piece in _OPERATORS or number or re.fullmatch(r"_v\d+_", piece)):
            raise DataError(
                f"{unreadable} at {piece!r}. {usage} A name with spaces or signs in it, or one "
                "that starts with a digit, goes in backticks."
            )
    parser, context = DefaultFormulaParser(), {"__formulaic_variables_available__": list(dot)}
    text = " ".join(pieces).replace("* *", "^")
    try:
        count = _most_terms(parser.get_ast(text, context=context), len(dot))
        terms = parser.get_terms(text, context=context).root if count <= 100 * MAX_COLUMNS else None
    except Exception as error:
        raise DataError(f"{unreadable}. {usage}") from error
    if terms is None:
        raise _too_wide(f"expand to far more than {MAX_COLUMNS:,} terms")
    factors = (tuple(factor.expr for factor in term.factors) for term in terms)
    listed = [term for term in factors if term != ("1",)]
    if not all(name.startswith("_v") for term in listed for name in term):
        raise DataError(f"{unreadable}: a number is not a covariate. {usage}")
    return tuple(sorted(listed, key=len))


def _most_terms(tree: Any, n_dot: int) -> float:
    """Bound the work of expanding a parsed formula, without recursion: sums can be long."""
    nodes = [tree]
    for node in nodes:
        nodes.extend(getattr(node, "args", ()))
    counts: dict[int, float] = {}
    for node in reversed(nodes):
        operator = getattr(getattr(node, "operator", None), "symbol", None)
        sizes = [counts[id(argument)] for argument in getattr(node, "args", ())]
        if operator in ("^", "**"):
            count = max(sizes[0], 2) ** min(int(node.args[1].token), 30)
        elif operator in ("*", ":"):
            count = math.prod(sizes) + sum(sizes)
        else:
            count = n_dot if operator == "." else sum(sizes) or 1
        counts[id(node)] = min(count, 1e10)
    return counts[id(tree)]


def design_matrix(
    terms: Sequence[Term], values: Mapping[str, Value], labels: Mapping[str, str], n_rows: int
) -> tuple[list[Floats], list[str]]:
    """Return the terms' columns, without an intercept, and their names."""
    widths = {name: _width(value) for name, value in values.items()}
    n_columns = sum(math.prod(widths[name] for name in term) for term in terms)
    if n_columns > MAX_COLUMNS or n_columns * n_rows > MAX_CELLS:
        widest = max(widths, key=lambda name: widths[name])
        raise _too_wide(
            f"make about {n_columns:,} columns of {n_rows:,} rows"
            + f" ({labels[widest]} has {widths[widest]:,})" * (widths[widest] > 1)
        )
    # A number that is in no interaction is its own column, and need not be copied.
    crossed = {name for term in terms if len(term) > 1 for name in term}
    plain = {k for k, v in values.items() if isinstance(v, np.ndarray) and v.ndim == 1} - crossed
    coded = _code([term for term in terms if term[0] not in plain], values, n_rows)
    columns: dict[str, Floats] = {}
    for term in terms:
        columns |= {term[0]: values[term[0]]} if term[0] in plain else coded[frozenset(term)]
    names = [re.sub(r"_v\d+_", lambda m: labels.get(m[0], m[0]), name) for name in columns]
    return list(columns.values()), names


def _width(value: Value) -> int:
    return len(value.categories) if isinstance(value, pd.Categorical) else value[0].size


def _code(
    terms: Sequence[Term], values: Mapping[str, Value], n_rows: int
) -> dict[frozenset[str], dict[str, Any]]:
    """Return each term's columns by name."""
    if not terms:
        return {}
    from formulaic import Formula
    from formulaic.parser.types import Factor
    from formulaic.parser.types import Term as Product

    used = {name: values[name] for term in terms for name in term}
    frame = pd.DataFrame({k: v for k, v in used.items() if v.ndim == 1}, index=range(n_rows))
    # With the intercept in, each category leaves out its first level.
    products = [Product([Factor("1", eval_method="literal")])]
    products += [Product([Factor(name, eval_method="lookup") for name in term]) for term in terms]
    matrix = Formula(products).get_model_matrix(
        frame, context=used, output="numpy", na_action="ignore"
    )
    spec, array = matrix.model_spec, np.asarray(matrix, dtype=float)
    names = spec.column_names
    return {
        frozenset(factor.expr for factor in term.factors): {names[j]: array[:, j] for j in columns}
        for term, columns in spec.term_indices.items()
    }


def _too_wide(what: str) -> DataError:
    return DataError(
        f"The covariates {what}; the limits are {MAX_COLUMNS:,} columns and {MAX_CELLS:,} cells. "
        "Merge rare categories, or leave out interactions: the learner finds them by itself."
    )


def poly(x: Any, degree: int = 1, raw: bool = False) -> Floats:
    """Return polynomials of x, orthogonal unless `raw`."""
    from formulaic.transforms import poly

    return np.asarray(poly(np.asarray(x, dtype=float), _degree(degree), raw=raw))


def bs(x: Any, df: int | None = None, knots: Any = None, degree: int = 3) -> Floats:
    """Return B-splines of x, as R's bs() does."""
    from formulaic.transforms import basis_spline

    options = {"df": df and _degree(df), "knots": knots, "degree": _degree(degree)}
    return np.column_stack(list(basis_spline(np.asarray(x, dtype=float), **options).values()))


def ns(x: Any, df: int = 1, knots: Any = None) -> Floats:
    """Return natural cubic splines of x. With a constant, they span what R's ns() does."""
    from formulaic.transforms import TRANSFORMS

    x = np.asarray(x, dtype=float)
    if knots is None:
        knots = np.quantile(x, np.linspace(0, 1, _degree(df) + 1)[1:-1])
    inner = [knot for knot in np.unique(knots) if x.min() < knot < x.max()]
    return np.column_stack(list(TRANSFORMS["cr"](x, knots=inner).values())[1:]) if inner else x


def _degree(value: Any) -> int:
    if value not in range(1, MAX_DEGREE + 1):
        raise ValueError(f"a degree or df must be a whole number from 1 to {MAX_DEGREE}")
    return int(value)
