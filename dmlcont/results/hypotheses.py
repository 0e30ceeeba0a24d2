"""Tests of linear hypotheses Rβ = q: reading them, and answering as statsmodels does."""

import ast
import re
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from dmlcont.arrays import Bools, Floats
from dmlcont.errors import Caution, warn_of
from dmlcont.inference import ROUNDING_ERROR, Moments, combine_moments, correlation_of, t_scores
from dmlcont.inference.moments import wald_p_value
from dmlcont.language import say
from dmlcont.results.view import View

# A variance this small, as a share of the largest, is mostly rounding error.
_RANK_TOLERANCE = 1e-11


class _TTest(ContrastResults):
    """statsmodels' result, whose frame names the statistic both z and t, whatever the limits."""

    in_logs: Any = False  # the rows that are tested by their logs

    def conf_int(self, alpha: float = 0.05) -> Floats:
        limits = super().conf_int(alpha)
        effect = np.reshape(self.effect, (-1, 1))
        with np.errstate(all="ignore"):
            of_logs = effect * np.exp(limits / effect - 1)
        return np.where(np.reshape(self.in_logs, (-1, 1)), np.sort(of_logs), limits)

    def summary_frame(self, xname: Any = None, alpha: float = 0.05) -> pd.DataFrame:
        frame = super().summary_frame(xname, alpha)
        own, other = "tz" if "t" in frame else "zt"
        return frame.assign(**{other: frame[own], f"P>|{other}|": frame[f"P>|{own}|"]})


def t_test(view: View, hypotheses: Any) -> ContrastResults:
    """Test each restriction on its own."""
    view.require_errors("t_test")
    matrix, targets = read_restrictions(hypotheses, view.labels)
    combined = combine_moments(view.moments, matrix)
    in_logs = _are_of_logs(view, matrix, targets)
    scores = t_scores(_gaps(combined, targets, in_logs), combined.errors)
    found = {"effect": combined.values, "sd": combined.errors}
    if np.isinf(view.moments.df).all():
        test = _TTest(**found, statistic=scores, distribution="norm")
    else:
        test = _TTest(**found, t=scores, df_denom=combined.df)
    test.in_logs = in_logs
    return test


def wald_test(view: View, hypotheses: Any) -> ContrastResults:
    """Test all the restrictions together."""
    view.require_errors("wald_test")
    matrix, targets = read_restrictions(hypotheses, view.labels)
    unknown = np.isnan(view.moments.values + view.errors) & matrix.any(axis=0)
    if unknown.any():
        raise ValueError(
            f"There is no estimate at {'; '.join(np.array(view.labels)[unknown])}, or no standard "
            "error. Leave those doses out of the hypotheses."
        )
    _check_consistent(matrix, targets)

    # On the correlation scale the rank does not depend on units, or on how a row is scaled.
    combined = combine_moments(view.moments, matrix)
    variances = np.diag(combined.covariance)
    varies = variances > 0
    if not varies.any():
        raise ValueError("The hypotheses have no sampling variance, so they cannot be tested.")
    gaps = _gaps(combined, targets, _are_of_logs(view, matrix, targets))
    z = gaps[varies] / np.sqrt(variances[varies])
    eigenvalues, vectors = np.linalg.eigh(correlation_of(combined.covariance))
    kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    rank = int(kept.sum())
    if rank < varies.sum():
        note = Caution.of(
            "redundant_restrictions",
            f"The covariance of the {len(matrix)} restrictions has rank {rank}, so only {rank} "
            "combinations of them are tested. Some restrictions repeat others, or there are more "
            "doses than the data can tell apart, which makes the p-value unreliable.",
            f"Test fewer restrictions, or use {say('band')}.",
            n_restrictions=len(matrix),
            rank=rank,
        )
        warn_of([note], stacklevel=3)
    statistic = float(np.sum((z @ vectors[:, kept]) ** 2 / eigenvalues[kept]))
    if gaps[~varies].any():  # what is known without error breaks a restriction
        statistic = np.inf
    found = ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")
    clustered = view.info.n_clusters is not None
    found.pvalue = np.float64(wald_p_value(statistic, rank, combined.df[varies], clustered))
    return found


def _are_of_logs(view: View, matrix: Floats, targets: Floats) -> Bools:
    """Mark the restrictions that set one estimate that is held in logs to a positive value."""
    single = np.count_nonzero(matrix, axis=1) == 1
    return single & (matrix.sum(axis=1) * targets > 0) & view.quantity.in_logs


def _gaps(combined: Moments, targets: Floats, in_logs: Bools) -> Floats:
    """Return Rβ − q; or Rβ·log(Rβ/q), whose t is that of the log.

    Rounding error is no gap where Rβ has no variance.
    """
    gaps, values = combined.values - targets, combined.values[in_logs]
    gaps[in_logs] = values * np.log(values / targets[in_logs])
    return np.where(
        (combined.errors == 0) & (np.abs(gaps) <= ROUNDING_ERROR * np.abs(targets)), 0, gaps
    )


def _check_consistent(matrix: Floats, targets: Floats) -> None:
    """Refuse restrictions that no curve meets, which a generalised inverse would average."""
    lengths = np.linalg.norm(matrix, axis=1)
    rows, goals = matrix / lengths[:, None], targets / lengths
    nearest = rows @ np.linalg.lstsq(rows, goals, rcond=None)[0]
    if np.abs(nearest - goals).max() > 1e-8 * np.abs(goals).max():
        raise ValueError("The hypotheses contradict one another: no curve meets them all.")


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
