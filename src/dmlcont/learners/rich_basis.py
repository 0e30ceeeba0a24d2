"""The default learner's basis: every covariate, and flexible terms in the few that matter most."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.learners.gram import Problem, Products
from dmlcont.learners.linear import Basis

MAX_STRONG = 12  # covariates with flexible terms and pairwise products
MAX_STRONGEST = 5  # of those, the ones whose products are curved too
MAX_PAIR_SEARCH = 300
WAVES = 8
LEVELS = np.linspace(0, 1, 21)


@dataclass(frozen=True)
class Shapes:
    """Functions of one standardised variable, from the plainest to the most wiggly.

    They are the variable, its square, its absolute value, and cosines of its rank. The cosines are
    bounded and nearly orthogonal, so they suit skewed variables and the lasso's solver alike.
    """

    knots: Floats
    ranks: Floats
    count: int

    @classmethod
    def of(cls, values: Floats, waves: int = WAVES) -> "Shapes":
        ordered = np.sort(values)
        knots = np.unique(ordered[np.round(LEVELS * (len(values) - 1)).astype(int)])
        ranks = (np.searchsorted(ordered, knots) + np.searchsorted(ordered, knots, "right")) / 2
        distinct = 1 + np.count_nonzero(np.diff(ordered))
        return cls(knots, ranks / len(values), 1 if distinct <= 2 else 3 + min(waves, distinct - 1))

    def __call__(self, values: Floats) -> Floats:
        """Return the functions along a new first axis."""
        shapes = np.empty((self.count, *values.shape))
        inside = shapes[0] = np.clip(values, self.knots[0], self.knots[-1])
        if self.count > 1:
            shapes[1], shapes[2] = inside**2 - 1, np.abs(inside) - 0.8
            previous = np.ones_like(inside)
            wave = shapes[3] = np.cos(np.pi * self.rank(inside))
            for k in range(4, self.count):
                shapes[k], previous = 2 * wave * shapes[k - 1] - previous, shapes[k - 1]
        return shapes

    def rank(self, values: Floats) -> Floats:
        return np.interp(values, self.knots, self.ranks)

    @property
    def cost(self) -> Floats:
        return np.array([1, 1.1, 1.2, *(1.1 + 0.05 * np.arange(WAVES))])[: self.count]


def strong_covariates(dose: Floats, covariates: Floats, targets: Floats, weights: Floats) -> Ints:
    """Rank the covariates by their evidence of any effect: linear, curved or in a product."""
    n_rows, n_covariates = covariates.shape
    if n_covariates == 0:
        return np.empty(0, dtype=np.intp)
    # A quick lasso first, so that a covariate is not credited with its neighbours' effects.
    terms = np.column_stack([covariates, dose, dose**2])
    problem = Problem(Products.of(terms, targets, weights), np.ones(terms.shape[1]))
    noise_level = np.sqrt(2 * np.log(terms.shape[1] + 1) / n_rows)
    evidence = np.zeros(n_covariates)
    inside = np.clip(covariates, -3, 3)
    for k in range(min(targets.shape[1], 3)):
        penalty = 0.6 * noise_level * np.sqrt(problem.variances[k]) + 1e-9
        solution = problem.path(k, np.array([4 * penalty, penalty]))[:, -1:]
        fit = problem.coefficients(k, problem.unshrunk(k, solution))[:, 0]
        residual = (targets[:, k] - fit[0] - terms @ fit[1:]) * weights
        linear = n_rows * fit[1 : n_covariates + 1] ** 2 / (np.mean(residual**2) + 1e-12)
        found = _excess(linear, n_covariates) + _nonlinear_evidence(dose, inside, residual, linear)
        evidence = np.maximum(evidence, found)
    order = np.argsort(-np.round(evidence, 6), kind="stable")[:MAX_STRONG]
    return order[evidence[order] > 0] if n_covariates > MAX_STRONGEST else order


def _nonlinear_evidence(dose: Floats, inside: Floats, residual: Floats, linear: Floats) -> Floats:
    n_covariates = inside.shape[1]
    squared = residual**2
    size = np.abs(inside)
    shapes = [size, inside * size, np.clip(inside, -0.5, 0.5), np.minimum(size, 1)]
    evidence = np.zeros(n_covariates)
    for shape in shapes + [inside * column[:, None] for column in np.clip(dose, -3, 3).T]:
        shape = shape - shape.mean(axis=0)
        slope = np.einsum("np,np->p", shape, inside) / (
            np.einsum("np,np->p", inside, inside) + 1e-9
        )
        shape -= inside * slope
        score = (residual @ shape) ** 2 / (squared @ shape**2 + 1e-3)
        evidence = np.maximum(evidence, _excess(score, n_covariates * len(shapes)))
    searched = np.argsort(-np.round(linear + evidence, 6), kind="stable")[:MAX_PAIR_SEARCH]
    left = inside[:, searched]
    score = ((left.T * residual) @ left) ** 2 / ((left.T**2 * squared) @ left**2 + 1e-3)
    np.fill_diagonal(score, 0)
    evidence[searched] += _excess(score.max(axis=1), len(searched) ** 2)
    return evidence


def _excess(score: Floats, n_tests: int) -> Floats:
    """Return how far squared t statistics exceed the largest that chance would give."""
    return np.maximum(score - 2 * np.log(n_tests + 1), 0)


def rich_basis(dose: Floats, covariates: Floats, strong: Ints) -> Basis:
    """Build the basis for standardised covariates, of which `strong` lists the strongest first."""
    n_covariates = covariates.shape[1]
    shapes = [Shapes.of(covariates[:, j]) for j in strong]
    dose_shapes = [_DoseShapes.of(column) for column in dose.T]

    # Functions of the covariates: 1, each covariate, the strong ones' shapes, and products.
    cost = [1.0] * (1 + n_covariates)
    first = []  # where each strong covariate's shapes start
    for shape in shapes:
        first.append(len(cost))
        cost.extend(shape.cost)
    n_single = len(cost)

    def plain(i: int) -> list[int]:
        """List the shapes of a strong covariate that enter products."""
        curved = i < MAX_STRONGEST and shapes[i].count > 4
        return [first[i] + k for k in ((0, 3, 4) if curved else (0,))]

    products = []
    for a, b in combinations(range(len(strong)), 2):
        products.append((first[a], first[b]))
        cost.append(1.25)
        if b < MAX_STRONGEST:
            more = [(i, j) for i in plain(a)[-2:] for j in plain(b)[-2:] if (i, j) != products[-1]]
            products.extend(more)
            cost.extend([1.5] * len(more))
    left, right = np.array(products, dtype=np.intp).reshape(-1, 2).T

    def of_covariates(values: Floats) -> Floats:
        functions = np.empty((n_single + len(left), len(values)))
        functions[0] = 1
        functions[1 : 1 + n_covariates] = values.T
        for start, shape, j in zip(first, shapes, strong, strict=True):
            functions[start : start + shape.count] = shape(functions[1 + j])
        np.multiply(functions[left], functions[right], out=functions[n_single:])
        return functions.T

    dose_pairs = list(combinations(range(len(dose_shapes)), 2))

    def of_dose(doses: Floats) -> Floats:
        each = [shape(doses[..., j]) for j, shape in enumerate(dose_shapes)]
        joint = [each[a][i] * each[b][j] for a, b in dose_pairs for i, j in _JOINT]
        constant = np.ones(doses.shape[:-1])
        return np.stack([constant, *(f for block in each for f in block), *joint], axis=-1)

    terms = {(0, j): cost[j] for j in range(1, len(cost)) if j not in first}
    n_dose_functions = len(dose_shapes) * _DoseShapes.count + len(dose_pairs) * len(_JOINT)
    terms |= {(k, 0): 0.7 for k in range(1, 1 + n_dose_functions)}
    for start in range(1, 1 + len(dose_shapes) * _DoseShapes.count, _DoseShapes.count):
        for i in range(len(strong)):
            terms |= {(start, j): 1.1 if j == first[i] else 1.4 for j in plain(i)}
            if i < MAX_STRONGEST:
                terms |= {(start + k, first[i]): 1.4 for k in (1, 2, 3, 4)}
    dose_index, covariate_index = np.array(list(terms)).T
    return Basis(of_dose, of_covariates, dose_index, covariate_index, np.array([*terms.values()]))


_JOINT = [(0, 0), (0, 1), (1, 0)]


@dataclass(frozen=True)
class _DoseShapes:
    """The dose, its square and cosines over its range: smooth, since the slope differences them."""

    low: float
    high: float
    count = 2 + WAVES

    @classmethod
    def of(cls, dose: Floats) -> "_DoseShapes":
        low, high = np.quantile(dose, [0.005, 0.995])
        return cls(low, max(high, low + 1e-3))

    def __call__(self, dose: Floats) -> list[Floats]:
        angle = np.pi * np.clip((dose - self.low) / (self.high - self.low), 0, 1)
        return [dose, dose**2 - 1, *(np.cos(k * angle) for k in range(1, WAVES + 1))]
