"""Covariates that can only be adjusted for as fixed effects: dummies of units, and their slopes."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Bools, Ints
from dmlcont.data import validity
from dmlcont.data.rows import Rows
from dmlcont.fixed_effects import Levels
from dmlcont.formula.parts import Formula, without_factor
from dmlcont.formula.terms import Term, Value, design_matrix

LEAST_OTHER_ROWS = 5  # of a level, for a model of the other folds to learn its dummy
MANY_SLOPES = 50  # from which they cost far less absorbed than as columns, for the same model

MOST_FAMILIES = 5  # the longest, which bounds the time with thousands of dummies
LEAST_OVERLAPS = 15  # expected of unrelated indicators, which then have none once in three million
FIRST_LOOK = 50  # rows, which rule out most other columns


@dataclass(frozen=True)
class Absorption:
    """How a formula's terms are shared between the design matrix and the fixed effects."""

    terms: tuple[Term, ...]  # that stay covariates
    effects: list[Levels]  # on all rows of the data
    absorbed: tuple[str, ...]  # dummies that became fixed effects
    unlearnt: tuple[str, ...]  # dummies that stay, though cross-fitting cannot learn them


def absorb_terms(
    parsed: Formula, coded: Mapping[str, Value], rows: Rows, given: Sequence[Levels], absorb: bool
) -> Absorption:
    """Add to the effects `given`. Without `absorb`, only name the terms that need it."""
    effects = {effect.title: effect for effect in given}
    names = {symbol: variable.label for symbol, variable in parsed.covariates.items()}
    gone: set[Term] = set()
    absorbed, unlearnt = [], []
    together = [*rows.clusters, *([] if isinstance(rows.folds, int) else [rows.folds])]
    cross_fitted = not np.all(rows.folds == (1 if isinstance(rows.folds, int) else 0))
    for title, terms, codes in _labelled(parsed.terms, coded, names, len(rows.weights)):
        hard = _cannot_be_learnt(codes, together)
        numbers = tuple(s for s in terms[0] if not isinstance(coded[s], pd.Categorical))
        has_slopes = 0 < len(numbers) < len(terms[0])
        if has_slopes and absorb and (hard or labels.count(codes) >= MANY_SLOPES):
            unit = ":".join(without_factor(names[s]) for s in terms[0] if s not in numbers)
            if effect := _with_levels(unit, codes, effects, rows.kept):
                slopes = _slopes(numbers, coded, names, rows.kept)
                effects[effect.title] = replace(effect, slopes={**effect.slopes, **slopes})
                gone.update(terms)
                continue
        if not (hard and cross_fitted):
            continue
        if absorb and not has_slopes and np.mean(np.bincount(codes)[codes] > 1) > 0.5:
            effects.setdefault(title, Levels(title, _on_all_rows(codes, rows.kept)))
            gone.update(terms)
            absorbed.append(title)
        else:
            unlearnt.append(title)
    left = tuple(term for term in parsed.terms if term not in gone)
    return Absorption(left, list(effects.values()), tuple(absorbed), tuple(unlearnt))


def _labelled(
    terms: Sequence[Term], coded: Mapping[str, Value], names: Mapping[str, str], n_rows: int
) -> Iterator[tuple[str, list[Term], Ints]]:
    """List the terms that have dummies, with a title and their labels; those with slopes last."""
    for symbols, codes in families({t[0]: coded[t[0]] for t in terms if len(t) == 1}, n_rows):
        title = " to ".join(dict.fromkeys([names[symbols[0]], names[symbols[-1]]]))
        yield title, [(symbol,) for symbol in symbols], labels.renumber(codes)
    categories = {t: [s for s in t if isinstance(coded[s], pd.Categorical)] for t in terms}
    for term in sorted(terms, key=lambda term: len(categories[term]) < len(term)):
        if categories[term]:
            codes = labels.combine([pd.factorize(coded[s])[0] for s in categories[term]])
            yield ":".join(names[symbol] for symbol in term), [term], codes


def _cannot_be_learnt(codes: Ints, held_together: Sequence[Ints]) -> bool:
    """Say whether most rows have too few others of their level in the other folds.

    `held_together` lists labels, such as clusters, whose rows always share a fold.
    """
    size, held = np.bincount(codes)[codes], np.ones(len(codes), dtype=np.intp)
    for together in held_together:
        cells = labels.combine([codes, together])
        held = np.maximum(held, np.bincount(cells)[cells])
    return bool(np.mean(size - held < LEAST_OTHER_ROWS) > 0.5)


def _with_levels(
    title: str, codes: Ints, effects: Mapping[str, Levels], kept: Bools
) -> Levels | None:
    """Return the effect that can take slopes for some labels, if their levels are absorbed too.

    Slopes alone are another model than slopes with levels, and stay covariates.
    """
    coarser = None
    for effect in effects.values():
        if labels.is_nested(finer := labels.renumber(effect.codes[kept]), codes):
            if labels.count(finer) == labels.count(codes):
                return effect
            coarser = Levels(title, _on_all_rows(codes, kept))
    return coarser


def _slopes(
    term: Term, coded: Mapping[str, Value], names: Mapping[str, str], kept: Bools
) -> dict[str, np.ndarray]:
    columns, titles = design_matrix([term], {s: coded[s] for s in term}, names, int(kept.sum()))
    for column, title in zip(columns, titles, strict=True):
        validity.check_finite(column, title)
    return {title: _on_all_rows(c, kept) for title, c in zip(titles, columns, strict=True)}


def _on_all_rows(values: np.ndarray, kept: Bools) -> np.ndarray:
    """Give the rows that are already left out any value: they stay out."""
    whole = np.zeros(len(kept), dtype=values.dtype)
    whole[kept] = values
    return whole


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
