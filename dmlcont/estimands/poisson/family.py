"""The arguments `family` and `offset`, and the data that a Poisson curve can take."""

from typing import Any

import numpy as np

from dmlcont.data import Design, Roles
from dmlcont.errors import DataError, check_choice
from dmlcont.estimands.curve.methods import takes_effects
from dmlcont.language import argument
from dmlcont.plan import Plan

LINKS = {"gaussian": "identity", "poisson": "log"}
WIDEST_OFFSET = 50  # in logs; no exposure is 10²¹ times another


def poisson() -> str:
    """Write the argument, as the caller would."""
    return argument("family", "poisson")


def is_poisson(family: Any, roles: Roles, method: Any, on_dask: bool) -> bool:
    """Read the family, and refuse the arguments that it cannot take."""
    if _name(family) != "poisson":
        if roles.offset is not None:
            raise ValueError(
                f"offset is a term of the log of the mean, so it needs {poisson()}. Pass that, or "
                "leave offset out."
            )
        return False
    if not takes_effects(method):
        raise ValueError(
            f"{poisson()} is the additive curve on the log scale, so it cannot take "
            f"method={method!r}. Leave method out; or leave family out, and ask that curve for "
            "its ratios."
        )
    if roles.instruments is not None:
        raise ValueError(
            f"{poisson()} cannot be combined with instruments. Leave family out, and ask that "
            "curve for its ratios."
        )
    if on_dask:
        raise ValueError(
            f"{poisson()} cannot take a Dask frame. Bring the columns that it needs into memory, "
            "with data[columns].compute()."
        )
    return True


def _name(family: Any) -> str:
    if type(family).__module__.startswith("statsmodels.") and hasattr(family, "link"):
        name, link = (type(each).__name__.lower() for each in (family, family.link))
        if LINKS.get(name) == link:
            return name
        family = f"{name} with the {link} link"
    check_choice("family", family, LINKS, "statsmodels' Poisson()")
    return str(family)


def check_data(design: Design) -> None:
    """Refuse a negative outcome, a group without a positive one, and an offset not in logs."""
    outcome, name, groups = design.outcome, design.outcome_name, design.groups
    if count := int(np.sum(outcome < 0)):
        raise DataError(
            f"The outcome {name} is negative in {count:,} row{'s' * (count > 1)}, down to "
            f"{outcome.min():.6g}, and {poisson()} needs counts or amounts of zero or more. Give "
            "it in its own units, without logs or codes for missing values; or leave family out."
        )
    if groups and not (sums := np.bincount(groups.codes, outcome)).all():
        raise DataError(
            f"The outcome {name} is zero in every row with {groups.name}="
            f"{groups.levels[sums.argmin()]}, so that group of by has no proportional curve. "
            "Merge it with another, or leave its rows out."
        )
    if design.offset is not None and np.ptp(design.offset) > WIDEST_OFFSET:
        raise DataError(
            f"The offset runs from {design.offset.min():.6g} to {design.offset.max():.6g}, which "
            "is too wide for a log. Give the log of the exposure, and not the exposure itself."
        )


def check_heaps(design: Design, plan: Plan) -> None:
    """Refuse an arm or a heap whose outcomes are all zero: its rows' own means are then unknown."""
    groups = design.groups
    codes = groups.codes if groups else np.zeros(len(design.outcome), dtype=np.intp)
    for heap in (point for point in plan.mass_points if point.heap):
        at = design.dose[:, 0] == heap.value
        empty = (np.bincount(codes[at]) > 0) & (np.bincount(codes[at], design.outcome[at]) == 0)
        if empty.any():
            where = f" and {groups.name}={groups.levels[empty.argmax()]}" if groups else ""
            raise DataError(
                f"The outcome {design.outcome_name} is zero in every row with "
                f"{design.treatments[0]}={heap.value:.6g}{where}, so no other dose's mean is a "
                "multiple of that one. Leave those rows out, or leave family out."
            )
