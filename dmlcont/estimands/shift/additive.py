"""The effect of new doses along the additive curve, which fixed effects need."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dmlcont.arrays import NOTHING, Bools, Floats, Ints, mean_products
from dmlcont.data import Design
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.additive import MOST_GAIN, AdditiveCurve
from dmlcont.estimands.population import Population
from dmlcont.estimands.shift.basis import count_doses, count_knots
from dmlcont.estimands.shift.breaks import Breaks, score_of, unexplained
from dmlcont.estimands.shift.support import OfDose, Support
from dmlcont.inference import Linearised
from dmlcont.plan.basis import DoseBasis, decorrelated, make_basis
from dmlcont.plan.plan import Plan


def additive_basis(design: Design, plan: Plan, breaks: Breaks) -> DoseBasis:
    """Keep the curve's smoothest functions, and add the breaks. No kernel smooths them here."""
    basis, n_doses = make_basis(design, plan), count_doses(design, np.flatnonzero(plan.smooth))
    kept = basis.values[:, : basis.n_plain + count_knots(n_doses) + 1].copy()
    if not breaks:
        return replace(basis, values=kept)
    values = decorrelated([*kept.T, *breaks(design.dose[:, 0]).T], design.weights)
    return replace(basis, values=values, n_plain=basis.n_plain + values.shape[1] - kept.shape[1])


def basis_changes(basis: DoseBasis, support: Support, new: Floats) -> Floats:
    """Return B(d) − B(T) for each row, which is exactly zero for one that stays."""
    moved, changes = np.flatnonzero(new != support.dose), np.zeros(basis.values.shape)
    if moved.size:
        at_new = support.extended(_between_rows(basis.values, support), new[moved], moved)
        changes[moved] = at_new - basis.values[moved]
    return changes


def _between_rows(values: Floats, support: Support) -> OfDose:
    """Interpolate functions of the dose between the rows' own doses, passing over the heaps."""
    doses, first = np.unique(support.dose, return_index=True)
    plain = ~np.isin(doses, support.heaps)

    def at(new: Floats, rows: Ints) -> Floats:
        found, at_heap = np.empty((len(new), values.shape[1])), np.isin(new, support.heaps)
        found[at_heap] = values[first[np.searchsorted(doses, new[at_heap])]]
        if not at_heap.all():
            place = np.interp(new[~at_heap], doses[plain], np.arange(plain.sum()))
            lower, upper = (values[first[plain][f(place).astype(int)]] for f in (np.floor, np.ceil))
            found[~at_heap] = lower + (place % 1)[:, None] * (upper - lower)
        return found

    return at


def additive_effects(curve: AdditiveCurve, changes: list[Floats]) -> tuple[Linearised, Bools]:
    """Estimate θ = E[g(d) − g(T)] for each shift, and say which of them the data identify.

    The curve is g = B′β, so θ̂ = a′β̂ with a = mean(B(d) − B(T)). Its influence is a′ times that of
    β̂, plus the centred g(dᵢ) − g(Tᵢ).

    A direction of B that the covariates and the effects absorb has a vast entry in the inverse Σ⁻¹,
    and none in the representer α. So a shift needs such a direction if a′Σ⁻¹a exceeds mean(α²), or
    if least squares on the covariates leaves far less information than the learner seems to.
    """
    population, design, count = curve.population, curve.design, len(curve.coefficients)
    loadings = np.array([population.shares @ change[:, :count] for change in changes])
    influence, riesz = curve.fit.combined(loadings @ curve.own, slice(None), corrected=True)
    values = np.zeros(len(changes))
    for k, change in enumerate(changes):
        values[k], of_mean = population.mean(change[:, :count] @ curve.coefficients)
        influence[:, k] += of_mean * population.cr2_factor

    def variances(inverse: Floats) -> Floats:
        return np.sum(loadings @ inverse * loadings, axis=1)

    seen = np.diag(mean_products(riesz, riesz, design.weights))
    identified = variances(curve.inverse) <= 2 * seen
    if (linear := curve.linear_inverse()) is not None:
        identified &= variances(linear[curve.block, curve.block]) <= MOST_GAIN * seen
    return Linearised(values, influence, riesz=riesz), identified


def targeting_scores(
    curve: AdditiveCurve, within: Within, dose: Floats, modifiers: Sequence[Floats]
) -> Linearised:
    """Return the scores of a test of additivity along each shift's own targeting (ours).

    A shift that moves rows by a(X) is biased by the covariance of a(X) with the dose's slope. So
    the test is for the interaction of a(X) with the `dose`'s residual, net of a(X) and the curve's
    regressors. A shift that treats all the members alike has a score of exactly zero.
    """
    fit, weights = curve.fit, within.weights
    terms = np.zeros((len(weights), len(modifiers)))
    for k, index in centred_targets(curve.population, modifiers):
        swept = within(np.column_stack([index * dose / dose.std(), index]))
        swept -= np.average(swept, axis=0, weights=weights)
        terms[:, [k]] = unexplained(
            swept[:, :1],
            np.hstack([fit.riesz, swept[:, 1:] * (swept[:, 1].var() > NOTHING)]),
            weights,
        )
    errors = fit.adjusted if within.sampling.small_sample else fit.residuals * within.inflation
    return score_of(terms, errors, weights)


def centred_targets(
    population: Population, modifiers: Sequence[Floats]
) -> Iterator[tuple[int, Floats]]:
    """Yield the number and the centred a(X) of each shift that tells the members apart."""
    for k, each in enumerate(modifiers):
        if each.shape[1] and np.ptp(each[population.members, 0]) > 1e-6:
            yield k, (each[:, 0] - population.shares @ each[:, 0]) * population.members


def over_groups(each: Sequence[Linearised], groups: Sequence[Population]) -> Linearised:
    """Return θ = Σ pθ_g for the groups' shares p, with the influence Σ pψ_g + θ_g(i) − θ."""
    pairs = [*zip(each, groups, strict=True)]
    values = np.sum([group.share * one.values for one, group in pairs], axis=0)
    influence, riesz = (np.zeros(each[0].influence.shape) for _ in range(2))
    for one, group in pairs:
        assert one.riesz is not None
        influence += group.share * one.influence + np.outer(group.members, one.values - values)
        riesz += group.share * one.riesz
    return Linearised(values, influence, riesz=riesz)
