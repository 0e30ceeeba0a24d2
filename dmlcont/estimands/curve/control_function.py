"""The control function: the additive curve, beside a spline of the first stage's residual."""

from collections.abc import Sequence

import numpy as np

from dmlcont.arrays import NOTHING, Floats, mean_products, moments
from dmlcont.estimands.average_effect.first_stage import FirstStage
from dmlcont.estimands.average_effect.sandwich import (
    Solution,
    by_population,
    invert,
    scaled_residuals,
)
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.inference import projection
from dmlcont.plan.splines import NaturalSplineBasis

CONTROL_KNOTS = 4  # enough for a bend; more would compete with the curve for the same variation
FIRST_STAGE_KNOTS = 6  # for a mean that enters only the correction for the first stage


def control_function(
    basis: Sequence[Floats],
    residuals: Sequence[Floats],
    outcome: Floats,
    stage: FirstStage,
    populations: Sequence[DosePopulation],
    within: Within,
) -> tuple[Solution, Floats]:
    """Regress on each population's basis and on ρ(V̂); return that fit and its regressors R.

    The model is T = π(Z, X) + V and Y = g(T) + m(X) + ρ(V) + e, with V independent of Z and X.
    Colangelo and Lee (2023) suggest a control function; this one is ours. As V̂ is estimated, the
    coefficients b solve the orthogonal moment

        Σ R(s − R′b) + Ê[R·ρ′(V) | Z, X]·V̂ = 0

    where s is the outcome's residual, and ρ′ is linear in b. A row's influence is its term of that
    sum, times the inverse Jacobian. The basis's coefficients come first.
    """
    design, weights = populations[0].design, within.weights
    control = stage.control / moments(stage.control, weights)[1]
    functions, slopes = _spline_of(control, weights)
    centred = [functions - population.shares @ functions for population in populations]
    regressors, blocks = by_population([*residuals, *centred], [*populations] * 2, within)
    own, of_rho = blocks[: len(populations)], blocks[len(populations) :]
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
        weighted_control = (weights * control)[population.members] / weights.sum()
        for k, slope in zip(columns[of_rho[g]], slopes.T, strict=True):
            jacobian[np.r_[own[g], of_rho[g]], k] -= weighted_control @ expected(g, slope)
    inverse_jacobian = np.linalg.inv(jacobian)
    coefficients = inverse_jacobian @ mean_products(regressors, outcome, weights)
    left = outcome - regressors @ coefficients

    adjustment = np.zeros_like(regressors)
    for g, population in enumerate(populations):
        cells = np.ix_(population.members, np.r_[own[g], of_rho[g]])
        adjustment[cells] = expected(g, slopes @ coefficients[of_rho[g]])
    inverse = invert(products)
    plain, adjusted = scaled_residuals(left, regressors, inverse, within, hc3=True)
    first_step = within(adjustment) @ inverse_jacobian.T * (control * within.inflation)[:, None]
    fit = Solution(
        values=coefficients,
        riesz=regressors @ inverse_jacobian.T,
        inverse=inverse,
        residuals=left,
        plain=plain,
        adjusted=adjusted,
        first_step=first_step,
    )
    return fit, regressors


def _spline_of(control: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return a natural spline's functions of V̂, the first of them V̂ itself, and their slopes."""
    spline = NaturalSplineBasis(control, weights, CONTROL_KNOTS)
    functions, slopes = spline(control), spline(control, 1)
    functions[:, 0], slopes[:, 0] = control, 1
    return functions, slopes


def _smooth(targets: Floats, index: Floats, weights: Floats) -> Floats:
    """Predict each row's targets from a spline of the first stage, fitted without that row."""
    terms = np.ones((1, len(index)))
    if np.ptp(index) > 0:
        terms = np.vstack([terms, NaturalSplineBasis(index, weights, FIRST_STAGE_KNOTS)(index).T])
    to_coefficients = projection(terms, weights) * weights
    leverage = np.minimum(np.einsum("kr,kr->r", terms, to_coefficients), 0.5)[:, None]
    return (terms.T @ (to_coefficients @ targets) - leverage * targets) / (1 - leverage)
