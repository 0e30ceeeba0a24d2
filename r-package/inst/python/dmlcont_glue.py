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
from dmlcont.data.rounding import without_rounding
from dmlcont.data.rows import LEFT_OUT
from dmlcont.estimands.rule.columns import PlainColumns
from dmlcont.estimands.shift import reading
from dmlcont.estimands.shift.digest import digest
from dmlcont.language import speaking_r
from dmlcont.remedies import as_typed
from dmlcont.results.estimates import Summarised
from dmlcont.results.hypotheses import read_restrictions

Plain = dict[str, Any]

ROW = "(row)"


def answer(name: str, *arguments: Any) -> Plain:
    """Run one of the requests below, and return its value or error with its warnings."""
    requests: dict[str, Callable[..., Any]] = {
        "fit": _fit,
        "describe": _describe,
        "describe_bounds": lambda saved, view, alpha: _bounds_tables(_rebuild(saved, view), alpha),
        "predict": _predict,
        "assign": _assign,
        "latex": _latex,
        "methods": lambda saved: _load(saved).describe_methods(),
        "test": _test,
        "wald": _wald,
        "anderson_rubin": lambda saved, alpha: _pack(_load(saved).anderson_rubin(alpha)),
        "best_dose": _best_dose,
        "bounds": _bounds,
        "compare": _compare,
        "pool": _pool,
        "smoothed": lambda saved: _whole(_load(saved).smoothed()),
    }
    reply: Plain
    with warnings.catch_warnings(record=True) as caught, speaking_r():
        warnings.simplefilter("always", dmlcont.DMLWarning)
        try:
            reply = {"value": requests[name](*arguments)}
        except Exception as error:
            if isinstance(error, AttributeError) and isinstance(error.obj, Summarised):
                error = ValueError(f"This kind of result has no {error.name}.")
            bad_data = isinstance(error, dmlcont.DataError)
            reply = {"error": str(error) or repr(error), "bad_data": bad_data}
    return reply | {"warnings": [str(warning.message) for warning in caught]}


def _fit(
    entry: str,
    formula: str,
    columns: list[Plain],
    grid: Plain | None,
    known: Callable | None,
    options: Plain,
    left_out: Plain | None,
    typed: Plain,
) -> Plain:
    data = pd.DataFrame({column["name"]: _unpack(column) for column in columns})
    if left_out is not None:
        data[LEFT_OUT] = _unpack(left_out)
    if grid is not None:
        options["grid"] = pd.DataFrame(grid["doses"]) if grid["points"] else grid["doses"]
    if known is not None:
        data[ROW] = np.arange(len(data)) + 1
        options["density"] = lambda dose, rows: np.array(
            known(np.ravel(dose).tolist(), rows[ROW].tolist()), dtype=float
        )
    if "shifts" in options:
        options["shifts"] = _shifts(options["shifts"])
    if on := options.get("on"):
        plain = {column["name"]: pd.Series(_unpack(column)) for column in on["columns"]}
        options["on"] = PlainColumns(plain, on["categorical"], on["on"])
    # Threads, because a pool of processes can hang inside R.
    with (
        joblib.parallel_config(backend="threading"),
        speaking_r(typed["terms"]),
        as_typed(typed["arguments"]),
    ):
        return _whole(getattr(dmlcont, entry)(formula, data, **options))


def _shifts(given: Plain) -> reading.EvaluatedElsewhere:
    """Let the estimand call R's shifts, and the dose's term, on the rows that it keeps."""

    def send(values: Any) -> bytearray:
        return bytearray(np.asarray(values, dtype=float).tobytes())

    def take(raw: Any) -> Any:
        return np.frombuffer(bytes(raw), dtype=float)

    def request(kept: Any) -> reading.Request:
        rows, order = send(np.flatnonzero(kept) + 1), send(reading.shuffled(kept.sum()) + 1)

        def policy(shift: Plain) -> reading.Policy:
            def apply(values: Any, shuffling: Any) -> Any:
                reply = shift["apply"](rows, send(values), list(shuffling), order)
                if "error" in reply:
                    raise dmlcont.DataError(reply["error"])
                return take(reply["bytes"])

            reads = tuple(shift["reads"]) if shift["text"] else None
            code = digest(shift["code"]) if shift["code"] else ""
            return reading.Policy(shift["name"], shift["text"], reads, apply, code)

        reading.check_names(shift["name"] for shift in given["policies"])
        return reading.Request(
            policies=tuple(map(policy, given["policies"])),
            column=given["column"],
            values=without_rounding(take(given["values"])[kept]),
            term=None if given["term"] is None else lambda new: take(given["term"](send(new))),
            **{role: tuple(given[role]) for role in ("outcome", "adjusted", "others")},
        )

    return reading.EvaluatedElsewhere(request)


def _whole(fit: Any) -> Plain:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.json")
        fit.save(path)
        saved = path.read_text(encoding="utf-8")
    whole = {
        "saved": saved,
        "glance": _pack(fit.glance()),
        "diagnostics": _pack(fit.diagnostics),
        "groups": [_whole(group) for group in fit.groups.values()],
    }
    if isinstance(fit, dmlcont.BoundsResults):
        return whole | {"bounds": _bounds_tables(fit, 0.05), "selection": _whole(fit.selection)}
    return whole | {
        "is_did": isinstance(fit, dmlcont.DiDResults),
        "is_shift": isinstance(fit, dmlcont.ShiftResults),
        "rule": _rule(fit) if isinstance(fit, dmlcont.RuleResults) else None,
        "curve": _tables(fit, 0.05) | {"conventional": _tables(fit.conventional, 0.05)},
        "balance": _if_held(lambda: fit.balance),
        "sensitivity": _if_held(lambda: fit.bandwidth_sensitivity()),
    }


