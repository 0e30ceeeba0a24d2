"""Covariates that are meant as labels of units but read as numbers, as in fixest's y ~ t | unit."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from dmlcont import labels
from dmlcont.arrays import Floats
from dmlcont.data.identifiers import is_period, numbers_units, plain_covariates
from dmlcont.data.rows import Rows
from dmlcont.errors import Caution
from dmlcont.formula.parts import Formula
from dmlcont.formula.respelling import EffectTerm
from dmlcont.language import symbol


def numeric_identifiers(
    parsed: Formula, rows: Rows, columns: Mapping[str, pd.Series], main: Sequence[Floats]
) -> Iterator[Caution]:
    """Word a warning for identifiers that stand alone, and one for those in a product.

    `main` is the outcome, and then the doses.
    """
    numeric = {
        key: v.sources[0]
        for key, v in parsed.covariates.items()
        if v.code is None and columns[v.sources[0]].dtype.kind == "f"
    }
    whole = [name for name in numeric.values() if _is_whole(columns[name].to_numpy())]
    units = [name for name in whole if _is_unit(name, columns[name], rows, main)]
    if found := [name for name in plain_covariates(parsed) if name in units]:
        periods = [name for name in plain_covariates(parsed) if name in whole and name not in found]
        periods = [name for name in periods if is_period(name, columns[name])]
        yield from _alone(parsed, rows, columns, main[1:], found, periods)
    for term in parsed.terms:
        if len(term) == 2 and all(key in numeric for key in term):
            pair = [numeric[key] for key in term]
            if order := _unit_and_slope(pair, units, parsed, columns):
                yield _product(parsed, pair, *order)
                return


def _is_whole(values: Floats) -> bool:
    return not any((part % 1).any() for part in (values[:50], values)) and bool(np.ptp(values) > 1)


def _is_unit(name: str, column: pd.Series, rows: Rows, main: Sequence[Floats]) -> bool:
    values = column.to_numpy()
    is_cluster = any(np.array_equal(values, given) for given in rows.cluster_numbers)
    return is_cluster or numbers_units(name, column, main)


def _alone(
    parsed: Formula,
    rows: Rows,
    columns: Mapping[str, pd.Series],
    doses: Sequence[Floats],
    units: list[str],
    periods: list[str],
) -> Iterator[Caution]:
    codes = {name: pd.factorize(columns[name])[0] for name in units}
    absorbed = rows.effects.codes if rows.effects else ()
    # Beside an effect that fixes it, an identifier does no harm; nor where each row has its own.
    units = [
        name
        for name in units
        if not any(labels.is_nested(finer, codes[name]) for finer in absorbed)
        and labels.count(codes[name]) <= len(codes[name]) / 1.5
    ]
    if not units:
        return
    name, dose_codes = units[0], [pd.factorize(dose)[0] for dose in doses]
    fixable = [u for u in units if not any(labels.is_nested(codes[u], d) for d in dose_codes)]
    moved = [*fixable, *periods] if fixable else []
    without = [[symbol(name)] for name in dict.fromkeys([*units, *moved])]
    respelt = parsed.spelling.respell(without, [EffectTerm((name,)) for name in moved])
    remedy = f"For fixed effects, which go after a second bar, write {respelt}."
    if not fixable:
        remedy = f"The dose is the same within each, so leave it out, as in {respelt}."
    yield Caution.of(
        "numeric_identifier",
        f"The covariate {name} looks like an identifier, but is used as a number. That does not "
        f"adjust for the {labels.count(codes[name]):,} units that it labels, and the estimates "
        "may be badly biased.",
        f"{remedy} If it is a quantity, write I({symbol(name)}).",
        n_units=labels.count(codes[name]),
    )


def _unit_and_slope(
    pair: list[str], units: list[str], parsed: Formula, columns: Mapping[str, pd.Series]
) -> tuple[str, str] | None:
    """Tell which of two numbers in a product labels units, if one does."""
    effects = {effect.columns[0] for effect in parsed.effects if len(effect.columns) == 1}
    first, second = sorted(pair, key=lambda name: -columns[name].nunique())
    for unit, slope in [(first, second), (second, first)]:
        if is_period(unit, columns[unit]):
            continue  # x:year is a trend in the effect of x
        # An effect may be a quantity too, as age is in age:female.
        over_time = slope in effects or is_period(slope, columns[slope])
        if unit in units or (unit in effects and over_time):
            return unit, slope
    return None


def _product(parsed: Formula, pair: list[str], unit: str, slope: str) -> Caution:
    written = [symbol(name) for name in pair]
    respelt = parsed.spelling.respell([written], [EffectTerm((unit,), (slope,))])
    return Caution.of(
        "identifier_in_product",
        f"{':'.join(pair)} is one product of two numbers, though {unit} looks like an identifier, "
        f"so it does not give each {unit} a slope of its own.",
        f"For that, write {respelt}. If the product is meant, write I({' * '.join(written)}).",
    )
