"""Overlap and balance at each dose, and the dose's distribution."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, moments, quantiles, row_blocks
from dmlcont.data import Design
from dmlcont.estimands.curve.findings import Balance, Diagnostics, Histogram
from dmlcont.estimands.curve.kernel_score import NONE_LEFT
from dmlcont.estimands.curve.repeats import Curve
from dmlcont.estimands.curve.windows import has_support

MAX_FLOORED = 0.05  # the rows left out of reach, beyond which intervals began to miss
MIN_ESS = 10  # t limits take the errors to be normal, which fewer rows cannot make up for

MOST_PREDICTORS = 20
SAMPLE_ROWS = 50_000
SAMPLE_CELLS = 5 * 10**6
LEAST_QUADRATIC = 0.1  # a covariate's square counts if it adds this much

BINS = 30


@dataclass(frozen=True)
class Predictors:
    """Columns of the design matrix, from the strongest down."""

    columns: Ints
    names: tuple[str, ...]
    explained: Floats  # the share of a dose's variance that each explains alone


def diagnose(
    curve: Curve, bandwidth: Floats, predictors: Predictors
) -> tuple[Diagnostics, Balance, Bools]:
    """Describe the weights w = K_h(Tᵢ − t) / f̂(t | Xᵢ); also say which doses can be estimated.

    Their effective sample size is Kish's (Σw)² / Σw². Balance is the standardised difference
    between a covariate's mean under w and its overall mean. The thresholds of reliability are ours.
    The additive curve has no density, so its weights are the kernel's alone.
    """
    design, plan, population = curve.design, curve.plan, curve.population
    centre, spread = moments(design.covariates, population.shares)
    n_local = np.zeros(len(bandwidth), dtype=np.intp)
    total, squares, largest = np.zeros((3, len(bandwidth)))
    before, after = np.zeros((2, len(centre), len(bandwidth)))

    def describe(k: int, width: Floats) -> None:
        window = population.window(k, width)
        rows = window.rows
        inside = np.abs(window.offsets).max(axis=1, initial=0) < plan.kernel.reach - 1e-9
        n_local[k] = inside.sum()
        kernel = window.kernel * design.weights[rows]
        inverse = np.mean([one.inverse_density(k)(rows) for one in curve.repeats], axis=0)
        weights = kernel * np.abs(inverse)  # without a floor, a density can be negative
        total[k], squares[k], largest[k] = weights.sum(), weights @ weights, weights.max(initial=0)
        shares = np.array([kernel / kernel.sum(), weights / total[k]])
        means = np.zeros((2, len(centre)))
        for block in row_blocks(len(rows), len(centre)):
            means += shares[:, block] @ design.covariates.take(rows[block], axis=0)
        gaps = (means - centre) / np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
        before[:, k], after[:, k] = gaps if total[k] else np.nan * gaps

    population.at_each(describe, plan.curve, bandwidth)
    ess = np.where(total > 0, total**2 / squares, 0)
    floored = np.mean([list(map(one.floored, range(len(ess)))) for one in curve.repeats], axis=0)
    left = np.mean([one.variation_left(bandwidth) for one in curve.repeats], axis=0)
    supported = has_support(population, plan.curve, bandwidth) & (total > 0) & ~(left < NONE_LEFT)
    reliable = supported & (ess >= MIN_ESS) & ~(floored > MAX_FLOORED)
    for treatment, heap in plan.joint_heaps:
        reliable &= ~plan.is_near(treatment, heap.value, bandwidth)

    def worst(gaps: Floats) -> Floats:
        return np.abs(gaps).max(axis=0) if len(gaps) else np.full(len(ess), np.nan)

    diagnostics = Diagnostics(
        n_local=n_local,
        ess=ess,
        floored=floored,
        max_weight=largest / total,
        imbalance=np.where(np.isnan(floored), np.nan, worst(after)),  # as without a density
        imbalance_before=worst(before),
        reliable=reliable,
    )
    columns = predictors.columns
    balance = Balance(
        predictors.names, predictors.explained, before=before[columns].T, after=after[columns].T
    )
    return diagnostics, balance, supported


def find_predictors(design: Design) -> Predictors:
    """Rank the covariates by their R² with any dose, linear or, if that misses much, quadratic."""
    stride = max(len(design.outcome) // SAMPLE_ROWS, design.covariates.size // SAMPLE_CELLS) + 1
    rows = slice(None, None, stride)
    shares = design.weights[rows] / design.weights[rows].sum()

    def standard(values: Floats) -> Floats:
        centre, spread = moments(values, shares)
        return (values - centre) / np.where(
            spread > 1e-6 * np.abs(values).max(axis=0), spread, np.inf
        )

    dose, linear = standard(design.dose[rows]).T * shares, standard(design.covariates[rows])
    square = linear**2
    quadratic = standard(square - linear * (shares @ (square * linear)))
    of_linear, of_quadratic = (dose @ linear) ** 2, (dose @ quadratic) ** 2
    explained = (of_linear + of_quadratic * (of_quadratic > LEAST_QUADRATIC)).max(axis=0)
    columns = np.argsort(-np.round(explained, 9), kind="stable")[:MOST_PREDICTORS]
    return Predictors(
        columns, tuple(design.covariate_names[j] for j in columns), explained[columns]
    )


def histogram(dose: Floats, grid: Floats, weights: Floats) -> Histogram:
    """Bin one treatment over its central 98% and the grid, with round edges."""
    low, high = quantiles(dose, [0.01, 0.99], weights)
    low, high = min(low, grid.min()), max(high, grid.max())
    if low == high:
        low, high = dose.min(), dose.max()
    # No narrower than a rounded dose's spacing, which would leave every other bin empty.
    distinct = np.unique(dose)
    spacing = float(np.median(np.diff(distinct))) if len(distinct) > 1 else high - low or 1.0
    rough = max((high - low) / BINS, spacing * (1 - 1e-9))
    unit = 10 ** np.floor(np.log10(rough))
    width = unit * next(m for m in (1, 2, 5, 10) if m * unit >= rough)
    # Bins of a rounded dose are centred on its values, or on the runs of them that they hold.
    rounded = width < 12 * spacing and np.allclose(distinct / spacing, np.round(distinct / spacing))
    shift = spacing / 2 * rounded
    edges = width * np.arange(np.floor(low / width), np.floor(high / width) + 2) - shift
    mass, _ = np.histogram(dose + 1e-9 * width, edges, weights=weights)
    return Histogram(edges, mass / weights.sum())
