"""What statsmodels' summary_col, maketables and stargazer need in order to read estimates."""

import html
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.results.tables import escape
from dmlcont.results.view import View


@dataclass(frozen=True)
class ModelNames:
    """The names that summary_col and maketables look up on a statsmodels model."""

    endog_names: str
    exog_names: list[str]

    @property
    def latex_labels(self) -> dict[str, str]:
        """Each name with its form in LaTeX, for the argument `labels` of maketables' ETable.

        maketables takes the names before it knows the format, and writes them into LaTeX as is.
        """
        # It looks up a row's name in parts, which it takes for the factors of an interaction.
        parts = [part for name in self.exog_names for part in name.split(":")]
        return {name: escape.latex(name) for name in [self.endog_names, *parts]}


@cache
def register_with_stargazer(results_class: type) -> None:
    """Teach stargazer, where it is installed, to read a class of estimates.

    stargazer reads only the classes in its registry, and a user may import it at any time.
    Registering when the first result is made needs no setup, and keeps our own import quick.
    """
    # A missing or broken stargazer must not cost anybody a finished fit.
    with suppress(Exception):
        import stargazer.stargazer  # noqa: F401  (its translators cannot be imported first)
        from stargazer.translators import register_class

        register_class(results_class, lambda estimates: _stargazer_data(estimates._view))


def _stargazer_data(view: View) -> dict[str, Any]:
    name = _stargazer_name_class()
    treatments = view.info.treatments
    rows = [
        name(label, (treatments, tuple(dose)))
        for label, dose in zip(view.labels, view.grid.tolist(), strict=True)
    ]

    def by_row(numbers: Floats) -> dict[str, float | None]:
        # stargazer prints None as a blank, but would give a NaN p-value three stars.
        return {r: None if np.isnan(x) else x for r, x in zip(rows, numbers.tolist(), strict=True)}

    values, errors = view.moments.values, view.errors
    low, high = view.limits(0.05)
    return {
        "dependent_variable": name(view.heading),
        "cov_names": rows,
        "cov_values": by_row(values),
        "cov_std_err": by_row(errors),
        "p_values": by_row(view.p_values),
        "conf_int_low_values": by_row(low),
        "conf_int_high_values": by_row(high),
        "nobs": view.info.nobs,
        "resid_std_err": None,
        "f_statistic": None,
    }


@cache
def _stargazer_name_class() -> type:
    from stargazer.label import Label

    class Name(str, Label):
        """Equal to its plain text, but sorted by dose and escaped in the format being written."""

        def __new__(cls, text: str, position: tuple = ()) -> "Name":
            return super().__new__(cls, text)

        def __init__(self, text: str, position: tuple = ()) -> None:
            versions = {None: text, "html": html.escape(text), "LaTeX": escape.latex(text)}
            Label.__init__(self, versions)
            self.position = position

        # Doses come before the plain names of other models' coefficients.
        def __lt__(self, other: str) -> bool:
            return self.position < other.position if isinstance(other, Name) else True

        def __gt__(self, other: str) -> bool:
            return isinstance(other, Name) and self.position > other.position

        # stargazer swaps Label.__repr__ while it renders, and joins text in these two ways.
        def __format__(self, spec: str) -> str:
            return format(Label.__repr__(self), spec)

        def __radd__(self, other: str) -> str:
            return f"{other}{self}"

    return Name
