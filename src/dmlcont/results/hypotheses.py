"""Linear hypotheses Rβ = q, written and answered as in statsmodels."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.utils.constraints import LinearConstraints
from statsmodels.stats.contrast import ContrastResults

from dmlcont.arrays import Floats
from dmlcont.errors import DMLWarning
from dmlcont.inference.findings import Moments
from dmlcont.results.intervals import correlation_of, z_scores
from dmlcont.results.quantity import Quantity

# A variance this small, as a share of the largest, is mostly rounding error.
_RANK_TOLERANCE = 1e-11


def t_test(quantity: Quantity, hypotheses: Any) -> ContrastResults:
    """Test each restriction on its own."""
    quantity.require_errors("t_test")
    matrix, targets = _read(hypotheses, quantity.labels)
    combined = _combine(quantity.moments, matrix)
    errors = np.sqrt(np.maximum(np.diag(combined.covariance), 0))
    return ContrastResults(
        effect=combined.values,
        sd=errors,
        statistic=z_scores(combined.values - targets, errors),
        distribution="norm",
    )


def wald_test(quantity: Quantity, hypotheses: Any) -> ContrastResults:
    """Test all the restrictions together."""
    quantity.require_errors("wald_test")
    matrix, targets = _read(hypotheses, quantity.labels)
    unknown = np.isnan(quantity.moments.values + quantity.errors) & matrix.any(axis=0)
    if unknown.any():
        raise ValueError(
            f"There is no estimate at {'; '.join(np.array(quantity.labels)[unknown])}. "
            "Leave those doses out of the hypotheses."
        )
    _check_consistent(matrix, targets)

    # On the correlation scale the rank does not depend on units, or on how a row is scaled.
    combined = _combine(quantity.moments, matrix)
    variances = np.diag(combined.covariance)
    varies = variances > 0
    if not varies.any():
        raise ValueError("The hypotheses have no sampling variance, so they cannot be tested.")
    z = (combined.values - targets)[varies] / np.sqrt(variances[varies])
    eigenvalues, vectors = np.linalg.eigh(correlation_of(combined.covariance))
    kept = eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]
    rank = int(kept.sum())
    if rank < len(matrix):
        warnings.warn(
            f"The covariance of the {len(matrix)} restrictions has rank {rank}, so only {rank} "
            "combinations of them are tested. Some restrictions repeat others, or there are more "
            "doses than the data can tell apart, which makes the p-value unreliable. Test fewer "
            "restrictions, or use test_flat() or conf_int(uniform=True).",
            DMLWarning,
            stacklevel=3,
        )
    statistic = float(np.sum((z @ vectors[:, kept]) ** 2 / eigenvalues[kept]))
    return ContrastResults(statistic=statistic, df_denom=rank, distribution="chi2")


def _combine(moments: Moments, matrix: Floats) -> Moments:
    """Give Rβ and its covariance. A NaN reaches only the restrictions that use its dose."""
    absent = np.isnan(moments.values + np.diag(moments.covariance))
    present = matrix[:, ~absent]
    values = present @ moments.values[~absent]
    covariance = present @ moments.covariance[np.ix_(~absent, ~absent)] @ present.T
    spoilt = matrix[:, absent].any(axis=1)
    values[spoilt] = covariance[spoilt] = covariance[:, spoilt] = np.nan
    return Moments(values, covariance)


def _check_consistent(matrix: Floats, targets: Floats) -> None:
    """Refuse restrictions that no curve meets, which a generalised inverse would average."""
    lengths = np.linalg.norm(matrix, axis=1)
    rows, goals = matrix / lengths[:, None], targets / lengths
    nearest = rows @ np.linalg.lstsq(rows, goals, rcond=None)[0]
    if np.abs(nearest - goals).max() > 1e-8 * np.abs(goals).max():
        raise ValueError("The hypotheses contradict one another: no curve meets them all.")


def _read(hypotheses: Any, labels: tuple[str, ...]) -> tuple[Floats, Floats]:
    """Give R and q from a matrix, a pair (R, q), or text."""
    if isinstance(hypotheses, str):
        hypotheses = [hypotheses]
    try:
        if isinstance(hypotheses, list | tuple) and all(isinstance(h, str) for h in hypotheses):
            matrix, targets = _parse(", ".join(hypotheses), labels)
        elif isinstance(hypotheses, tuple):
            matrix, targets = hypotheses
        else:
            matrix, targets = hypotheses, 0
        matrix = np.atleast_2d(np.asarray(_align(matrix, labels), dtype=float))
        targets = np.broadcast_to(np.asarray(targets, dtype=float).ravel(), len(matrix))
    except (FormulaicError, KeyError, RuntimeError, SyntaxError, TypeError, ValueError) as error:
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
        raise KeyError(unknown[0])
    return frame.reindex(columns=list(labels), fill_value=0)


def _parse(text: str, labels: tuple[str, ...]) -> tuple[Floats, Floats]:
    # Labels hold "=", "," and "-", which mean something to the parser: swap them for plain names.
    names = {label: f"_dose_{i}" for i, label in enumerate(labels)}
    any_label = "|".join(map(re.escape, sorted(labels, key=len, reverse=True)))
    plain = re.sub(rf"`?(?<![\w.])({any_label})(?![\w.])`?", lambda m: names[m[1]], text)
    parsed = LinearConstraints.from_spec(plain, list(names.values()))
    return parsed.constraint_matrix, parsed.constraint_values


def _usage(labels: tuple[str, ...]) -> str:
    example = f"{labels[-1]} - {labels[0]} = 0" if len(labels) > 1 else f"{labels[0]} = 0"
    return (
        f"Give a matrix R with {len(labels)} columns, one for each dose; a tuple (R, q); or text "
        f"that uses the labels of `params`, such as {example!r}."
    )
