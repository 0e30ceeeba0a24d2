"""The default learner's basis: every covariate, and flexible terms in the few that matter most."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.default.basis import Basis
from dmlcont.learners.default.shapes import DoseShapes, Shapes
from dmlcont.plan.scale import Axis

STRONGEST = 5  # of the strong covariates, the ones whose products are curved too
CUTS = 3  # steps tried in each strong covariate
JOINT = [(0, 0), (0, 1), (1, 0)]  # which shapes of two doses are multiplied


def rich_basis(
    dose: Floats, covariates: Floats, strong: list[int], target: Floats, axes: Sequence[Axis]
) -> Basis:
    """List the terms, for standardised covariates of which `strong` has the strongest first."""
    n_lines = 1 + covariates.shape[1]
    shapes = [Shapes(covariates[:, j]) for j in strong]
    dose_shapes = [DoseShapes(column, axis) for column, axis in zip(dose.T, axes, strict=False)]
    effects, steps = _first_look(dose, covariates.T[strong], target, shapes)

    # Factors: 1, each covariate, the strong ones' shapes, steps, and the strongest ones' effects.
    *first, first_step = np.cumsum([n_lines, *(shape.count for shape in shapes)]).tolist()
    first_effect = first_step + len(steps)
    factor_cost = np.concatenate([np.ones(n_lines), *(s.cost for s in shapes), [1.1] * len(steps)])
    plain = [
        [start, start + 3, start + 4] if i < STRONGEST and shapes[i].count > 4 else [start]
        for i, start in enumerate(first)
    ]
    # A dummy is its own step. Of another covariate's steps, the first is the largest.
    largest = {i: first_step + k for k, (i, _, _) in reversed([*enumerate(steps)])}
    sides = [largest.get(i, start) for i, start in enumerate(first[: STRONGEST + 1])]

    # Terms, as a function of the dose and up to three factors: their cost.
    *starts, end = np.cumsum([1, *(shape.count for shape in dose_shapes)]).tolist()
    dose_pairs = list(combinations(range(len(dose_shapes)), 2))
    terms = {(0, j, 0, 0): 1.0 for j in range(n_lines)} | {(k, 0, 0, 0): 0.7 for k in starts}
    terms |= {(0, j, 0, 0): cost for j, cost in enumerate(factor_cost.tolist()) if j not in first}
    for a, b in combinations(plain[:STRONGEST], 2):
        terms |= {(0, i, j, 0): 1.5 for i in a[-2:] for j in b[-2:]}
    terms |= {(0, i, j, 0): 1.25 for each in (first, sides) for i, j in combinations(each, 2)}
    terms |= {
        (0, *three): 1.5 for each in (first[:STRONGEST], sides) for three in combinations(each, 3)
    }
    terms |= {(k, 0, 0, 0): 0.7 for k in range(1, end + len(dose_pairs) * len(JOINT))}
    for start, of_treatment in zip(starts, dose_shapes, strict=True):
        terms |= {(start, j, 0, 0): 1.4 for each in (*plain, sides) for j in each}
        terms |= {(start, j, 0, 0): 1.1 for j in (*first, *first_effect + np.arange(len(effects)))}
        for k in 2, 3, 4, 5, *of_treatment.jumps:
            terms |= {(start + k, j, 0, 0): 1.15 for each in plain[:STRONGEST] for j in each}
    table = np.array(list(terms), dtype=np.intp)
    products = table[:, 1:]

    def of_covariates(values: Floats, wanted: Ints, out: Floats) -> None:
        # A fit keeps few of the terms, so only the factors of those are worked out.
        needed = np.zeros(first_effect + len(effects), dtype=bool)
        needed[products[wanted]] = True
        needed[n_lines:first_step] |= effects[needed[first_effect:]].any(axis=0)
        factors = np.empty((len(needed), len(values)))
        factors[0], factors[1:n_lines] = 1, values.T
        for start, shape, j in zip(first, shapes, strong, strict=True):
            if len(some := needed[start : start + shape.count].nonzero()[0]):
                shape(factors[1 + j], factors[start : start + some[-1] + 1])
        for k, (i, cut, share) in enumerate(steps, first_step):
            if needed[k]:
                factors[k] = (factors[1 + strong[i]] > cut) - share
        for k in needed[first_effect:].nonzero()[0].tolist():
            own = effects[k].nonzero()[0]
            factors[first_effect + k] = effects[k, own] @ factors[n_lines + own]
        for row, (a, b, c) in zip(out, products[wanted].tolist(), strict=True):
            if b:
                np.multiply(factors[a], factors[b] * factors[c] if c else factors[b], out=row)
            else:
                row[:] = factors[a]

    def of_dose(doses: Floats) -> Floats:
        each = [shape(doses[..., j]) for j, shape in enumerate(dose_shapes)]
        joint = [each[a][i] * each[b][j] for a, b in dose_pairs for i, j in JOINT]
        constant = np.ones(doses.shape[:-1])
        return np.moveaxis(np.array([constant, *(f for fs in each for f in fs), *joint]), 0, -1)

    index = np.c_[table[:, 0], np.arange(len(table))]
    return Basis(of_dose, of_covariates, index, np.array([*terms.values()]))


def _first_look(
    dose: Floats, strong: Floats, target: Floats, shapes: Sequence[Shapes]
) -> tuple[Floats, list[tuple[int, float, float]]]:
    """Fit the outcome additively; return the strongest effects, as weights on shapes, and steps.

    What moves the outcome tends to modify the dose's effect too, and spread over a dozen shapes
    that would be too faint to select. A step is a covariate, a cut, and the share of rows above it.
    """
    owner = np.repeat(np.arange(len(shapes)), [shape.count for shape in shapes])
    if not (dose.size and len(shapes)):
        return np.empty((0, len(owner))), []
    columns = np.empty((len(owner) + 2 * dose.shape[1], len(dose)))
    *blocks, of_dose = np.split(columns, np.cumsum([shape.count for shape in shapes]))
    of_dose[:] = np.vstack([dose.T, dose.T**2])
    for shape, values, block in zip(shapes, strong, blocks, strict=True):
        shape(values, block)
    columns -= columns.mean(axis=1, keepdims=True)
    weights = np.linalg.solve(columns @ columns.T + 20 * np.eye(len(columns)), columns @ target)
    residual = target - weights @ columns
    effects = (owner == np.arange(len(shapes))[:, None]) * weights[: len(owner)]
    return effects[:STRONGEST], [
        (i, cut, np.mean(strong[i] > cut))
        for i, effect in enumerate(effects @ columns[: len(owner)])
        if shapes[i].count > 1
        for cut in _cuts(strong[i], residual + effect, residual.var())
    ]


def _cuts(values: Floats, target: Floats, noise: float) -> list[float]:
    """Find where a mean jumps by five standard errors, as at age 65, by binary segmentation."""
    order, least = np.argsort(values), int(np.ceil(0.02 * len(values)))
    values, sums = values[order], np.append(0, np.cumsum(target[order]))
    places, ends = np.flatnonzero(np.diff(values)) + 1, [0, len(values)]
    for _ in range(CUTS):
        edges = np.sort(ends)
        after = np.searchsorted(edges, places)
        low, high = edges[after - 1], edges[after]
        below, above = places - low, high - places
        gap = sums[places] - (above * sums[low] + below * sums[high]) / (high - low)
        sizes = np.where(np.minimum(below, above) < least, np.inf, below * above)
        gain = gap**2 * (high - low) / sizes
        if gain[best := gain.astype(np.float32).argmax()] <= 25 * noise + 1e-9:
            break
        ends.append(places[best])
    return [(values[k - 1] + values[k]) / 2 for k in ends[2:]]
