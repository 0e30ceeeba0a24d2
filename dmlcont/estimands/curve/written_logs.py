"""Logs that the formula has already taken, as its labels show them."""

import re

import numpy as np

from dmlcont.data import Design

_NUMBER = r"\d*\.?\d+(?:e-?\d+)?"


def is_logged(label: str, natural: bool = False) -> str:
    """Return what a variable is the log of, or empty text."""
    name, inside = _call(label)
    if natural:  # a second argument is a base
        return inside if name in ("log", "ln") and "," not in inside else ""
    return inside if name in ("log", "ln", "log2", "log10", "log1p", "asinh", "arcsinh") else ""


def under_log(label: str) -> str:
    """Return the y of log(y), log(c + y) or asinh(y), or empty text."""
    inside = re.sub(rf",\s*(base\s*=\s*)?{_NUMBER}$", "", is_logged(label))
    return re.sub(rf"^{_NUMBER}\s*\+\s*|\s*\+\s*{_NUMBER}$", "", inside)


def zeros_under_log(design: Design) -> float:
    """Return the share of zeros in y, if the outcome is log(c + y) or asinh(y); and otherwise 0."""
    name, inside = _call(design.outcome_name)
    shift = re.fullmatch(rf"({_NUMBER})\s*\+.*|.*\+\s*({_NUMBER})", inside)
    if name in ("log1p", "asinh", "arcsinh"):
        at_zero = 0.0
    elif name in ("log", "ln") and shift and (constant := float(shift[1] or shift[2])) > 0:
        at_zero = np.log(constant)
    else:
        return 0.0
    zeros = np.abs(design.outcome - at_zero) < 1e-12
    return float(zeros.mean()) if zeros[design.outcome.argmin()] else 0.0


def _call(label: str) -> tuple[str, str]:
    """Split a label that is one call into the function's name and its arguments."""
    if not (found := re.fullmatch(r"(?:\w+(?:\.|::))?(\w+)\((.*)\)", label.strip("` "))):
        return "", ""
    depths = np.cumsum([(mark == "(") - (mark == ")") for mark in found[2]])
    if depths.min(initial=0) < 0:  # as in log(a) - log(b)
        return "", ""
    return _call(found[2]) if found[1] == "I" else (found[1], found[2])
