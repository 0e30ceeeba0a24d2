"""The Python side of the R package: builds the frame, and answers in lists and dicts.

Those are what every version of reticulate converts, whatever the versions of pandas and NumPy.
"""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import dmlcont

Plain = dict[str, Any]

ROW = "(row)"


def answer(name: str, *arguments: Any) -> Plain:
    """Run one of the requests below, and return its value or error with its warnings."""
    requests: dict[str, Callable[..., Plain]] = {
        "fit": _fit,
        "describe": _describe,
        "test_flat": _test_flat,
    }
    reply: Plain
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dmlcont.DMLWarning)
        try:
            reply = {"value": requests[name](*arguments)}
        except Exception as error:
            bad_data = isinstance(error, dmlcont.DataError)
            reply = {"error": str(error) or repr(error), "bad_data": bad_data}
    return reply | {"warnings": [str(warning.message) for warning in caught]}


def _fit(
    formula: str, columns: list[Plain], grid: Plain | None, known: Callable | None, options: Plain
) -> Plain:
    data = pd.DataFrame({column["name"]: _unpack(column) for column in columns})
    if grid is not None:
        options["grid"] = pd.DataFrame(grid["doses"]) if grid["points"] else grid["doses"]
    if known is not None:
        data[ROW] = np.arange(len(data)) + 1
        options["density"] = lambda dose, rows: np.array(
            known(np.ravel(dose).tolist(), rows[ROW].tolist()), dtype=float
        )
    # Threads, because a pool of processes can hang inside R.
    with joblib.parallel_config(backend="threading"):
        fit = dmlcont.dml(formula, data, **options)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.json")
        fit.save(path)
        saved = path.read_text(encoding="utf-8")
    return {
        "saved": saved,
        "curve": _tables(fit, 0.05) | {"conventional": _tables(fit.conventional, 0.05)},
        "glance": _pack(fit.glance()),
        "diagnostics": _pack(fit.diagnostics),
        "sensitivity": _pack(fit.bandwidth_sensitivity()),
    }


def _describe(saved: str, view: Plain, alpha: float) -> Plain:
    estimates = _load(saved)
    if view["kind"] == "slope":
        estimates = estimates.partial_effects(view["treatment"])
    elif view["kind"] == "contrast":
        estimates = estimates.contrast(view["reference"])
    conventional = _tables(estimates.conventional, alpha)
    if view.get("conventional"):
        return conventional
    return _tables(estimates, alpha) | {"conventional": conventional}


def _test_flat(saved: str) -> Plain:
    test = _load(saved).test_flat()
    return {"statistic": float(test.statistic), "pvalue": float(test.pvalue)}


def _load(saved: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.json")
        path.write_text(saved, encoding="utf-8")
        return dmlcont.load(path)


def _tables(estimates: Any, alpha: float) -> Plain:
    band = estimates.conf_int(alpha, uniform=True).set_axis(["low", "high"], axis=1)
    return {
        "table": _pack(estimates.tidy(alpha)),
        "covariance": estimates.cov_params().to_numpy().ravel().tolist(),
        "uniform": _pack(band),
        "grid": _pack(estimates.grid),
        "bandwidth": _pack(estimates.bandwidth),
        "text": estimates.summary(alpha).as_text(),
    }


def _unpack(column: Plain) -> Any:
    values = np.frombuffer(bytes(column["bytes"]), dtype=float)
    if column["kind"] == "double":
        return values
    if column["kind"] in ("logical", "integer"):
        return pd.array(values, dtype="boolean" if column["kind"] == "logical" else "Int64")
    codes = np.nan_to_num(values).astype(int) - 1
    categories = pd.Categorical.from_codes(codes, column["labels"])
    return categories if column["kind"] == "factor" else categories.astype(object)


def _pack(frame: pd.DataFrame) -> Plain:
    def cell(value: Any) -> Any:
        if pd.isna(value):
            return float("nan")
        # R's integers have 32 bits.
        return float(value) if isinstance(value, int) and abs(value) >= 2**31 else value

    return {str(name): [cell(value) for value in frame[name].tolist()] for name in frame}
