"""How strong the instruments are, and what can be said however weak they are."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import NOTHING, Floats, mean_products
from dmlcont.estimands.average_effect.first_stage import FirstStage
from dmlcont.estimands.average_effect.partially_linear import PartiallyLinear
from dmlcont.estimands.average_effect.sandwich import least_squares
from dmlcont.estimands.average_effect.within import Within
from dmlcont.inference import (
    Distribution,
    Hat,
    Linearised,
    Moments,
    Sampling,
    wald,
    whitening_of,
    with_reliability,
)
from dmlcont.inference.sampling import positive_part
from dmlcont.results import Quantity

# The share of the first stage that single clusters may have to themselves, as judges do if they are
# the clusters. With more, q is mostly the mirror image of a cluster's own dose, and says nothing.
MOST_LOST = 0.25

WEAK_INSTRUMENT = 10  # the usual least F, which keeps the bias to about a tenth of least squares'
ANDERSON_RUBIN = "Anderson-Rubin set"  # the two moments whose ratio is the average effect


@dataclass(frozen=True)
class InstrumentStrength:
    """What one split says of one population's instruments."""

    effective_f: float  # the effective F
    coefficients: Linearised  # of the first stage, for the usual F
    moments: Linearised  # the means of qs and of qr, whose ratio is θ
    cross_terms: Floats  # (2, 2) what their covariance gains as q is fitted to other rows' doses


def instrument_strength(linear: PartiallyLinear) -> list[InstrumentStrength]:
    """Measure each population's instruments."""
    stage = linear.stage
    assert stage
    outcome = linear.within(linear.residuals.outcome)[:, 0]
    return [_strength(stage, k, outcome, linear.within) for k in range(len(stage.blocks))]


def _strength(stage: FirstStage, k: int, outcome: Floats, within: Within) -> InstrumentStrength:
    """Measure one population's instruments, by first stages that each leave out one cluster.

    The effective F of Montiel Olea and Pflueger (2013) is |π̂|² / tr V for orthonormal instruments.
    It inverts no covariance, so many instruments cannot make it explode. Ours is the jackknife's V,
    by which an instrument that only one cluster has counts for nothing. For several instruments,
    the fitted values of those first stages are also the Anderson-Rubin set's q, as in jackknife IV.
    """
    sampling, block = within.sampling, stage.blocks[k]
    shares = within.weights / within.weights.sum()
    own = stage.columns[:, block]
    z = own @ whitening_of(mean_products(own, own, shares), NOTHING)
    coefficients = stage.fit.coefficients(corrected=False).part(block)
    shape = len(shares), 2
    nothing = Linearised(np.full(2, np.nan), np.zeros(shape), riesz=np.ones(shape))
    found = InstrumentStrength(
        effective_f=0.0, coefficients=coefficients, moments=nothing, cross_terms=np.zeros((2, 2))
    )
    if not z.shape[1]:
        return found
    dose = stage.linear[:, k] + stage.fit.residuals  # less what other populations' instruments move
    hat = Hat(z, np.eye(z.shape[1]), shares)
    q = hat.fitted_by_others(dose, sampling.cluster)
    variance = sampling.variance(z * ((dose - q) * within.inflation)[:, None]).sum()
    found = replace(
        found, effective_f=float(np.sum(mean_products(z, dose, shares) ** 2) / variance)
    )

    # Where fixed effects span the groups, the other groups' instruments are covariates.
    others = np.delete(stage.columns, block, axis=1)
    if others.size:
        outcome, dose = (least_squares(others, v, within).residuals for v in (outcome, dose))
    if z.shape[1] == 1:  # then nothing need be fitted
        return replace(found, moments=_moments(z[:, 0], outcome, dose, within))
    lost = stage.linear[:, k] - hat.fitted_by_others(stage.linear[:, k], sampling.cluster)
    if shares @ lost**2 > MOST_LOST * shares @ stage.linear[:, k] ** 2:
        return found
    cross_terms = _cross_terms(z * shares[:, None], outcome, dose, within)
    return replace(found, moments=_moments(q, outcome, dose, within), cross_terms=cross_terms)


def _moments(q: Floats, outcome: Floats, dose: Floats, within: Within) -> Linearised:
    """Regress the outcome and the dose on q, and return the coefficients times the mean of q²."""
    size = np.sqrt(np.average(q**2, weights=within.weights))
    fits = [least_squares(q[:, None] / size, v, within).coefficients() for v in (outcome, dose)]
    values = np.concatenate([fit.values for fit in fits]) * size
    influence = np.hstack([fit.influence for fit in fits]) * size
    return Linearised(values, influence, riesz=np.column_stack([q, q]))


def _cross_terms(weighted: Floats, outcome: Floats, dose: Floats, within: Within) -> Floats:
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


def first_stage_f(sampling: Sampling, evidence: Sequence[InstrumentStrength]) -> float:
    """Return the effective F; or the plain sandwich's own F, unless that hides a weak first stage.

    Each repeat combines the instruments in its own way, so their F is what is averaged.
    """
    if not evidence:
        return np.nan
    effective = float(np.mean([each.effective_f for each in evidence]))
    if sampling.small_sample:
        return effective
    tests = [wald(sampling, each.coefficients) for each in evidence]
    robust = float(np.mean([np.nan_to_num(statistic) / max(df, 1) for statistic, df, _ in tests]))
    return effective if effective < min(WEAK_INSTRUMENT, robust / 2) else robust


def anderson_rubin_moments(sampling: Sampling, evidence: Sequence[InstrumentStrength]) -> Quantity:
    """Return the means of qs and of qr, with their covariance."""
    found, enough = with_reliability(
        sampling, 1, Linearised.average(each.moments for each in evidence)
    )
    if np.isfinite(found.covariance).all():
        covariance = found.covariance + np.mean([each.cross_terms for each in evidence], axis=0)
        found = replace(found, covariance=positive_part(covariance, np.diag(found.covariance)))
    return Quantity(
        index="moment",
        corrected=found,
        conventional=found,
        reliable=enough,
        bandwidth=np.empty((2, 0)),
    )


def anderson_rubin_set(moments: Moments, alpha: float) -> list[tuple[float, float]]:
    """List the pieces of the confidence set of Anderson and Rubin (1949), in its robust form.

    With m₁ and m₂ the means of qs and qr, and k the critical value of t, it holds each θ for which

        (m₁ − θm₂)² ≤ k²·Var(m₁ − θm₂).

    That is aθ² − 2bθ + c ≤ 0. It is an interval just when the first stage is significant. The use
    of one q for several instruments is ours.
    """
    critical = Distribution(moments.df[0]).critical(alpha)
    (c, b), (_, a) = np.outer(moments.values, moments.values) - critical**2 * moments.covariance
    if not (discriminant := b**2 - a * c) >= 0 or a == 0:
        return [(-np.inf, np.inf)]
    low, high = sorted(float((b + sign * np.sqrt(discriminant)) / a) for sign in (-1, 1))
    return [(low, high)] if a > 0 else [(-np.inf, low), (high, np.inf)]
