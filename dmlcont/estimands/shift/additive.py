"""The effect of new doses along the additive curve, which fixed effects need."""

from dataclasses import replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, mean_products
from dmlcont.data import Design
from dmlcont.estimands.curve.additive import MOST_GAIN, AdditiveCurve
from dmlcont.estimands.shift.basis import count_doses, count_knots
from dmlcont.estimands.shift.support import OfDose, Support
from dmlcont.inference import Linearised
from dmlcont.plan.basis import DoseBasis, make_basis
from dmlcont.plan.plan import Plan


def additive_basis(design: Design, plan: Plan) -> DoseBasis:
    """Keep the curve's smoothest functions. Nothing smooths them, as a kernel does there."""
    basis, n_doses = make_basis(design, plan), count_doses(design, np.flatnonzero(plan.smooth))
    return replace(basis, values=basis.values[:, : basis.n_plain + count_knots(n_doses) + 1].copy())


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
