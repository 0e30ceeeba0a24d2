"""Read linear restrictions Rβ = q from a matrix, a pair (R, q), or equations in dose labels."""

import ast
import re
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.arrays import Floats


def read_restrictions(given: Any, labels: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Give R and q, or say how to write them."""
    if isinstance(given, str):
        given = [given]
    try:
        if isinstance(given, list | tuple) and all(isinstance(item, str) for item in given):
            given = _parse(", ".join(given), labels)
        matrix, targets = given if isinstance(given, tuple) else (given, 0)
        matrix = np.atleast_2d(np.asarray(_align(matrix, labels), dtype=float))
        targets = np.broadcast_to(np.asarray(targets, dtype=float).ravel(), len(matrix))
    except (OverflowError, RecursionError, SyntaxError, TypeError, ValueError) as error:
        raise ValueError(f"The hypotheses cannot be read. {_usage(labels)}") from error
    if matrix.ndim != 2 or matrix.shape[1] != len(labels) or len(matrix) == 0:
        raise ValueError(f"R has shape {matrix.shape}. {_usage(labels)}")
    if not (np.isfinite(matrix).all() and np.isfinite(targets).all() and matrix.any(axis=1).all()):
        raise ValueError("R and q must be finite, and every row of R must involve some dose.")
    return matrix, targets


def _align(matrix: Any, labels: tuple[str, ...]) -> Any:
    """Read a frame or series that is labelled by dose by its labels, not by position."""
    frame = matrix.to_frame().T if isinstance(matrix, pd.Series) else matrix
    if not isinstance(frame, pd.DataFrame) or frame.columns.inferred_type != "string":
        return matrix
    if unknown := [name for name in frame.columns if name not in labels]:
        raise ValueError(f"{unknown[0]!r} is not a dose of the grid.")
    return frame.reindex(columns=list(labels), fill_value=0)


def _parse(text: str, labels: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Read equations. formulaic's parser misreads ``a = b = c``, and refuses ``a = -1e-3``."""
    # Labels hold "=", "," and "-", so they become plain names before the text is split.
    names = {label: f"_dose_{i}" for i, label in enumerate(labels)}
    any_label = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    plain = re.sub(rf"`?(?<![\w.])({any_label})(?![\w.])`?", lambda m: names[m[1]], text)

    # A linear expression is a vector: a coefficient for each dose, and last the constant.
    basis = dict(zip([*names.values(), "1"], np.eye(len(labels) + 1), strict=True))
    rows = []
    for equation in plain.split(","):
        sides = equation.split("=") if "=" in equation else [equation, "0"]
        forms = [_linear_form(ast.parse(side.strip(), mode="eval").body, basis) for side in sides]
        rows += [left - right for left, right in pairwise(forms)]
    return np.array(rows)[:, :-1], -np.array(rows)[:, -1]


def _linear_form(node: ast.expr, basis: dict[str, Floats]) -> Floats:
    match node:
        case ast.Name(name) if name in basis:
            return basis[name]
        case ast.Constant(int() | float() as number):
            return float(number) * basis["1"]
        case ast.UnaryOp(ast.UAdd() | ast.USub() as sign, operand):
            return _linear_form(operand, basis) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(first, operator, second):
            left, right = _linear_form(first, basis), _linear_form(second, basis)
            match operator:
                case ast.Add():
                    return left + right
                case ast.Sub():
                    return left - right
                case ast.Mult() if not left[:-1].any():
                    return left[-1] * right
                case ast.Mult() if not right[:-1].any():
                    return left * right[-1]
                case ast.Div() if right[-1] and not right[:-1].any():
                    return left / right[-1]
    raise ValueError("A term is not a dose of the grid, or is not linear.")


def _usage(labels: tuple[str, ...]) -> str:
    example = f"{labels[-1]} - {labels[0]} = 0" if len(labels) > 1 else f"{labels[0]} = 0"
    return (
        f"Give a matrix R with {len(labels)} columns, one for each dose; a tuple (R, q); or "
        f"linear equations in the labels of `params`, such as {example!r}."
    )
