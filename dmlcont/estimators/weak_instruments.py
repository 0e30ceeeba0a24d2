"""How strong the instruments are, and what can be said however weak they are."""

from dataclasses import dataclass

import numpy as np

from dmlcont.arrays import Floats, mean_products
from dmlcont.crossfit.within import NOTHING, Within
from dmlcont.estimators.first_stage import FirstStage
from dmlcont.estimators.least_squares import least_squares
from dmlcont.estimators.partially_linear import PartiallyLinear
from dmlcont.estimators.protocol import Linearised
from dmlcont.sampling import Hat

# The share of the first stage that single clusters may have to themselves, as judges do if they are
# the clusters. With more, q is mostly the mirror image of a cluster's own dose, and says nothing.
MOST_LOST = 0.25


@dataclass(frozen=True)
class Evidence:
    """What one split says of one population's instruments."""

    strength: float  # the effective F
    coefficients: Linearised  # of the first stage, for the usual F
    moments: Linearised  # the means of qs and of qr, whose ratio is θ
    shared: Floats  # (2, 2) what their covariance gains as q is fitted to other rows' doses


def weigh_instruments(linear: PartiallyLinear) -> list[Evidence]:
    """Return the evidence of each population; none without instruments."""
    if (stage := linear.stage) is None:
        return []
    outcome = linear.within(linear.residuals.outcome)[:, 0]
    return [_evidence(stage, k, outcome, linear.within) for k in range(len(stage.blocks))]


def _evidence(stage: FirstStage, k: int, outcome: Floats, within: Within) -> Evidence:
    """Judge each cluster's instruments by a first stage that was fitted without that cluster.

    The effective F is |π̂|² / tr V for orthonormal instruments (Montiel Olea and Pflueger), with the
    jackknife's V. It inverts no covariance, so many instruments cannot make it explode. An
    instrument that only one cluster has explains nothing in the others, and counts for nothing.
    """
    sampling, block = within.sampling, stage.blocks[k]
    shares = within.weights / within.weights.sum()
    own = stage.columns[:, block]
    sizes, directions = np.linalg.eigh(mean_products(own, own, shares))
    kept = sizes > NOTHING
    coefficients = stage.fit.coefficients(corrected=False).part(block)
    nothing = Linearised(
        np.full(2, np.nan), np.zeros((len(shares), 2)), None, np.ones((len(shares), 2))
    )
    if not kept.any():
        return Evidence(0.0, coefficients, nothing, np.zeros((2, 2)))
    z = own @ (directions[:, kept] / np.sqrt(sizes[kept]))
    dose = stage.linear[:, k] + stage.fit.errors  # less what other populations' instruments move
    hat = Hat(z, np.eye(z.shape[1]), shares)
    q = hat.fitted_by_others(dose, sampling.cluster)
    variance = sampling.variance(z * ((dose - q) * within.inflation)[:, None]).sum()
    strength = float(np.sum(mean_products(z, dose, shares) ** 2) / variance)

    # Where fixed effects span the groups, the other groups' instruments are controls.
    others = np.delete(stage.columns, block, axis=1)
    if others.size:
        outcome, dose = (least_squares(others, v, within).errors for v in (outcome, dose))
    if z.shape[1] == 1:  # then nothing need be fitted
        return Evidence(
            strength, coefficients, _moments(z[:, 0], outcome, dose, within), np.zeros((2, 2))
        )
    lost = stage.linear[:, k] - hat.fitted_by_others(stage.linear[:, k], sampling.cluster)
    if shares @ lost**2 > MOST_LOST * shares @ stage.linear[:, k] ** 2:
        return Evidence(strength, coefficients, nothing, np.zeros((2, 2)))
    moments = _moments(q, outcome, dose, within)
    return Evidence(
        strength, coefficients, moments, _shared(z * shares[:, None], outcome, dose, within)
    )


def _moments(q: Floats, outcome: Floats, dose: Floats, within: Within) -> Linearised:
    """Regress the outcome and the dose on q, and return the coefficients times the mean of q²."""
    size = np.sqrt(np.average(q**2, weights=within.weights))
    fits = [least_squares(q[:, None] / size, v, within).coefficients() for v in (outcome, dose)]
    values = np.concatenate([fit.values for fit in fits]) * size
    influence = np.hstack([fit.influence for fit in fits]) * size
    return Linearised(values, influence, None, np.column_stack([q, q]))


def _shared(weighted: Floats, outcome: Floats, dose: Floats, within: Within) -> Floats:
    """Return Σ (u_g′s_h)(u_h′s_g) over pairs of clusters g ≠ h, for the outcome's u and the dose's.

    Here s_g = Σ z·r and u_g = Σ z·(the variable) within a cluster. As q in one cluster holds the
    other's dose, and the reverse, the terms of Σ q(s − θr) are correlated in pairs.
    """
    sums = np.array(
        [[within.sampling.by_unit(z * values) for z in weighted.T] for values in (outcome, dose)]
    )
    sums -= sums.mean(axis=2, keepdims=True)
    crossed, own = sums @ sums[1].T, np.einsum("akg,kg->ag", sums, sums[1])
    return np.einsum("ajk,bkj->ab", crossed, crossed) - own @ own.T
