"""Labels and codes that may not mean what they seem to: of units, clusters, effects and periods.

Among them are labels of units that are read as numbers, as in fixest's y ~ t | unit.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dmlcont import labels
from dmlcont.arrays import Floats, Ints, totals
from dmlcont.checks.data.missing_codes import label_code
from dmlcont.data import Rows
from dmlcont.data.categories import (
    DOUBTFUL_NUMBERS,
    _forced,
    a_date,
    convert_dates,
    is_mostly_numbers,
    labelled_numbers,
    two_spellings,
)
from dmlcont.data.clock import FIRST_LOOK, calendar_of
from dmlcont.data.identifiers import is_period, numbers_units, plain_covariates
from dmlcont.errors import Caution
from dmlcont.formula.factors import level_text
from dmlcont.formula.parts import Formula
from dmlcont.formula.respelling import EffectTerm
from dmlcont.formula.variables import Variable
from dmlcont.language import say, symbol

MOST_PAIRED = 3  # labels; surveys such as NHANES number each stratum's two or three units alike
ALIKE = 1e-3  # a p-value, for each of the variables that are tested


def label_notes(name: str, column: pd.Series) -> tuple[Caution, ...]:
    """Word the warnings about the labels of clusters or fixed effects."""
    return (*merged_labels(name, column), *label_code(name, column), *split_labels(name, column))


def split_labels(name: str, column: pd.Series) -> Iterator[Caution]:
    """Word a warning if one label seems to have two spellings, as a covariate's levels may."""
    if column.dtype.kind in "biufmM":
        return
    if twins := two_spellings([level_text(label) for label in column.unique()]):
        yield Caution.of(
            "two_spellings",
            f"{name} has {twins} two.",
            "Recode one; or, if they are two, give them other names.",
            about=name,
        )


