"""The default learner's basis: every covariate, and flexible terms in the few that matter most."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.linear.basis import Basis
from dmlcont.learners.linear.shapes import DoseShapes, Shapes
from dmlcont.learners.shared.unchecked import unchecked
from dmlcont.plan.scale import Axis

STRONGEST = 5  # of the strong covariates, the ones whose products are curved too
CUTS = 3  # steps tried in each of those
JOINT = [(0, 0), (0, 1), (1, 0)]  # which shapes of two doses are multiplied


def rich_basis(
    dose: Floats, covariates: Floats, target: Floats, strong: Ints, axes: Sequence[Axis]
) -> Basis:
    """Build the basis for standardised covariates, of which `strong` lists the strongest first."""
    n_covariates = covariates.shape[1]
    shapes = [Shapes.of(covariates[:, j]) for j in strong]
    dose_shapes = [DoseShapes.of(column, axis) for column, axis in zip(dose.T, axes, strict=False)]

    # Functions of the covariates: 1, each covariate, shapes, products, steps and effects.
    cost = [1.0] * (1 + n_covariates)
    first = []  # where each strong covariate's shapes start
    for shape in shapes:
        first.append(len(cost))
        cost.extend(shape.cost)
    n_single = len(cost)

    def plain(i: int) -> list[int]:
        """List the shapes of a strong covariate that enter products."""
        curved = i < STRONGEST and shapes[i].count > 4
        return [first[i] + k for k in ((0, 3, 4) if curved else (0,))]

    products = []
    for a, b in combinations(range(len(strong)), 2):
        products.append((first[a], first[b]))
        cost.append(1.25)
        if b < STRONGEST:
            more = [(i, j) for i in plain(a)[-2:] for j in plain(b)[-2:] if (i, j) != products[-1]]
            products.extend(more)
            cost.extend([1.5] * len(more))
    left, right = np.array(products, dtype=np.intp).reshape(-1, 2).T
    effects, steps = _first_look(dose, covariates[:, strong], target, shapes)
    n_smooth = len(cost)
    cost.extend([1.1] * len(steps))

    in_shapes = slice(1 + n_covariates, n_single)

    def of_covariates(values: Floats, wanted: Ints) -> Floats:
        # A fit keeps few of the functions, so only those and their parts are worked out.
        needed = np.zeros(len(cost) + len(effects), dtype=bool)
        needed[wanted] = True
        pairs, sums = np.flatnonzero(needed[n_single:n_smooth]), np.flatnonzero(needed[len(cost) :])
        needed[left[pairs]] = needed[right[pairs]] = True
        needed[in_shapes] |= effects[sums].any(axis=0)

        singles = np.empty((n_single, len(values)))
        singles[0] = 1
        singles[1 : 1 + n_covariates] = values.T
        for start, shape, j in zip(first, shapes, strong, strict=True):
            if len(some := needed[start : start + shape.count].nonzero()[0]):
                shape(singles[1 + j], out=singles[start : start + some[-1] + 1])
        functions = np.empty((len(wanted), len(values)))
        for row, k in zip(functions, wanted.tolist(), strict=True):
            if k < n_single:
                row[:] = singles[k]
            elif k < n_smooth:
                np.multiply(singles[left[k - n_single]], singles[right[k - n_single]], out=row)
            elif k < len(cost):
                i, cut = steps[k - n_smooth]
                row[:] = singles[1 + strong[i]] > cut
            else:
                own = np.flatnonzero(effects[k - len(cost)])
                row[:] = effects[k - len(cost), own] @ singles[in_shapes][own]
        return functions

    dose_pairs = list(combinations(range(len(dose_shapes)), 2))

    def of_dose(doses: Floats) -> Floats:
        each = [shape(doses[..., j]) for j, shape in enumerate(dose_shapes)]
        joint = [each[a][i] * each[b][j] for a, b in dose_pairs for i, j in JOINT]
        constant = np.ones(doses.shape[:-1])
        return np.stack([constant, *(f for block in each for f in block), *joint], axis=-1)

    # Terms, as (dose function, covariate function): their cost.
    terms = {(0, j): cost[j] for j in range(1, len(cost)) if j not in first}
    *starts, end = np.cumsum([1, *(shape.count for shape in dose_shapes)])
    terms |= {(k, 0): 0.7 for k in range(1, end + len(dose_pairs) * len(JOINT))}
    for start, of_treatment in zip(starts, dose_shapes, strict=True):
        bends = [2, 3, 4, 5, *of_treatment.jumps]
        for i in range(len(strong)):
            terms |= {(start, j): 1.1 if j == first[i] else 1.4 for j in plain(i)}
            if i < STRONGEST:
                terms |= {(start + k, j): 1.15 for k in bends for j in plain(i)}
        terms |= {(start, len(cost) + j): 1.1 for j in range(len(effects))}
    dose_index, covariate_index = np.array(list(terms), dtype=np.intp).reshape(-1, 2).T
    costs = np.array([*terms.values()])
    return Basis(of_dose, of_covariates, dose_index, covariate_index, costs, tuple(starts))


def _first_look(
    dose: Floats, strong: Floats, target: Floats, shapes: Sequence[Shapes]
) -> tuple[Floats, list[tuple[int, float]]]:
    """Fit the outcome additively; return the strongest effects, as weights on shapes, and cuts.

    What moves the outcome tends to modify the dose's effect too, and spread over a dozen shapes
    that would be too faint for the lasso. The cuts are where an effect may jump, as at age 65.
    """
    owner = np.repeat(np.arange(len(shapes)), [shape.count for shape in shapes])
    if not (dose.size and len(shapes)):
        return np.empty((0, len(owner))), []
    columns = np.vstack([*(s(x) for s, x in zip(shapes, strong.T, strict=True)), dose.T, dose.T**2])
    columns -= columns.mean(axis=1, keepdims=True)
    weights = np.linalg.solve(columns @ columns.T + 20 * np.eye(len(columns)), columns @ target)
    residual = target - weights @ columns
    effects = (owner == np.arange(min(len(shapes), STRONGEST))[:, None]) * weights[: len(owner)]
    return effects, [
        (i, cut)
        for i, effect in enumerate(effects @ columns[: len(owner)])
        if shapes[i].count > 1
        for cut in _cuts(strong[:, i], residual + effect, residual.var())
    ]


@unchecked()
def _cuts(values: Floats, target: Floats, noise: float) -> Floats:
    from sklearn.tree import DecisionTreeRegressor

    tree = DecisionTreeRegressor(
        max_leaf_nodes=CUTS + 1,
        min_samples_leaf=0.02,
        min_impurity_decrease=25 * noise / len(values),  # five standard errors
        random_state=0,
    )
    nodes = tree.fit(values[:, None], np.round(target, 6)).tree_
    return nodes.threshold[nodes.feature >= 0]
