"""What to write in place of the functions and habits of R and Stata that a formula refuses."""

import re

from dmlcont.errors import DataError
from dmlcont.formula.syntax import NAME

_LAG = re.compile(
    r"\b(?:f?lag|[Ll]ag\w*|lead|f?diff|shift|roll|rolling|expanding|pct_change|[lfdLFD])\s*\("
    r"|(?<![\w.])[LFD]\d*\.\w"
)
_LAG_NAMES = r"f?lag|Lag|lead|f?diff|shift|[lfdLFD]"
_CURVES = "The learner finds curves by itself, so write the column alone."
_INSTEAD = {
    "is.na": "Rows with a missing value are dropped before any term is evaluated. To keep them, "
    "make the indicator and the filled values columns of data.",
    "offset": "Give it as the argument offset, with family='poisson'. Or model the rate: divide "
    "the outcome by the exposure, and pass the exposure as weights.",
    "i": "For fixest's i({g}), write C({g}); for i({g}, {x}), write C({g}):{x}.",
    "cluster": "Clusters are an argument, as in cluster={g!r}.",
    **dict.fromkeys(("ordered", "as.ordered"), "Write factor({g}), which spans the same columns."),
    **dict.fromkeys(("s", "te", "ti", "lo", "rcs", "pspline"), _CURVES),
}


def is_lag(text: str) -> bool:
    """Say whether a term takes its values from other rows, as ``y.shift(1)`` and ``L.y`` do."""
    return bool(_LAG.search(text))


def lag_error(text: str, column: str = "x") -> DataError:
    """Word the refusal of a lag, a lead or a difference."""
    return DataError(
        f"The formula's term {text} takes values from other rows, but a formula knows neither the "
        "units nor their order in time. Make the lag a column, within units: "
        f"data['lagged'] = data.sort_values('year').groupby('unit')[{column!r}].shift()."
    )


def unknown_function(name: str, term: str) -> DataError:
    """Word the error for a call of a function that is neither ours nor the caller's."""
    if re.fullmatch(_LAG_NAMES, name):
        argument = re.search(rf"\b{name}\s*\(\s*([^\W\d][\w.]*)", term)
        return lag_error(term, argument[1] if argument else "x")
    remedy = _INSTEAD.get(name, "Define it in Python, or make the term a column of data.")
    found = re.search(rf"\b{re.escape(name)}\s*\(\s*({NAME})\s*(?:,\s*({NAME})\s*\))?", term)
    remedy = remedy.format(g=found[1] if found else "g", x=(found and found[2]) or "x")
    return DataError(
        f"The formula calls {name}(), which is not defined where dml() is called. {remedy}"
    )
