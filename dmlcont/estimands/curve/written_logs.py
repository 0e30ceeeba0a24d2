"""Logs that the formula has already taken, as its labels show them."""

import re
from dataclasses import dataclass

import numpy as np

from dmlcont.data import Design

_NUMBER = r"\d*\.?\d+(?:e-?\d+)?"
_BASES = {"log": np.e, "ln": np.e, "log2": 2, "log10": 10}


@dataclass(frozen=True)
class WrittenLog:
    """A variable that is `factor` times log(`shift` + y), or times asinh(y)."""

    plain: str  # y
    shift: float  # 1 for asinh, which is 0 at 0 as well
    factor: float  # from a base other than e, or a multiple such as 100


def written_log(label: str) -> WrittenLog | None:
    """Read a label as a log, if it is one."""
    label = label.strip("` ")
    name, inside = _call(label)
    if name == "I":
        return written_log(inside)
    if multiple := _beside_number(label, "*"):
        found = written_log(multiple[0])
        return found and WrittenLog(found.plain, found.shift, found.factor * multiple[1])
    if name in ("log1p", "asinh", "arcsinh"):
        return WrittenLog(inside, shift=1, factor=1)
    if name not in _BASES:
        return None
    base = _BASES[name]
    if given := re.fullmatch(rf"(.*),\s*(?:base\s*=\s*)?({_NUMBER})", inside):
        inside, base = given[1], float(given[2])
    if by_hand := re.fullmatch(r"(.+?)\s*\+\s*(?:\w+\.)?sqrt\(.*\1.*\)", inside):  # asinh
        inside = f"{by_hand[1]} + 1"
    plain, shift = _beside_number(inside, "+") or (inside, 0.0)
    return WrittenLog(plain, shift, factor=float(1 / np.log(base)))


def zeros_under_log(design: Design) -> float:
    """Return the share of zeros in y, if the outcome is log(c + y) or asinh(y); and otherwise 0."""
    if not ((found := written_log(design.outcome_name)) and found.shift > 0):
        return 0.0
    zeros = np.abs(design.outcome - found.factor * np.log(found.shift)) < 1e-12
    return float(zeros.mean()) if zeros[design.outcome.argmin()] else 0.0


def _beside_number(text: str, sign: str) -> tuple[str, float] | None:
    """Split text such as ``1 + y`` or ``y + 1`` into y and the number."""
    if found := re.fullmatch(rf"({_NUMBER})\s*\{sign}\s*(.+)", text):
        return found[2], float(found[1])
    found = re.fullmatch(rf"(.+?)\s*\{sign}\s*({_NUMBER})", text)
    return (found[1], float(found[2])) if found else None


def _call(label: str) -> tuple[str, str]:
    """Split a label that is one call into the function's name and its arguments."""
    if not (found := re.fullmatch(r"(?:\w+(?:\.|::))?(\w+)\((.*)\)", label)):
        return "", ""
    depths = np.cumsum([(mark == "(") - (mark == ")") for mark in found[2]])
    return ("", "") if depths.min(initial=0) < 0 else (found[1], found[2])  # as in log(a) - log(b)
