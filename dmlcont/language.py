"""The parts of messages that are code, in the language of whoever called: Python or R."""

import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_in_r: ContextVar[bool] = ContextVar("in_r", default=False)
_r_terms: ContextVar[Mapping[str, str] | None] = ContextVar("r_terms", default=None)

_CALL = r"[\w.:]+\(.*\)"

# Each phrase in Python, and in R.
PHRASES = {
    # Results
    "anderson_rubin": ("fit.anderson_rubin()", "anderson_rubin(fit)"),
    "average": ("fit.average_effect()", "average_effect(fit)"),
    "least squares": ("fit.least_squares()", "least_squares(fit)"),
    "balance": ("fit.balance", "balance(fit)"),
    "band": ("test_flat() or conf_int(uniform=True)", "test_flat() or confint(uniform = TRUE)"),
    "contrast": ("fit.contrast()", "dose_contrast(fit)"),
    "diagnostics": ("fit.diagnostics", "diagnostics(fit)"),
    "grid": ("fit.grid", "fit$grid"),
    "levels": ("fit.params", "coef(fit)"),
    "smoothed": ("fit.smoothed()", "smoothed(fit)"),
    "groups": ("fit.groups", "fit$groups"),
    "grid with dose": (
        "grid=sorted([{dose}, *fit.grid[{name}]])",
        "grid = sort(c({dose}, fit$grid[[{name}]]))",
    ),
    "grid with point": (
        "grid=pd.concat([pd.DataFrame([{point}]), fit.grid])",
        "grid = rbind({point}, fit$grid)",
    ),
    # Arguments
    "by": ("by=", "the argument by"),
    "by treatment": ("a dict of them by treatment", "a vector of them named by treatment"),
    "crossed grid": ("a dict of sequences to cross", "a named list of vectors to cross"),
    "flag": ("True or False", "TRUE or FALSE"),
    "install": (
        "`pip install {package}`",
        'dmlcont::install_dmlcont("path/to/a/clone", extras = "{extra}"), and restart R',
    ),
    "nothing": ("None", "NULL"),
    "object": ("an object from dmlcont.{0}", 'an object from reticulate::import("dmlcont.{0}")'),
    "spare learner": (
        "density=dmlcont.densities.Auto(learner='auto')",
        'density = reticulate::import("dmlcont.densities")$Auto(learner = "auto")',
    ),
    # Data
    "categories": ("C({0})", "factor({0})"),
    "column": ("data[{0}]", "data[[{0}]]"),
    "days": ("{0}.dt.days", 'as.numeric({0}, units = "days")'),
    "days since": ("({0} - {0}.min()).dt.days", 'as.numeric({0} - min({0}), units = "days")'),
    "missing": ("NaN", "NA"),
    "read exactly": ("as text or with dtype='Int64'", "as text or as integer64"),
    "read labels as numbers": (
        "pass convert_categoricals=False to read_stata or read_spss",
        "use haven::zap_labels() in place of as_factor()",
    ),
    "read options": ("decimal=, thousands= or na_values=", "dec or na.strings"),
    "to dates": (
        "pandas.to_datetime({0}), and give its format= or dayfirst=",
        "as.Date({0}), and give its format",
    ),
    "to numbers": ("pandas.to_numeric({0})", "as.numeric(as.character({0}))"),
    "to numbers or missing": (
        "pandas.to_numeric({0}.astype(object), errors='coerce')",
        "as.numeric(as.character({0}))",
    ),
    "without duplicates": ("data.drop_duplicates()", "unique(data)"),
}


@contextmanager
def speaking_r(terms: Mapping[str, str] | None = None) -> Iterator[None]:
    """Word this thread's messages for a caller in R. The R package relies on this name.

    `terms` gives the R code for each column that the package made of a formula's term.
    """
    language, code = _in_r.set(True), _r_terms.set(terms)
    try:
        yield
    finally:
        _r_terms.reset(code)
        _in_r.reset(language)


def say(phrase: str, *values: object, **named: object) -> str:
    """Return one of `PHRASES`, with any blanks filled in."""
    return either(*PHRASES[phrase]).format(*values, **named)


def either(in_python: str, in_r: str) -> str:
    """Return the form of a phrase that the caller would type."""
    return in_r if _in_r.get() else in_python


def literal(value: object) -> str:
    """Write text, a number, a list of them, or a mapping from names to any of those."""
    if not _in_r.get():
        return repr(value)
    if isinstance(value, Mapping):
        return f"list({', '.join(f'{symbol(k)} = {literal(v)}' for k, v in value.items())})"
    if isinstance(value, Sequence) and not isinstance(value, str):
        return f"c({', '.join(map(literal, value))})"
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return json.dumps(value, ensure_ascii=False)


def argument(name: str, value: object) -> str:
    """Write an argument with its value, such as ``folds=5``."""
    return f"{name} = {literal(value)}" if _in_r.get() else f"{name}={literal(value)}"


def column_argument(name: str, columns: str | Sequence[str]) -> str:
    """Write an argument that names one column or several, such as ``cluster='firm'``."""
    if not _in_r.get():
        return argument(name, columns)
    listed = [columns] if isinstance(columns, str) else columns
    if f"({name})" in listed:  # the R package's name for values that came row by row
        return opaque_argument(name)
    return f"{name} = ~{formula(' + '.join(map(symbol, listed)))}"


def opaque_argument(name: str) -> str:
    """Write an argument whose value cannot be typed, such as an array, as a variable."""
    return f"{name} = {name}" if _in_r.get() else f"{name}={name}"


def formula(text: str) -> str:
    """Write a formula, which in Python is a string."""
    if not _in_r.get():
        return repr(text)
    # The R package evaluates a term such as log(x) itself, and sends it as a column's name.
    terms = _r_terms.get() or {}
    return re.sub(
        r"`([^`]*)`", lambda m: terms.get(m[1], m[1] if re.fullmatch(_CALL, m[1]) else m[0]), text
    )


def symbol(name: str) -> str:
    """Write a column's name as a formula takes it."""
    plain = name.isidentifier() and not (_in_r.get() and name.startswith("_"))
    escaped = name.replace("\\", "\\\\").replace("`", "\\`") if _in_r.get() else name
    return name if plain else f"`{escaped}`"