def merged_labels(name: str, column: pd.Series) -> Iterator[Caution]:
    """Word a warning if labels came as floats that are too short for all their digits."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if not (isinstance(dtype, np.dtype) and dtype.kind == "f"):
        return
    if (largest := float(column.abs().max())) > 2 ** (np.finfo(dtype).nmant + 1):
        yield Caution.of(
            "rounded_labels",
            f"{name} holds labels as large as {largest:.3g} in {dtype.name} numbers, which keep "
            f"only about {np.finfo(dtype).precision + 1} digits, so different labels may have "
            "merged.",
            f"Read the column from its source again, {say('read exactly')}.",
            about=name,
            largest=largest,
        )


def coded_trends(parsed: Formula, columns: Mapping[str, pd.Series]) -> Iterator[Caution]:
    """Word a warning for each covariate or trend that takes such codes as numbers."""
    numeric = (v for v in parsed.covariates.values() if v.code != "I(_0)")
    names = [v.sources[0] for v in numeric if len(v.sources) == 1 and not v.forces_categories]
    slopes = [name for effect in parsed.effects for name in effect.slopes]
    for name in dict.fromkeys([*names, *slopes]):
        column = columns[name]
        if column.dtype.kind != "f" or not column.iloc[:FIRST_LOOK].min() > 100:
            continue
        clock, known = calendar_of(column, name), np.unique(column.to_numpy())
        if (clock and name in names) or (not clock and _carries(known)):
            steps = np.diff(known) / (np.diff(clock.ticks(pd.Series(known))) if clock else 1)
            k, step = int(np.argmax(steps)), clock.step if clock else "periods"
            otherwise = f" If it is a quantity, write I({symbol(name)})." * (name in names)
            yield Caution.of(
                "coded_periods",
                f"{name} seems to hold codes of {step}, but is used as a number, so a trend in it "
                f"jumps from {known[k]:.10g} to {known[k + 1]:.10g}. That can bias the estimates.",
                f"Make it dates, or number the {step}.{otherwise}",
                about=name,
                before=known[k],
                after=known[k + 1],
            )


def _carries(known: Floats) -> bool:
    """Say whether numbers count by one, and leap only where a year would end, as 1512 to 1601."""
    steps = np.diff(known)
    before, after = known[:-1][steps != 1], known[1:][steps != 1]
    ends = [(100, (12, 52, 53)), (1000, (365, 366))]
    return 0 < len(after) < len(steps) / 2 and any(
        np.all(np.isin(before % base, last) & (after == before - before % base + base + 1))
        for base, last in ends
    )


def spanning_clusters(
    names: dict[str, str], strata: Ints, cluster: Ints, main: Sequence[Floats]
) -> Iterator[Caution]:
    """Word a warning if clusters that share a label across the strata seem to be one cluster.

    `main` is the outcome, and then the doses. Labels that are only reused say nothing about those.
    """
    n_labels, cells = labels.count(cluster), labels.combine([strata, cluster])
    if n_labels <= MOST_PAIRED or labels.count(cells) == n_labels:
        return
    outcome, *doses = centred = [_less_means(values, strata) for values in main]
    scores = [dose * (outcome - dose * (dose @ outcome) / (dose @ dose or 1)) for dose in doses]
    if any(_shared_by_label(v, strata, cluster, cells) < ALIKE for v in [*centred, *scores]):
        of_cluster, of_strata = (names.get(role, f"the {role}") for role in ("clusters", "strata"))
        yield Caution.of(
            "clusters_span_strata",
            f"The {n_labels:,} labels of {of_cluster} recur in several strata of {of_strata}, so "
            f"they count as {labels.count(cells):,} independent clusters. But those with one "
            "label are alike, as a village is in each wave, and the intervals are then too narrow.",
            "If a label means the same cluster everywhere, leave strata out, since a stratum must "
            "hold whole clusters. If it does not, give each cluster a label of its own.",
            n_labels=n_labels,
            n_clusters=labels.count(cells),
        )


def _less_means(values: Floats, codes: Ints) -> Floats:
    return values - (totals(codes, values) / np.bincount(codes))[codes]


def _shared_by_label(values: Floats, strata: Ints, cluster: Ints, cells: Ints) -> float:
    """Return the p-value of an analysis of variance of the cells' ranked means, by their label."""
    from scipy.stats import rankdata

    first = np.unique(cells, return_index=True)[1]
    means = totals(cells, _less_means(values, strata)) / np.bincount(cells)
    ranks = _less_means(rankdata(means), strata[first])
    within = _less_means(ranks, cluster[first])
    between_df = labels.count(cluster) - 1
    within_df = len(first) - labels.count(strata) - between_df
    if within_df < 1 or not ranks.any():
        return 1.0
    left = max(float(within @ within), 1e-12)
    return float(fdtrc(between_df, within_df, (ranks @ ranks / left - 1) * within_df / between_df))


def doubtful_categories(
    category: pd.Categorical, variable: Variable, is_text: bool
) -> Iterator[Caution]:
    """Word a warning if the levels look like dates or numbers, or like spellings of one another."""
    name, levels = variable.label, list(category.categories)
    force = f"If that is meant, write {_forced(variable)}."
    if date := a_date(levels):
        yield Caution.of(
            "dates_as_text",
            f"The covariate {name} is text that looks like dates, such as {date!r}, so it is "
            f"{len(levels)} unordered categories.",
            f"{convert_dates(variable)} {force}",
            about=name,
            n_levels=len(levels),
        )
    elif found := labelled_numbers(levels, DOUBTFUL_NUMBERS, variable):
        yield Caution.of(
            "labelled_numbers",
            f"The covariate {name} {found[0]}",
            f"{found[1]} As it is, it makes {len(levels)} categories. {force}",
            about=name,
            n_levels=len(levels),
        )
    elif is_text and is_mostly_numbers(category):
        yield Caution.of(
            "numbers_as_text",
            f"The covariate {name} is text, though most of it looks like numbers, so it is "
            f"{len(levels)} categories: {', '.join(repr(level[:30]) for level in levels)}.",
            force,
            about=name,
            n_levels=len(levels),
        )
    if twins := two_spellings(levels):
        yield Caution.of(
            "two_spellings",
            f"The covariate {name} has {twins} different categories.",
            f"Recode one. {force}",
            about=name,
        )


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
