"""Ready-made dummies, as from get_dummies, read back into the labels that they stand for."""

from collections.abc import Iterator, Mapping

import numpy as np

from dmlcont.arrays import Ints
from dmlcont.formula.terms import Value

MOST_FAMILIES = 5  # the longest, which bounds the time with thousands of dummies
LEAST_OVERLAPS = 15  # expected of unrelated indicators, which then have none once in three million
FIRST_LOOK = 50  # rows, which rule out most other columns


def families(values: Mapping[str, Value], n_rows: int) -> Iterator[tuple[list[str], Ints]]:
    """Find sets of 0/1 variables that are never 1 together, with a code for each row.

    The rows with no 1 share a code, so that the labels span what the dummies and a constant do.
    """
    ones: dict[str, Ints] = {}
    for symbol, value in values.items():
        if not (isinstance(value, np.ndarray) and _is_binary(value)):
            continue
        if value.ndim == 1:
            ones[symbol] = np.flatnonzero(value)
        elif value.sum(axis=1).max() == 1:
            yield [symbol], np.where(value.any(axis=1), value.argmax(axis=1) + 1, 0)
    for _ in range(MOST_FAMILIES):
        if not (run := _longest_run(ones, n_rows)):
            return
        symbols, codes, members = list(ones), np.zeros(n_rows, dtype=np.intp), set()
        # Other columns may lie among a family's, so it takes in any that fit, the nearest first.
        middle = symbols.index(run[len(run) // 2])
        for k in sorted(range(len(symbols)), key=lambda k: abs(k - middle)):
            if not codes[ones[symbols[k]]].any():
                members.add(symbols[k])
                codes[ones.pop(symbols[k])] = len(members)
        yield [symbol for symbol in symbols if symbol in members], codes


def _is_binary(value: np.ndarray) -> bool:
    return all(((part == 0) | (part == 1)).all() for part in (value[:FIRST_LOOK], value))


def _longest_run(ones: Mapping[str, Ints], n_rows: int) -> list[str]:
    """Find the most dummies side by side that share no row, though by chance they would."""
    runs: list[list[str]] = [[]]
    last_run = np.zeros(n_rows, dtype=np.intp)  # in which each row had a 1
    for symbol, rows in ones.items():
        if (last_run[rows] == len(runs)).any():
            runs.append([])
        runs[-1].append(symbol)
        last_run[rows] = len(runs)

    def overlaps(run: list[str]) -> float:
        sizes = np.array([len(ones[symbol]) for symbol in run], dtype=float)
        return (sizes.sum() ** 2 - sizes @ sizes) / (2 * n_rows)

    return max((run for run in runs if overlaps(run) > LEAST_OVERLAPS), key=len, default=[])
