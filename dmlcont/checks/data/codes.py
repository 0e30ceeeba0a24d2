"""Labels and codes that may not mean what they seem to: of clusters, effects and periods."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from dmlcont import labels
from dmlcont.arrays import Floats, Ints, totals
from dmlcont.checks.data.missing_codes import label_code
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
from dmlcont.errors import Caution
from dmlcont.formula.factors import level_text
from dmlcont.formula.parts import Formula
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
