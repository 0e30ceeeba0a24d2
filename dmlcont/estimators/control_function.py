"""The control function: the additive curve, beside a spline of the first stage's residual."""

from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import Floats, mean_products, moments
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.estimators.first_stage import FirstStage
from dmlcont.estimators.least_squares import (
    Solution,
    by_population,
    errors_of,
    invert,
)
from dmlcont.estimators.polynomials import projection
from dmlcont.estimators.population import Population
from dmlcont.plan.splines import Waves

CONTROL_KNOTS = 4  # enough for a bend; more would compete with the curve for the same variation
INDEX_KNOTS = 6  # for a mean that enters only the correction for the first stage


def control_function(
    basis: Sequence[Floats],
    residuals: Sequence[Floats],
    outcome: Floats,
    stage: FirstStage,
    populations: Sequence[Population],
    within: Within,
) -> tuple[Solution, Floats]:
    """Regress on each population's basis and on ρ(V̂); return that fit and its regressors R.

    The basis's coefficients come first. As V̂ is estimated, the moment and the influence gain the
    term E[R·ρ′(V) | Z, X]·V̂.
    """
    design, weights = populations[0].design, within.weights
    control = stage.control / moments(stage.control, weights)[1]
    functions, slopes = _controls(control, weights)
    centred = [functions - population.shares @ functions for population in populations]
    regressors, blocks = by_population([*residuals, *centred], [*populations] * 2, within)
    own, of_controls = blocks[: len(populations)], blocks[len(populations) :]
    spread = moments(design.dose, weights)[1]
    moved, index = stage.moved.sum(axis=1) / spread, design.dose[:, 0] - stage.control

    def expected(g: int, slope: Floats) -> Floats:
        """Return E[R·slope | Z, X] (r, q) for a group's rows, in its own columns of R."""
        rows, shares = populations[g].members, populations[g].shares
        values, mean = basis[g][rows], shares @ slope
        of_basis = _smooth(values * slope[rows, None], index[rows], weights[rows])
        of_basis -= (values - regressors[rows, own[g]]) * mean
        # The dose's own column is known exactly, and a weak instrument leaves no room for noise.
        of_basis[:, 0] = moved[rows] * mean + shares @ (stage.control * slope) / spread
        return np.hstack([of_basis, np.tile((shares * slope) @ centred[g], (len(values), 1))])

    products = mean_products(regressors, regressors, weights)
    jacobian, columns = products + NOTHING * np.eye(len(products)), np.arange(len(products))
    for g, population in enumerate(populations):
        pull = (weights * control)[population.members] / weights.sum()
        for k, slope in zip(columns[of_controls[g]], slopes.T, strict=True):
            jacobian[np.r_[own[g], of_controls[g]], k] -= pull @ expected(g, slope)
    solver = np.linalg.inv(jacobian)
    coefficients = solver @ mean_products(regressors, outcome, weights)
    errors = outcome - regressors @ coefficients

    adjustment = np.zeros_like(regressors)
    for g, population in enumerate(populations):
        cells = np.ix_(population.members, np.r_[own[g], of_controls[g]])
        adjustment[cells] = expected(g, slopes @ coefficients[of_controls[g]])
    inverse = invert(products)
    sized = errors_of(errors, regressors, inverse, within, jackknife=True)
    rest = within(adjustment) @ solver.T * (control * within.inflation)[:, None]
    return Solution(coefficients, regressors @ solver.T, inverse, errors, *sized, rest), regressors


def _controls(control: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return a natural spline's functions of V̂, the first of them V̂ itself, and their slopes."""
    waves = Waves(control, weights, CONTROL_KNOTS)
    functions, slopes = waves(control), waves(control, 1)
    functions[:, 0], slopes[:, 0] = control, 1
    return functions, slopes


def _smooth(targets: Floats, index: Floats, weights: Floats) -> Floats:
    """Predict each row's targets from a spline of the first stage, fitted without that row."""
    terms = np.ones((1, len(index)))
    if np.ptp(index) > 0:
        terms = np.vstack([terms, Waves(index, weights, INDEX_KNOTS)(index).T])
    to_coefficients = projection(terms, weights) * weights
    leverage = np.minimum(np.einsum("kr,kr->r", terms, to_coefficients), 0.5)[:, None]
    return (terms.T @ (to_coefficients @ targets) - leverage * targets) / (1 - leverage)
