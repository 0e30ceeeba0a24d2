"""Polynomials and splines, with R's columns. This is the only file that uses formulaic."""

from itertools import product
from typing import Any

import numpy as np

from dmlcont.arrays import Floats

MAX_DEGREE = 100


def poly(x: Any, *more: Any, degree: Any = 1, raw: bool = False) -> Floats:
    """Return polynomials of one or more variables, orthogonal unless `raw`."""
    from formulaic.transforms import poly

    if more and np.ndim(more[0]) == 0:  # poly(x, 2), or poly(x, 2, True)
        degree, raw, more = more[0], more[1] if len(more) > 1 else raw, ()
    if any(np.ndim(other) == 0 for other in more):
        raise ValueError("with several variables, name the degree, as in poly(x, z, degree=2)")
    degree, variables = _degree(degree), np.column_stack([_numbers(v) for v in (x, *more)]).T
    if (degree + 1) ** len(variables) > 10**5:
        raise ValueError("it has too many columns; use fewer variables, or a lower degree")
    blocks = []
    for values in variables:
        if not raw and degree >= (count := len(np.unique(values))):
            raise ValueError(f"the degree must be below the number of distinct values, {count}")
        blocks.append([1.0, *np.asarray(poly(values, degree, raw=raw)).T])
    columns = []
    for powers in product(range(degree + 1), repeat=len(blocks)):
        if 0 < sum(powers) <= degree:
            chosen = [block[power] for block, power in zip(blocks, powers[::-1], strict=True)]
            columns.append(np.prod(np.broadcast_arrays(*chosen), axis=0))
    return np.column_stack(columns)


def bs(
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    intercept: bool = False,
    Boundary_knots: Any = None,
) -> Floats:
    """Return B-splines of x."""
    from formulaic.transforms import basis_spline

    x, degree = _numbers(x), _degree(degree)
    count = _degree(df) - degree - bool(intercept) if df else 0
    low, inner, high = _knots(x, knots, count, Boundary_knots)
    basis = basis_spline(
        x,
        knots=list(inner),
        degree=degree,
        include_intercept=bool(intercept),
        lower_bound=low,
        upper_bound=high,
        extrapolation="extend",
    )
    return np.column_stack(list(basis.values()))


def ns(
    x: Any, df: Any = 1, knots: Any = None, intercept: bool = False, Boundary_knots: Any = None
) -> Floats:
    """Return natural cubic splines of x: the B-splines that do not bend at the boundary."""
    from scipy.interpolate import BSpline

    x = _numbers(x)
    low, inner, high = _knots(x, knots, _degree(df or 1) - 1 - bool(intercept), Boundary_knots)
    if low == high:
        return x
    sequence = np.concatenate([[low] * 4, inner[(low < inner) & (inner < high)], [high] * 4])
    splines = BSpline(sequence, np.eye(len(sequence) - 4)[:, not intercept :], 3)
    ends, inside = np.array([low, high]), np.clip(x, low, high)
    beyond = (x - inside)[:, None] * splines(ends, nu=1)[(x > high).astype(int)]
    straight = np.linalg.qr(splines(ends, nu=2).T, mode="complete")[0][:, 2:]
    return (splines(inside) + beyond) @ straight


def cr(x: Any, df: int) -> Floats:
    """Return natural cubic splines in formulaic's basis, whose df counts the constant."""
    from formulaic.transforms import TRANSFORMS

    x = _numbers(x)
    low, knots, high = _knots(x, None, _degree(df - 1) - 1, None)
    inner = [knot for knot in np.unique(knots) if low < knot < high]
    return np.column_stack(list(TRANSFORMS["cr"](x, knots=inner).values())[1:]) if inner else x


def _knots(x: Floats, knots: Any, count: int, boundary: Any) -> tuple[float, Floats, float]:
    """Return the lower end, the inner knots in order, and the upper end."""
    low, high = (x.min(), x.max()) if boundary is None else np.sort(_numbers(boundary))
    if knots is None:
        levels = np.linspace(0, 1, max(count, 0) + 2)[1:-1]
        knots = np.quantile(x[(low <= x) & (x <= high)], levels)
    if np.size(knots) > MAX_DEGREE:
        raise ValueError(f"it has {np.size(knots):,} knots, and the limit is {MAX_DEGREE}")
    return low, np.sort(np.ravel(_numbers(knots))), high


def _numbers(values: Any) -> Floats:
    return np.asarray(values, dtype=float)


def _degree(value: Any) -> int:
    if value not in range(1, MAX_DEGREE + 1):
        raise ValueError(f"a degree or df must be a whole number from 1 to {MAX_DEGREE}")
    return int(value)
