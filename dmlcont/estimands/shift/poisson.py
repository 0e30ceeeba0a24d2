"""The effect of shifts on the outcome's own scale, where the dose multiplies the mean."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from dmlcont.arrays import NOTHING, Bools, Floats, mean_products
from dmlcont.checks.fit import MIN_EVENTS
from dmlcont.crossfit import Jobs, Predicted, Run
from dmlcont.errors import Caution
from dmlcont.estimands.average_effect.least_squares import LEAST_SQUARES
from dmlcont.estimands.average_effect.pretest import check_variation
from dmlcont.estimands.average_effect.sandwich import Solution
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.curve.windows import DosePopulation
from dmlcont.estimands.poisson.checks import behind_the_offset, hinge_caution, input_cautions
from dmlcont.estimands.poisson.curve import MOST_WEIGHT, Poisson, proportionality
from dmlcont.estimands.poisson.family import check_data, check_heaps
from dmlcont.estimands.poisson.learning import Learning
from dmlcont.estimands.poisson.model import PoissonModel
from dmlcont.estimands.poisson.regression import PoissonFit
from dmlcont.estimands.population import Population, everyone
from dmlcont.estimands.shift import checks
from dmlcont.estimands.shift.additive import additive_basis, basis_changes, centred_targets
from dmlcont.estimands.shift.breaks import unexplained
from dmlcont.estimands.shift.estimand import AdditiveShifts, ShiftEffects, SplitEffects
from dmlcont.estimands.shift.findings import ShiftFindings
from dmlcont.estimands.shift.overlap import Overlap
from dmlcont.inference import Linearised

MOST_EVENTLESS = 0.25  # of an effect; the last few events always stand for some of it


class PoissonShifts(AdditiveShifts):
    """θ = E[Y·(exp(g(d) − g(T)) − 1)], where E[Y | T, X] = exp(g(T) + m(X) + effects + offset)."""

    method, title = "poisson", Poisson.title
    info = ShiftEffects.info

    def jobs(self, run: Run) -> Jobs:
        design, within = self.design, Within(self.design, linear=True)
        Poisson().models(design, self.models.learner, None)  # refuses a classifier
        check_data(design)
        check_heaps(design, self.plan)
        main = np.column_stack([design.outcome, design.dose])
        check_variation(design, main, within(main))
        self.offset_moves = bool(behind_the_offset(design))
        self.basis = additive_basis(design, self.plan, self.breaks(self.shifts))
        self.model = PoissonModel([Population(design, everyone(design))], self.basis, within)
        self.learning = Learning(self.model, self.models, self.sample)
        return self.learning.jobs

    def gather(self, splits: Sequence[Predicted]) -> None:
        self.adjustments = [*map(self.learning.adjustment, splits)]
        self.changes = [basis_changes(self.basis, self.support, s.dose) for s in self.shifts]
        self.eventless = np.zeros(len(self.shifts))  # the most in any split and population

    def estimate(self, split: int, populations: Sequence[DosePopulation]) -> list[SplitEffects]:
        model, adjustment, alone = self.model, self.adjustments[split], len(populations) == 1
        if not alone:
            within = Within(self.design, linear=True, by_group=True)
            model = PoissonModel(populations, self.basis, within)
        counts = model.spline_counts()
        fit = model.fit(adjustment.main.for_each(model.populations) + adjustment.of_curve, counts)
        solution, blocks = fit.solution(hc3=True), pairwise(np.cumsum([0, *counts]).tolist())
        found, dose = [], self.plan.dose
        for each, (start, end) in zip(populations, blocks, strict=True):
            estimate, identified = _effects(each, solution, slice(start, end), self.changes)
            beta = solution.values[start:end]
            own, *moves = (b[:, : len(beta)] @ beta for b in (self.basis.values, *self.changes))
            eventless = np.array([_eventless_share(each, own, move) for move in moves])
            self.eventless = np.maximum(self.eventless, eventless)
            found.append(
                SplitEffects(
                    estimate=estimate,
                    identified=identified & (eventless <= MOST_EVENTLESS),
                    overlap=Overlap(each, self.support, self.plan.scale, None),
                    test=proportionality(fit, solution, dose) if alone else None,
                    targeting=_targeting_scores(each, fit, solution, dose, self.modifiers),
                )
            )
        return found

    def is_sound(self, members: Bools | None = None) -> bool:
        return super().is_sound(members) and not (self.offset_moves or self.model.hinge)

    def own_cautions(self, findings: ShiftFindings) -> Iterator[Caution]:
        design, shares = self.design, dict(zip(self.labels, self.eventless, strict=True))
        yield from input_cautions(design, self.model.raw_offset)
        if self.model.hinge:
            yield hinge_caution(design, self.model.hinge)
        if self.offset_moves:
            yield checks.offset_caution(self.request.column)
        for note in super().own_cautions(findings):
            if note.code == "no_comparison" and shares.get(note.about, 0) > MOST_EVENTLESS:
                yield checks.events_caution(design, note.about, shares[note.about])
            else:
                yield note

    @property
    def unadjusted(self) -> tuple[str, ...]:
        """Poisson regression adjusts for any dummies."""
        return ()

    def _times_the_moves(self, findings: ShiftFindings, population: Population) -> ShiftFindings:
        """Leave least squares out: it would ignore the offset, and is not of this model."""
        findings.quantities.pop(LEAST_SQUARES, None)
        findings.absent[LEAST_SQUARES] = "its effects are proportional. Leave family out."
        return findings


def _eventless_share(population: Population, own: Floats, move: Floats) -> float:
    """Return the share of a shift's effect that too few events stand for (ours).

    `own` is g(T), and `move` is g(d) − g(T). Where that is large and the mean is near zero,
    Y·exp(move) is nearly always 0 and very rarely vast, so its mean is too low in almost every
    sample. Such rows have a factor over MOST_WEIGHT, which under MIN_EVENTS positive outcomes
    reach. Each row's part in the effect is taken as |exp g(d) − exp g(T)|.
    """
    rows = population.members & (move != 0)
    if not rows.any():
        return 0.0
    own, move = own[rows], move[rows]
    of_events = np.sort(move[population.design.outcome[rows] > 0])
    reached = of_events[-MIN_EVENTS] if len(of_events) >= MIN_EVENTS else 0
    larger = own + np.maximum(move, 0)
    parts = population.shares[rows] * np.exp(larger - larger.max()) * -np.expm1(-np.abs(move))
    return float(parts[move > max(reached, np.log(MOST_WEIGHT))].sum() / parts.sum())


def _effects(
    population: Population, fit: Solution, block: slice, changes: Sequence[Floats]
) -> tuple[Linearised, Bools]:
    """Return θ̂ = mean(u − Y) with u = Y·exp(ΔB′β̂), and which shifts the data identify.

    By the delta method, its influence is the centred u − Y, plus mean(u·ΔB)′ times that of β̂.
    """
    design, beta = population.design, fit.values[block]
    outcome, count = design.outcome * population.members, len(beta)
    gains = [outcome * np.expm1(np.where(outcome > 0, c[:, :count] @ beta, 0)) for c in changes]
    loadings = np.zeros((len(changes), len(fit.values)))
    for k, change in enumerate(changes):
        loadings[k, block] = (population.shares * (outcome + gains[k])) @ change[:, :count]
    influence, riesz = fit.combined(loadings, slice(None), corrected=True)
    values, of_means = map(np.array, zip(*map(population.mean, gains), strict=True))
    influence += (of_means * population.cr2_factor).T
    # As in `additive_effects`, with room for the weights μ that only the inverse has.
    seen = np.diag(mean_products(riesz, riesz, design.weights))
    identified = np.sum(loadings @ fit.inverse * loadings, axis=1) <= 100 * seen
    return Linearised(values, influence, riesz=riesz), identified


def _targeting_scores(
    population: Population,
    fit: PoissonFit,
    solution: Solution,
    dose: Floats,
    modifiers: Sequence[Floats],
) -> Linearised:
    """As `targeting_scores`, in the log of the mean, so that the weights are wμ."""
    rows, dose = fit.rows, fit.rows.take(dose)
    left, terms = None, np.zeros((len(dose), len(modifiers)))
    for k, index in centred_targets(population, modifiers):
        if left is None:
            left = fit.residualise(dose / dose.std(), slice(fit.n_own, None))
        own = rows.take(index[:, None])
        swept = fit.residualise(np.hstack([own * left, own]), slice(None))
        swept *= swept.var(axis=0) > NOTHING
        terms[:, [k]] = unexplained(swept[:, :1], swept[:, 1:], fit.weights)
    riesz = rows.spread(terms * fit.relative_weights[:, None])
    values = mean_products(terms, fit.residuals, fit.weights)
    return Linearised(values, riesz * solution.adjusted[:, None], riesz=riesz)