def _bounds_tables(bounds: Any, alpha: float) -> Plain:
    return {
        "about": {"name": bounds._view.name},
        "table": _pack(bounds.tidy(alpha)),
        "grid": _pack(bounds.grid),
        "text": bounds.summary(alpha).as_text(),
    }


def _rule(fit: Any) -> Plain:
    view = fit._view
    return {
        "leaves": _pack(fit.leaves),
        "nodes": _pack(view.findings.rule.layout(view.info.treatments[0])),
        "asks": view.findings.rule.asks,
        "verdict": view.verdict(0.05),
    }


def _assign(saved: str, columns: list[Plain], n_rows: int) -> bytearray:
    given = {column["name"]: _unpack(column) for column in columns}
    doses = _load(saved).assign(pd.DataFrame(given, index=range(n_rows)))
    return bytearray(doses.to_numpy().tobytes())


def _if_held(frame: Callable[[], pd.DataFrame]) -> Plain | None:
    try:
        return _pack(frame())
    except (AttributeError, ValueError):  # as for a shift's or a smoothed curve's bandwidths
        return None


def _rebuild(saved: str, view: Plain) -> Any:
    """Follow the steps from a saved fit to some of its estimates."""
    fit = _load(saved)
    steps = {
        "curve": lambda: fit,
        "slope": lambda: fit.partial_effects(view.get("treatment"), kind=view.get("slope", "dydx")),
        "contrast": lambda: fit.contrast(
            view.get("reference"),
            **({"ratio": view["ratio"]} if view.get("ratio", False) is not False else {}),
        ),
        "average": lambda: fit.average_effect(),
        "least squares": lambda: fit.least_squares(),
        "difference": lambda: fit.group_differences(
            view.get("reference"), of=view.get("of", "curve")
        ),
        "overall": lambda: fit.overall(),
        "event": lambda: fit.event_study(view.get("dose"), slope=view["slope"]),
    }
    estimates = steps[view["kind"]]()
    return estimates.conventional if view.get("conventional") else estimates


def _describe(saved: str, view: Plain, alpha: float) -> Plain:
    estimates = _rebuild(saved, view)
    also = (
        {} if view.get("conventional") else {"conventional": _tables(estimates.conventional, alpha)}
    )
    return _tables(estimates, alpha) | also


def _predict(recipe: Plain, doses: Plain, alpha: float) -> Plain:
    """Return a row for each dose given, even if it is given twice."""
    points = pd.DataFrame(doses) + 0.0
    position = points.groupby(list(points), sort=False).ngroup()
    return _pack(_rebuild(**recipe).predict(points.drop_duplicates()).tidy(alpha).iloc[position])


def _latex(recipe: Plain, alpha: float) -> str:
    return _rebuild(**recipe).summary(alpha).as_latex()


def _test(saved: str, name: str) -> Plain:
    test = getattr(_load(saved), name)()
    return {
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "reliable": test.reliable,
        "in_logs": test.shape.endswith("in logs"),
    }


def _wald(recipe: Plain, hypotheses: list, targets: list | None) -> Plain | None:
    """Test the hypotheses. If they cannot be read, R says how to write them."""
    estimates = _rebuild(**recipe)
    given = hypotheses if targets is None else (hypotheses, targets)
    try:
        restrictions = read_restrictions(given, tuple(estimates.params.index))
    except ValueError:
        return None
    test = estimates.wald_test(restrictions)
    return {"statistic": float(test.statistic), "pvalue": float(test.pvalue), "df": test.df_denom}


def _best_dose(saved: str, cost: Any, minimize: Any, alpha: float) -> Plain:
    return _pack(_load(saved).best_dose(cost=cost, minimize=minimize, alpha=alpha))


def _bounds(recipe: Plain, like: Plain | None, options: Plain) -> Plain:
    bounds = _rebuild(**recipe).confounding_bounds(like=like and _rebuild(**like), **options)
    return {"table": _pack(bounds), **bounds.attrs}


def _compare(
    recipes: list[Plain], titles: list[str], caption: str | None, label: str | None
) -> Plain:
    table = dmlcont.compare(
        {title: _rebuild(**recipe) for title, recipe in zip(titles, recipes, strict=True)}
    )
    return {
        "text": table.as_text(),
        "html": table.as_html(),
        "latex": table.as_latex(caption, label),
        "csv": table.as_csv(),
        "table": _pack(table.tidy()),
    }


def _pool(saved: list[str] | str) -> Plain:
    return _whole(dmlcont.pool(map(_load, [saved] if isinstance(saved, str) else saved)))


def _load(saved: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fit.json")
        path.write_text(saved, encoding="utf-8")
        return dmlcont.load(path)


def _tables(estimates: Any, alpha: float) -> Plain:
    band = estimates.conf_int(alpha, uniform=True).set_axis(["low", "high"], axis=1)
    view = estimates._view
    return {
        "about": {
            "name": view.name,
            "has_no_axis": not view.index.axes,
            "scale": view.scale,
            "is_level": view.is_level,
            "bases": [base for _, base in view.base_rows()] or None,
        },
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
    if column["kind"] == "date":
        return pd.to_datetime(values, unit="s")
    codes = np.nan_to_num(values).astype(int) - 1
    categories = pd.Categorical.from_codes(codes, column["labels"], column["kind"] == "ordered")
    return categories.astype(object) if column["kind"] == "character" else categories


def _pack(frame: pd.DataFrame) -> Plain:
    def cell(value: Any) -> Any:
        if pd.isna(value):
            return float("nan")
        # R's integers have 32 bits.
        return float(value) if isinstance(value, int) and abs(value) >= 2**31 else value

    return {str(name): [cell(value) for value in frame[name].tolist()] for name in frame}
