"""From a formula and data to a Design."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from dmlcont.design.design import Design
from dmlcont.design.options import whole_number


def caller_context(depth: int) -> Mapping[str, Any]:
    """Return the variables of the function `depth` calls above the one that calls this."""
    frame = sys._getframe(depth + 1)
    return {**frame.f_globals, **frame.f_locals}


def build_design(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    folds: Any = 5,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> Design:
    """Evaluate a formula on the complete rows of the data."""
    from formulaic import model_matrix

    frame = pd.DataFrame(data).dropna()
    left, right = formula.split("~")
    dose_part, _, rest = right.partition("|")

    def matrix(part: str) -> pd.DataFrame:
        return model_matrix(part or "1", frame, context=dict(context or {})).iloc[:, 1:]

    def column(value: Any) -> Any:
        return np.asarray(frame[value] if isinstance(value, str) else value)

    outcome, dose = matrix(left), matrix(dose_part)
    first, *removed = (name.strip() for name in rest.split("-"))
    if first == ".":
        named = [v for v in (weights, cluster, folds) if isinstance(v, str)]
        taken = [*outcome.columns, *dose.columns, *named, "Unnamed: 0"]
        others = frame.drop(columns=removed).drop(columns=taken, errors="ignore")
        covariates = pd.get_dummies(others, drop_first=True)
    else:
        covariates = matrix(rest.strip())
    share = np.ones(len(frame)) if weights is None else column(weights).astype(float)
    return Design(
        formula=formula,
        outcome_name=outcome.columns[0],
        treatments=tuple(dose.columns),
        covariate_names=tuple(covariates.columns),
        outcome=np.array(outcome, dtype=float)[:, 0],
        dose=np.array(dose, dtype=float),
        covariates=np.array(covariates, dtype=float, order="C"),
        weights=share / share.mean(),
        weighted=weights is not None,
        cluster=None if cluster is None else pd.factorize(column(cluster))[0],
        folds=whole_number("folds", folds, 1)
        if isinstance(folds, int | float)
        else pd.factorize(column(folds), sort=True)[0],
        rows=frame.copy,
        n_dropped=0,
        notes=(),
    )
