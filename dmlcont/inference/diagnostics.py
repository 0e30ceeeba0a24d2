"""Overlap and balance at each dose."""

import numpy as np

from dmlcont.arrays import Bools, Floats, moments, row_blocks
from dmlcont.estimators.protocol import NONE_LEFT
from dmlcont.inference.curve import Curve
from dmlcont.inference.findings import Balance, Diagnostics
from dmlcont.inference.predictors import Predictors
from dmlcont.inference.support import has_support

MAX_FLOORED = 0.05  # the rows left out of reach, beyond which intervals began to miss
MIN_ESS = 10  # t limits take the errors to be normal, which fewer rows cannot make up for


def diagnose(
    curve: Curve, bandwidth: Floats, predictors: Predictors
) -> tuple[Diagnostics, Balance, Bools]:
    """Describe the weights K_h(Tᵢ − t) / f̂(t | Xᵢ); also say which doses can be estimated.

    The additive curve has no density, so its weights are the kernel's alone.
    """
    design, plan, population = curve.design, curve.plan, curve.population
    has_density = not curve.method.is_additive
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
        inverse = np.mean([one.inverse_of(k)(rows) for one in curve.repeats], axis=0)
        weights = kernel * np.abs(inverse)  # without a floor, a density can be negative
        total[k], squares[k], largest[k] = weights.sum(), weights @ weights, weights.max(initial=0)
        shares, means = (
            np.array([kernel / kernel.sum(), weights / total[k]]),
            np.zeros((2, len(centre))),
        )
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
        imbalance=worst(after if has_density else after[:0]),
        imbalance_before=worst(before),
        reliable=reliable,
    )
    columns = predictors.columns
    balance = Balance(predictors.names, predictors.explained, before[columns].T, after[columns].T)
    return diagnostics, balance, supported
