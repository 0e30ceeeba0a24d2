"""Warnings about the sample as a whole, whatever the grid."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dmlcont.arrays import Floats, Ints, moments, row_blocks
from dmlcont.checks.data.missing_codes import code_warning, find_codes
from dmlcont.data import Design
from dmlcont.errors import Caution
from dmlcont.language import say

FEW_CLUSTERS = 30
FEW_EFFECTIVE_CLUSTERS = 10
FEW_IN_A_DIMENSION = 10
MOST_NAMED = 5
EXACT_R2 = 0.95
SAMPLE_ROWS = 5_000
# The least distance between the deciles, in standard deviations; a normal variable has 2.6.
DOSE_BULK, COVARIATE_BULK = 0.4, 0.01


def sample_cautions(design: Design, scaled_dose: Floats) -> list[Caution]:
    """Word them, given the doses away from any heap, on the smoothing scale."""
    return [
        *_determined_doses(design),
        *_extreme_values(design, scaled_dose),
        *_few_clusters(design),
        *_lonely_strata(design),
    ]


def _determined_doses(design: Design) -> Iterator[Caution]:
    n_rows, n_covariates = design.covariates.shape
    if not 0 < n_covariates < n_rows / 2:  # with more, only the overlap warning can tell
        return
    some = slice(None, None, n_rows // max(SAMPLE_ROWS, 4 * n_covariates) or 1)
    covariates, dose = design.covariates[some], design.dose[some]
    n_rows = len(dose)
    ones = np.ones(n_rows)
    (x_centre, x_spread), (centre, spread) = (moments(a, ones) for a in (covariates, dose))
    gram, cross = 1e-8 * np.eye(n_covariates), np.zeros((n_covariates, len(centre)))
    for rows in row_blocks(n_rows, min(n_covariates, 512)):
        x = (covariates[rows] - x_centre) / np.where(x_spread > 0, x_spread, np.inf)
        gram += x.T @ x / n_rows
        cross += x.T @ ((dose[rows] - centre) / np.where(spread > 0, spread, np.inf)) / n_rows
    unexplained = 1 - (cross * np.linalg.solve(gram, cross)).sum(axis=0)
    adjusted = 1 - unexplained * (n_rows - 1) / (n_rows - n_covariates - 1)
    for name, r2 in zip(design.treatments, adjusted, strict=True):
        if r2 > EXACT_R2:
            yield Caution.of(
                "dose_predicted",
                f"The covariates predict {name} almost exactly (R² = {r2:.3f}), so little is left "
                "to identify its effect, and the curve is mostly extrapolation.",
                "Remove any covariate that is a part of the dose, or a consequence of it.",
                about=name,
                r2=r2,
            )


def _extreme_values(design: Design, scaled_dose: Floats) -> Iterator[Caution]:
    doses = _swamped(scaled_dose, DOSE_BULK)
    found = [(design.treatments[j], design.dose[:, j]) for j in doses]
    covariates = _swamped(design.covariates, COVARIATE_BULK)
    found += [(design.covariate_names[j], design.covariates[:, j]) for j in covariates]
    yield from islice(_codes(design, {name for name, _ in found}), MOST_NAMED)
    if found:
        names, (name, values) = ", ".join(name for name, _ in found[:MOST_NAMED]), found[0]
        low, middle, high = np.quantile(values, [0.1, 0.5, 0.9])
        extreme = values[np.abs(values - middle).argmax()]
        yield Caution.of(
            "extreme_values",
            f"Extreme values in {names}: 80% of {name} lies between {low:.4g} and {high:.4g}, but "
            f"it reaches {extreme:.4g}. Beside that the other rows look alike, which biases the "
            "estimates.",
            f"Set a code for missing values to {say('missing')}, or take logs.",
            low=low,
            high=high,
            extreme=extreme,
        )


def _codes(design: Design, named: set[str]) -> Iterator[Caution]:
    """Find codes for missing values that are too small, or too few, to swamp their column."""
    for role, names, columns in [
        ("a dose", design.treatments, design.dose.T),
        ("a covariate", design.covariate_names, design.covariates.T),
    ]:
        for name, column in zip(names, columns, strict=True):
            if name not in named and (codes := find_codes(column[:: len(column) // 100_000 + 1])):
                yield code_warning(name, column, codes, role)


def _swamped(values: Floats, least: float) -> Ints:
    """List the columns whose bulk is tiny beside their standard deviation."""
    ordered = np.sort(values[:: len(values) // 10_000 + 1].T)
    bulk = ordered[:, int(0.9 * (ordered.shape[1] - 1))] - ordered[:, ordered.shape[1] // 10]
    return np.flatnonzero((bulk > 0) & (bulk < least * moments(values, np.ones(len(values)))[1]))


def _few_clusters(design: Design) -> Iterator[Caution]:
    if not design.clusters:
        return
    sizes = design.sampling.by_unit(design.weights)
    if len(design.clusters) == 2 and len(sizes) < FEW_IN_A_DIMENSION:
        yield Caution.of(
            "few_clusters_two_way",
            f"Only {len(sizes)} clusters in one dimension: with fewer than {FEW_IN_A_DIMENSION}, "
            "two-way standard errors are erratic, and often too small.",
            "Cluster one way, along the other dimension, and make this one a fixed effect.",
            n_clusters=len(sizes),
        )
        return
    effective = design.sampling.effective_units
    few = len(sizes) < FEW_CLUSTERS or effective < FEW_EFFECTIVE_CLUSTERS
    if few and not design.small_sample:
        unequal = f", so unequal that they count as {effective:.0f}" * bool(
            effective < len(sizes) / 3
        )
        yield Caution.of(
            "few_clusters",
            f"Only {len(sizes)} clusters{unequal}: with fewer than {FEW_CLUSTERS}, cluster-robust "
            "standard errors are too small, and the intervals too narrow.",
            "Leave small_sample out, for limits that allow for that.",
            n_clusters=len(sizes),
            effective=effective,
        )


def _lonely_strata(design: Design) -> Iterator[Caution]:
    sizes, unit = design.sampling.stratum_sizes, "cluster" if design.clusters else "row"
    if design.strata is not None and (count := int(np.sum(sizes == 1))):
        yield Caution.of(
            "lonely_strata",
            f"{count} of {len(sizes):,} strata ha{'s' if count == 1 else 've'} one {unit}, which "
            "cannot show how units vary there. Such a stratum is compared with the whole sample, "
            "so the intervals may be a little wide.",
            "To avoid that, merge it with a similar one.",
            n_lonely=count,
            n_strata=len(sizes),
        )
