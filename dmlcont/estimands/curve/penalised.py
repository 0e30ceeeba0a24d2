"""A penalised spline through some estimates of a curve, averaged over its penalty."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats

PIECES = 16  # fewer than the doses, and more than the penalty leaves in use
ORDERS = (2, 3)  # of the differences: one penalty leaves a line free, and the other a parabola
NUGGET = 0.02  # on the correlations' diagonal; neighbours are otherwise too alike to invert
PENALTIES = np.logspace(-4, 6, 31)  # beside the data's own weight, from none to a polynomial
# A power of the penalty: a flat prior on the differences' size. Half of it leans to smoother fits,
# which were no more precise, and covered under 0.90 at the bend of the design `borrowers`.
PRIOR = -0.5


@dataclass(frozen=True)
class PenalisedSpline:
    """A cubic spline whose coefficients are about linear in the estimates that it smooths."""

    knots: Floats
    weights: Floats  # (q, k) from the estimates to the coefficients
    smoothing_covariance: Floats  # (q, q) from the penalty's bias, and from its choice

    @classmethod
    def through(cls, places: Floats, values: Floats, covariance: Floats) -> "PenalisedSpline":
        """Fit a P-spline (Eilers and Marx, 1996) to estimates β̂ with the covariance V.

        It minimises (β̂ − Bc)′V⁻¹(β̂ − Bc) + λ|Δc|², so c = AB′V⁻¹β̂ with A = (B′V⁻¹B + λΔ′Δ)⁻¹.
        The rest is ours. The fits are averaged over λ, by its marginal likelihood times λ^(−1/2),
        and equally over second and third differences Δ. `smoothing_covariance` is the mean of
        A·λΔ′Δ·A, which is the squared bias that the penalty's prior implies, plus the covariance
        between the fits.
        """
        knots = places.min() + np.ptp(places) * np.arange(-3, PIECES + 4) / PIECES
        basis, (root, unit) = _basis(knots, places, 0), _whitening(places, covariance)
        terms, target = root @ basis, root @ (values - values.mean()) / unit
        products, count = terms.T @ terms, basis.shape[1]
        shares, maps, biases = [], [], []
        for order in ORDERS:
            differences = np.diff(np.eye(count), order, axis=0)
            penalty = differences.T @ differences
            penalties = PENALTIES[:, None, None] * penalty * np.trace(products) / np.trace(penalty)
            inverse = np.linalg.inv(products + penalties)
            explained = target @ terms @ inverse @ terms.T @ target
            likelihood = (explained + np.linalg.slogdet(inverse)[1]) / 2
            likelihood += (len(differences) / 2 + PRIOR) * np.log(PENALTIES)
            share = np.exp(likelihood - likelihood.max())
            shares.append(share / share.sum() / len(ORDERS))
            maps.append(inverse @ terms.T @ root)
            biases.append(inverse @ penalties @ inverse * unit**2)
        share, each, bias = map(np.concatenate, (shares, maps, biases))
        weights = np.tensordot(share, each, 1)
        spread = (each - weights) @ (values - values.mean())
        # Every fit gives back a constant. This keeps rounding from moving a large level.
        weights += (1 - weights.sum(axis=1, keepdims=True)) / len(values)
        return cls(knots, weights, np.tensordot(share, bias, 1) + (spread.T * share) @ spread)

    def at(self, places: Floats, derivative: int = 0) -> Floats:
        """Return the matrix that takes the coefficients to the curve, or to its slope."""
        return _basis(self.knots, places, derivative)


def _basis(knots: Floats, places: Floats, derivative: int) -> Floats:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - 4), 3)(places, derivative)


def _whitening(places: Floats, covariance: Floats) -> tuple[Floats, float]:
    """Return V^(−1/2) in units of a typical standard error, and that unit.

    The errors are smoothed, or a dose would count for more just where its error is too small.
    """
    errors = np.sqrt(np.diag(covariance))
    unit = float(np.median(errors))
    logs = np.log(np.maximum(errors / unit, 0.1))
    cubic = np.vander((places - places.mean()) / np.ptp(places), 4)
    smooth = np.exp(cubic @ np.linalg.lstsq(cubic, logs, rcond=None)[0])
    sizes, directions = np.linalg.eigh(covariance / np.outer(errors, errors))
    return (directions / np.sqrt(np.maximum(sizes, 0) + NUGGET)).T / smooth, unit
