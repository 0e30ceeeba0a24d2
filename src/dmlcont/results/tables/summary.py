"""What a summary says: how the fit was made, the estimates, and the notes."""

from collections.abc import Callable
from itertools import zip_longest

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.results.intervals import flat_test, limits, p_values, z_scores
from dmlcont.results.labels import dose_texts
from dmlcont.results.quantity import Quantity
from dmlcont.results.tables.precision import level, number_format, three_digits
from dmlcont.results.tables.render import EstimatesTable, Report, SettingsTable

UNRELIABLE = "†"

_LONGEST_LABEL = 20
_METHODS = {"dml": "DML", "sdml": "Simulated DML", "regression": "Regression", "ipw": "IPW"}


def summarise(quantity: Quantity, alpha: float) -> Report:
    """Build the summary."""
    title = quantity.name
    if quantity.kind == "curve":
        title = f"Dose-response curve of {quantity.info.outcome}"
    sides = zip_longest(_about_data(quantity), _about_method(quantity), fillvalue=("", ""))
    settings = SettingsTable([[*left, *right] for left, right in sides], title=title)
    return Report([settings, _estimates(quantity, alpha)], _notes(quantity, alpha))


def _about_data(quantity: Quantity) -> list[tuple[str, str]]:
    info = quantity.info
    rows = [
        ("Outcome:", info.outcome),
        ("Treatments:" if len(info.treatments) > 1 else "Treatment:", ", ".join(info.treatments)),
        ("Covariates:", str(info.n_covariates)),
        ("Observations:", str(info.nobs)),
        ("Rows dropped:", str(info.n_dropped)),
    ]
    if info.weighted:
        rows.append(("Weights:", "sampling"))
    if info.n_clusters is not None:
        rows.append(("Clusters:", str(info.n_clusters)))
    folds = str(info.folds) if info.folds > 1 else "no cross-fitting"
    rows.append(("Folds:", folds + (f", {info.repeats} repeats" if info.repeats > 1 else "")))
    if np.isfinite(info.outcome_r2):
        sample = "Out-of-fold" if info.folds > 1 else "In-sample"
        rows.append((f"{sample} R²:", f"{info.outcome_r2:.3f}"))
    return rows


def _about_method(quantity: Quantity) -> list[tuple[str, str]]:
    info = quantity.info
    rows = [("Method:", _METHODS.get(info.method, info.method)), ("Learner:", info.learner)]
    if info.method != "regression":
        widths = ", ".join(map(_span, quantity.effect.bandwidth.T))
        rows += [
            ("Density:", info.density),
            ("Density floor:", f"{info.density_floor:g}"),
            ("Kernel:", info.kernel),
            ("Bandwidth:", f"{widths} ({info.bandwidth_rule})"),
        ]
    rows.append(("Dose scale:", ", ".join(info.dose_scales)))
    if quantity.steps is not None:
        rows.append(("Step:", _span(quantity.steps)))
    return rows


def _span(widths: Floats) -> str:
    """Write the range of widths that may vary along the grid."""
    known = widths[np.isfinite(widths)]
    if len(known) == 0:
        return "none"
    low, high = three_digits(known.min()), three_digits(known.max())
    return low if low == high else f"{low} to {high}"


def _estimates(quantity: Quantity, alpha: float) -> EstimatesTable:
    values, errors = quantity.moments.values, quantity.errors
    low, high = limits(quantity, alpha)
    write = number_format(values, errors)
    z = z_scores(values, errors)
    columns: list[tuple[str, Floats, Callable[[float], str]]] = [
        ("coef", values, write),
        ("std err", errors, write),
        ("z", z, lambda value: f"{value:.2f}" if abs(value) < 1e4 else f"{value:.1e}"),
        ("P>|z|", p_values(z), "{:.3f}".format),
        (f"[{alpha / 2:.10g}", low, write),
        (f"{1 - alpha / 2:.10g}]", high, write),
    ]
    stubs = _stubs(quantity)
    figures = [
        [heading, *("" if np.isnan(number) else form(number) for number in numbers)]
        for heading, numbers, form in columns
    ]
    if (flagged := quantity.flagged).any():
        figures.append(["", *(UNRELIABLE * bool(flag) for flag in flagged)])
    return EstimatesTable([*stubs, *figures], len(stubs))


def _stubs(quantity: Quantity) -> list[list[str]]:
    """Name the rows by their labels or, where those are long, in a column for each treatment."""
    treatments = quantity.info.treatments
    if len(treatments) == 1 and max(map(len, quantity.labels)) <= _LONGEST_LABEL:
        return [["", *quantity.labels]]
    written = map(dose_texts, quantity.grid.T)
    return [[name, *texts] for name, texts in zip(treatments, written, strict=True)]


def _notes(quantity: Quantity, alpha: float) -> list[str]:
    info = quantity.info
    notes = [f"Formula: {info.formula}", _inference_note(quantity, alpha)]
    if quantity.kind == "curve" and np.sum(quantity.errors > 0) > 1:
        test = flat_test(quantity.moments, info.seed)
        p = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue:.3f}"
        notes.append(f"Test of a flat curve: sup-t = {test.statistic:.2f}, {p}.")
    spread = quantity.split_spread
    if spread is not None and not quantity.conventional and np.isfinite(spread).any():
        notes.append(
            f"Estimates average {info.repeats} random splits. Between splits, the curve has a "
            f"standard deviation of {_span(spread)}."
        )
    if quantity.flagged.any():
        where = "this dose or at the reference" if quantity.kind == "contrast" else "this dose"
        notes.append(
            f"{UNRELIABLE} Not reliable: poor overlap, few rows or a mass point at {where}."
        )
    if np.isnan(quantity.moments.values).any():
        notes.append("A blank row has no estimate, for lack of data near its dose.")
    return notes + [f"Warning: {note}" for note in info.notes]


def _inference_note(quantity: Quantity, alpha: float) -> str:
    info = quantity.info
    if not quantity.has_errors:
        return (
            "The regression estimator is for comparison. It carries the learner's bias, and has "
            "no standard errors."
        )
    estimates = "Conventional (not bias-corrected)" if quantity.conventional else "Bias-corrected"
    errors = "robust" if info.n_clusters is None else "cluster-robust"
    note = f"{estimates} estimates, {errors} standard errors, pointwise {level(alpha)} intervals."
    if info.method == "ipw":
        note += (
            " IPW is for comparison: its standard errors treat the density as known, so they "
            "leave out the error of estimating it."
        )
    return note
