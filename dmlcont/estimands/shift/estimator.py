"""The effect of giving each row a new dose, from one split's predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import NOTHING, Floats, Ints, mean_products, moments, row_blocks
from dmlcont.data import Design
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.population import Population
from dmlcont.estimands.shift.basis import ShiftBasis
from dmlcont.estimands.shift.nuisances import DoseModel
from dmlcont.estimands.shift.support import OfDose, Support
from dmlcont.inference import Hat, Linearised
from dmlcont.plan.basis import COLLINEAR
from dmlcont.plan.scale import DoseScale

# Separate doses for each shared term, and for each of a shift's own. They bind on few rows only.
DOSES_PER_TERM, DOSES_PER_OWN_TERM = 5, 8


@dataclass(frozen=True)
class NewDoses:
    """What one policy gives each row of the design, which may differ from split to split."""

    dose: Floats  # (n,) d, in the dose's units; a row stays if this is exactly its own
    predicted: Floats  # (n,) γ̂(d, X), out of fold
    modifiers: Floats  # (n, q) the functions a(X) through which d depends on X; q may be 0
    breaks: OfDose | None = None  # its terms for jumps and kinks


@dataclass(frozen=True)
class _Block:
    """Some terms, made orthonormal and orthogonal to the covariates and to earlier blocks."""

    values: Floats  # (r, k)
    overlaps: list[Floats]  # the raw terms' coefficients on each earlier block
    rotation: Floats  # from what those leave of the raw terms to `values`


class ShiftEstimator:
    """Values any new doses for one population, with one split's nuisances.

    The effect of a modified treatment policy d is θ = E[γ(d, X) − γ(T, X)]. Its orthogonal score
    adds α(T, X)·(Y − γ(T, X)), where the Riesz representer α is a ratio of densities less one. That
    ratio is unsteady, and a cap has none, so α is sought within a basis b (ours).

    Y is regressed on b, which holds the covariates, the terms of `ShiftBasis`, and γ̂. With the
    coefficients ρ̂, the residuals e, and Δbᵢ = b(dᵢ, Xᵢ) − b(Tᵢ, Xᵢ),

        θ̂ = mean(Δb)′ρ̂,    αᵢ = bᵢ′ mean(bb′)⁻¹ mean(Δb),    ψᵢ = Δbᵢ′ρ̂ − θ̂ + αᵢeᵢ.

    As e is orthogonal to α, θ̂ solves that score. The residuals get HC2's or CR2's correction.

    γ̂ is left out if its coefficient is negative. What it adds to the other terms is then the
    folds' own noise, which mirrors that of the rows they left out, and would make e too small.
    """

    def __init__(
        self,
        population: Population,
        support: Support,
        scale: DoseScale,
        model: DoseModel | None,
        fitted: Floats,
    ) -> None:
        """`fitted` is γ̂(T, X) for all the rows, out of fold."""
        self.population, self.support, self.fitted = population, support, fitted
        self.rows = rows = np.flatnonzero(population.members)
        design = population.design
        self.basis = ShiftBasis(design, support, scale, model, rows)
        self.within = Within(among(design, rows), linear=True)
        self.weights = self.within.weights
        self.outcome = self._swept(design.outcome[rows, None])[:, 0]
        self.spare = min(self.basis.n_doses, len(rows) - self.within.degrees_used)
        most = max(self.spare // DOSES_PER_TERM, self.basis.n_plain)
        self.shared = self._block(self._at_own_doses(self.basis), [], most)

    def effects(self, policies: Sequence[NewDoses]) -> Linearised:
        """Estimate each policy's effect, which does not depend on what the others are."""
        population, rows = self.population, self.rows
        values = np.zeros(len(policies))
        influence, riesz = (np.zeros((len(self.fitted), len(values)), order="F") for _ in range(2))
        for k, policy in enumerate(policies):
            if (moved := rows[policy.dose[rows] != self.support.dose[rows]]).size:
                gains = np.zeros(len(self.fitted))
                gains[moved], alpha, residuals = self._regress(policy, moved)
                values[k], of_mean = population.mean(gains)
                riesz[rows, k] = alpha / population.share
                influence[:, k] = of_mean * population.cr2_factor
                influence[rows, k] += riesz[rows, k] * residuals
        return Linearised(values, influence, riesz=riesz)

    def _regress(self, policy: NewDoses, moved: Ints) -> tuple[Floats, Floats, Floats]:
        """Return Δb′ρ̂ for the rows that move, and α and the corrected e for all the members."""
        blocks, changes = [self.shared], [self._change(self.basis, policy, moved)]
        further: list[OfDose] = [policy.breaks] if policy.breaks else []
        if policy.modifiers.shape[1]:
            further.append(self.basis.times(policy.modifiers))
        for own in further:
            most = self.spare // DOSES_PER_OWN_TERM
            blocks.append(self._block(self._at_own_doses(own), blocks, max(most, 2)))
            changes.append(self._change(own, policy, moved))
        learnt = self._block(self.fitted[self.rows, None], blocks, 1, least=NOTHING)
        if np.any((self.weights * self.outcome) @ learnt.values > 0):
            blocks.append(learnt)
            changes.append((policy.predicted - self.fitted)[moved, None])
        for k, block in enumerate(blocks):  # the changes go through the same steps as the terms
            for earlier, overlap in zip(changes, block.overlaps, strict=False):
                changes[k] -= earlier @ overlap
            changes[k] = changes[k] @ block.rotation
        terms, change = np.hstack([block.values for block in blocks]), np.hstack(changes)
        shares = self.weights / self.weights.sum()
        coefficients = (shares * self.outcome) @ terms
        alpha = terms @ (self.population.shares[moved] @ change)
        residuals = self._corrected(self.outcome - terms @ coefficients, terms, shares)
        return change @ coefficients, alpha, residuals

    def _corrected(self, residuals: Floats, terms: Floats, shares: Floats) -> Floats:
        own, whole = self.within.sampling, self.population.design.sampling
        if not own.small_sample:
            return residuals * self.within.inflation
        if not self.within.sweeps:  # which would count the constant's leverage
            terms = np.column_stack([np.ones(len(terms)), terms])
        found = self.within.cr2_adjust(residuals, Hat(terms, np.eye(terms.shape[1]), shares))
        if own.clusters and own.n_units > 1:  # CR2 undoes G / (G − 1), which is for all clusters
            found *= np.sqrt((1 - 1 / whole.n_units) / (1 - 1 / own.n_units))
        return found

    def _at_own_doses(self, terms: OfDose) -> Floats:
        blocks = (self.rows[block] for block in row_blocks(len(self.rows), 32))
        return np.vstack([terms(self.support.dose[rows], rows) for rows in blocks])

    def _change(self, terms: OfDose, policy: NewDoses, moved: Ints) -> Floats:
        support, blocks = self.support, (moved[block] for block in row_blocks(len(moved), 32))
        return np.vstack(
            [
                support.extended(terms, policy.dose[rows], rows) - terms(support.dose[rows], rows)
                for rows in blocks
            ]
        )

    def _swept(self, values: Floats) -> Floats:
        if self.within.sweeps:
            return self.within(values)
        return values - self.weights @ values / self.weights.sum()

    def _block(
        self, terms: Floats, earlier: Sequence[_Block], most: int, least: float = COLLINEAR
    ) -> _Block:
        """Keep up to `most` terms, in order: those with a share `least` of their variance left."""
        centre, spread = moments(terms, self.weights)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, np.inf)
        left, overlaps = self._swept(terms), []
        for block in earlier:
            overlaps.append(mean_products(block.values, left, self.weights))
            left -= block.values @ overlaps[-1]
        gram = mean_products(left, left, self.weights) / np.outer(spread, spread)
        kept = np.empty((len(gram), 0))
        for unit in np.eye(len(gram)):  # Gram-Schmidt
            rest = unit - kept @ (kept.T @ gram @ unit)
            if (variance := rest @ gram @ rest) > least and kept.shape[1] < most:
                kept = np.column_stack([kept, rest / np.sqrt(variance)])
        rotation = kept / spread[:, None]
        return _Block(left @ rotation, overlaps, rotation)


def among(design: Design, rows: Ints) -> Design:
    """Return what `Within` reads of a design, for a group's rows."""
    if len(rows) == len(design.outcome):
        return design
    sampling, covariates = design.sampling.on(rows), design.covariates[rows]
    return replace(
        design,
        outcome=design.outcome[rows],
        dose=design.dose[rows],
        covariates=covariates[:, np.ptp(covariates, axis=0) > 0],
        weights=sampling.weights,
        clusters=sampling.clusters,
        strata=sampling.strata,
        outside=sampling.outside,
        groups=None,
    )
