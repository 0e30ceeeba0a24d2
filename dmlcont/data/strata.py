"""A survey's strata: the units that a fit leaves out, and clusters that may span them."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import fdtrc

from dmlcont.arrays import Bools, Floats, Ints, totals
from dmlcont.data import labels
from dmlcont.data.table import Table

# The column in which the R package says, for each row, how many sampled units of its stratum are
# not in the data at all, as after subset(design).
LEFT_OUT = "(left out)"
MOST_PAIRED = 3  # labels; surveys such as NHANES number each stratum's two or three units alike
ALIKE = 1e-3  # a p-value, for each of the variables that are tested


def units_outside(
    strata: Ints, clusters: Sequence[Ints], kept: Bools, left_out: Floats | None = None
) -> Ints:
    """Count, in each stratum that has a row `kept`, the sampled units that have none.

    The codes are for all rows, and -1 where a label is missing. Without clusters a row is a unit.
    The strata come in the order of their first row that is kept. `left_out` is the column
    `LEFT_OUT`, if the data has one.
    """
    units = labels.combine([strata, *clusters] if clusters else [strata, np.arange(len(kept))])
    unused = np.flatnonzero((units >= 0) & ~np.isin(units, units[kept]))
    first_rows = unused[np.unique(units[unused], return_index=True)[1]]
    codes, first = np.unique(strata[kept], return_index=True)
    counts = np.bincount(strata[first_rows], minlength=labels.count(strata))[codes]
    if left_out is not None:
        counts += left_out[kept][first].astype(np.intp)
    return counts[first.argsort()]


def left_out_of(table: Table) -> Floats | None:
    """Return the column `LEFT_OUT`, if the data has one."""
    return table.raw(LEFT_OUT).to_numpy(dtype=float) if LEFT_OUT in table else None


def spanning_clusters(
    names: dict[str, str], strata: Ints, cluster: Ints, main: Sequence[Floats]
) -> Iterator[str]:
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
        yield (
            f"The {n_labels:,} labels of {of_cluster} recur in several strata of {of_strata}, so "
            f"they count as {labels.count(cells):,} independent clusters. But those with one label "
            "are alike, as a village is in each wave, and the intervals are then too narrow. If a "
            "label means the same cluster everywhere, leave strata out, since a stratum must hold "
            "whole clusters. If it does not, give each cluster a label of its own."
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
