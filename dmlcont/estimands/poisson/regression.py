"""Poisson regression with fixed effects: Newton's method, separation, and the sandwich."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dmlcont.arrays import BLOCK_CELLS, NOTHING, Bools, Floats, Ints, mean_products, totals
from dmlcont.data import Design
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.sandwich import Solution, invert
from dmlcont.estimands.average_effect.within import Within
from dmlcont.fixed_effects import FixedEffects
from dmlcont.inference import Hat, hc2_factor

MOST_STEPS, MOST_HALVINGS = 100, 60
CONVERGED = 1e-16  # the weighted mean square of a step in the log mean
STILL = 1e-4  # a row's own step in its log mean that counts as none
FALLING = 0.5  # Newton's method lowers the slowest separated row by 1 at every step
SLOW = 0.1  # a step's mean square beside the last one's, from which the columns are swept again
COLLINEAR = 1e-12  # an eigenvalue of the columns' mean products, which are of about size 1
LEAST_INDEX = -200.0  # keeps the weights positive


class SeparationError(DataError):
    """The likelihood has no maximum, as it rises for ever while some means fall to zero."""

    rows: Bools


@dataclass(frozen=True)
class Rows:
    """The rows of a Poisson regression, which are all but the separated ones."""

    whole: Design
    places: Ints  # in the whole design
    design: Design  # of these rows, without covariates, and with an outcome of mean 1
    offset: Floats

    @classmethod
    def of(cls, whole: Design, places: Ints) -> "Rows":
        sampling, outcome, effects = whole.sampling.on(places), whole.outcome[places], whole.effects
        if effects:
            effects = FixedEffects(tuple(e.on(places) for e in effects.each), sampling.weights)
        design = replace(
            whole,
            outcome=outcome / np.average(outcome, weights=sampling.weights),
            dose=whole.dose[places],
            covariates=np.empty((len(places), 0)),
            covariate_names=(),
            weights=sampling.weights,
            clusters=sampling.clusters,
            strata=sampling.strata,
            outside=sampling.outside,
            effects=effects,
            groups=None,
            offset=None,
        )
        offset = np.zeros(len(places)) if whole.offset is None else whole.offset[places]
        return cls(whole, places, design, offset - offset.max())

    def take(self, values: Floats) -> Floats:
        """Return these rows of an array for the whole design."""
        return values if len(values) == len(self.places) else values[self.places]

    def spread(self, values: Floats, fill: float = 0.0) -> Floats:
        """Return an array for the whole design, given one for these rows."""
        if len(values) == len(self.whole.outcome):
            return values
        found = np.full((len(self.whole.outcome), *values.shape[1:]), fill)
        found[self.places] = values
        return found

    def first_index(self) -> Floats:
        """Return a log mean to start from, in which each effect's levels fit their own totals."""
        design, index = self.design, self.offset.copy()
        constant = (np.zeros(len(index), dtype=np.intp),)
        for codes in design.effects.codes if design.effects else constant:
            seen, fitted = (
                totals(codes, design.weights * each) for each in (design.outcome, np.exp(index))
            )
            index += np.log(seen / fitted)[codes]
        return index


class PoissonFit:
    """Poisson pseudo-maximum likelihood (PPML), which assumes only that the mean is right.

    It maximises the weighted mean of Y·η − exp(η), less Σ λⱼθⱼ² / 2, where the index η is Zθ plus
    the effects and the offset. Each Newton step is least squares of the relative residual
    e = (Y − μ) / μ on Z and the effects, with the weights wμ; it is halved until the fit improves.

    Ours: only e is swept at every step. Z differs from its swept form by effects alone, so an
    earlier sweep of it leads to the same maximum. It is swept again when progress is slow, and at
    the end. It is overwritten.

    The first `n_own` columns are the dose's. `index` is where to start, and must be one that the
    model can reach with `values` as those columns' coefficients, and 0 as any penalised one's.
    """

    def __init__(
        self, rows: Rows, columns: Floats, penalties: Floats, index: Floats, values: Floats
    ) -> None:
        self.rows, self.columns, self.penalties = rows, columns, penalties
        self.index, self.n_own = index, len(values)
        self.coefficients = np.r_[values, np.zeros(columns.shape[1] - len(values))]
        self._reweight()
        self._maximise()

    @property
    def values(self) -> Floats:
        """The coefficients of the dose's columns."""
        return self.coefficients[: self.n_own]

    def residualise(self, values: Floats, on: slice) -> Floats:
        """Return what weighted least squares on the effects and some columns leaves of values."""
        left, columns = self._sweep(values), self.columns[:, on]
        if columns.shape[1]:
            products = mean_products(columns, left, self.weights)
            left -= columns @ (self._inverse(on) @ products)
        return left

    def solution(self, hc3: bool = False) -> Solution:
        """Return the dose's coefficients, with their influences on the whole design's rows.

        By Frisch-Waugh-Lovell, let R be what the other columns and the effects leave of the dose's,
        with the weights wμ. The influence is the sandwich's E[μRR′]⁻¹·Rᵢ·(Yᵢ − μᵢ). Leverage is
        that of the last weighted regression, and `hc3` is as for `scaled_residuals`. A separated
        row has no influence.
        """
        rows, own, others = self.rows, slice(self.n_own), slice(self.n_own, None)
        slopes = self._inverse(others) @ self.products[others, own]
        information = self.products[own, own] - self.products[own, others] @ slopes
        inverse, shares = invert(information), self.weights / self.weights.sum()
        riesz = self.columns @ (np.vstack([np.eye(self.n_own), -slopes]) @ inverse)
        hc2 = hc2_factor(Hat(riesz, information, shares).diagonal) if hc3 else 1.0
        residuals = self.residuals * self._cluster_factor
        n_rows = len(residuals)
        plain = residuals * hc2**2 * np.sqrt(n_rows / max(n_rows - self.degrees_used, 1))
        adjusted = self._cr2_adjust(residuals * hc2) if rows.whole.small_sample else plain
        riesz *= self.relative_weights[:, None]
        return Solution(
            values=self.values,
            riesz=rows.spread(riesz),
            inverse=inverse,
            residuals=rows.spread(residuals),
            plain=rows.spread(plain),
            adjusted=rows.spread(adjusted),
        )

    def leverage(self) -> Floats:
        """Return each row's leverage in the last weighted regression, apart from the effects'."""
        hat, constant = self._hats()
        return hat.diagonal + constant.diagonal

    @property
    def relative_weights(self) -> Floats:
        """What makes a mean with the weights wμ one with the whole design's weights."""
        whole = self.rows.whole.weights
        return self.weights / self.rows.take(whole) * (whole.sum() / self.weights.sum())

    @cached_property
    def working(self) -> Design:
        """The design of the last weighted regression."""
        return replace(self.rows.design, weights=self.weights, effects=self.effects)

    @cached_property
    def degrees_used(self) -> int:
        """The rank of the other columns and the effects, less any nested within clusters."""
        others = slice(self.n_own, None)
        rank = int(np.sum(np.linalg.eigvalsh(self.products[others, others]) > COLLINEAR))
        effects = self.rows.design.effects
        return rank + (effects.degrees_used(self.rows.design.clusters) if effects else 1)

    def _maximise(self) -> None:
        last, is_slow = np.inf, True
        for _ in range(MOST_STEPS):
            self._prepare(sweep=is_slow)
            left = self._sweep(self.residuals[:, None])[:, 0]
            scores = mean_products(self.columns, left, self.weights)
            change = self._inverse(slice(None)) @ (scores - self.penalties * self.coefficients)
            step = self.residuals - left + self.columns @ change
            self._check_separation(step)
            size = float(np.mean(self.weights * step**2))
            length = self._length(step, change) if size > CONVERGED else 1.0
            self.index = self.index + length * step
            self.coefficients += length * change
            self._reweight()
            if size <= CONVERGED and np.abs(step).max() < STILL:
                self._prepare(sweep=True)
                return
            last, is_slow = size, size > SLOW * last or self.effects is None
        raise self._failure()

    def _reweight(self) -> None:
        design, mean = self.rows.design, np.exp(np.maximum(self.index, LEAST_INDEX))
        self.residuals, self.weights = design.outcome / mean - 1, design.weights * mean
        self.weights /= self.weights.mean()
        self.effects = design.effects and design.effects.reweighted(self.weights)

    def _prepare(self, sweep: bool) -> None:
        if sweep:  # a few at a time, to need no second copy
            count = max(BLOCK_CELLS // len(self.index), 1)
            for some in (slice(j, j + count) for j in range(0, self.columns.shape[1], count)):
                self.columns[:, some] = self._sweep(self.columns[:, some])
        self.products = mean_products(self.columns, self.columns, self.weights)

    def _sweep(self, values: Floats) -> Floats:
        if self.effects:
            return self.effects.sweep(values)
        return values - self.weights @ values / len(values)

    def _inverse(self, on: slice) -> Floats:
        """Invert some columns' penalised mean products, leaving out what is collinear."""
        sizes, directions = np.linalg.eigh(self.products[on, on] + np.diag(self.penalties[on]))
        kept = sizes > COLLINEAR
        return (directions[:, kept] / sizes[kept]) @ directions[:, kept].T

    def _length(self, step: Floats, change: Floats) -> float:
        """Halve a step until it does not lower the penalised likelihood."""
        for length in 0.5 ** np.arange(MOST_HALVINGS):
            moved, changed = length * step, length * change
            with np.errstate(over="ignore", invalid="ignore"):
                gain = np.mean(self.weights * (self.residuals * moved - (np.expm1(moved) - moved)))
            if gain - self.penalties @ (changed * (self.coefficients + changed / 2)) > -CONVERGED:
                return float(length)
        raise self._failure()

    def _check_separation(self, step: Floats) -> None:
        """Raise if the step lowers some means of zeros, and moves no other row.

        The likelihood then rises without end in that direction, which is what separation is.
        """
        positive = self.rows.design.outcome > 0
        if step.min() < -FALLING and max(step.max(), -step[positive].min()) < STILL:
            error = SeparationError(
                f"The Poisson regression has no solution: the dose tells some rows in which "
                f"{self.rows.whole.outcome_name} is zero from all the others. Leave out the doses "
                "at which it is always zero, or leave family out."
            )
            error.rows = step < -100 * STILL
            raise error

    def _failure(self) -> DataError:
        return DataError(
            f"The Poisson regression of {self.rows.whole.outcome_name} did not converge. Look for "
            "extreme values in it, the dose, the covariates and any offset; use fewer covariates "
            "or effects; or leave family out."
        )

    @property
    def _cluster_factor(self) -> float:
        """What makes the covariance's G / (G − 1) count only the clusters that have rows here."""
        whole, here = self.rows.whole.sampling, self.rows.design.sampling.n_units
        if whole.cluster is None or whole.strata is not None or here < 2:
            return 1.0
        return float(np.sqrt((1 - 1 / whole.n_units) / (1 - 1 / here)))

    def _cr2_adjust(self, residuals: Floats) -> Floats:
        hat, constant = self._hats()
        if self.effects:
            return Within(self.working, linear=False).cr2_adjust(residuals, hat)
        return self.working.sampling.cr2_adjust(residuals, [hat, constant])

    def _hats(self) -> tuple[Hat, Hat]:
        """Return the hat matrices of the swept columns, and of the constant."""
        shares = self.weights / self.weights.sum()
        constant = Hat(np.ones((len(shares), 1)), np.eye(1), shares)
        return Hat(self.columns, self._inverse(slice(None)), shares), constant


def varies(solution: Solution) -> Bools:
    """Say of which columns the other terms leave anything."""
    return np.diag(solution.inverse) < 0.1 / NOTHING


def side_by_side(rows: Rows, *blocks: Floats) -> Floats:
    """Copy these rows of some arrays into one, column by column in memory."""
    columns = np.empty((len(rows.places), sum(each.shape[1] for each in blocks)), order="F")
    for j, column in enumerate(column for each in blocks for column in each.T):
        columns[:, j] = rows.take(column)
    return columns


def without_separated(
    design: Design, doses: Floats, terms: Floats, among: Bools | None = None
) -> PoissonFit:
    """Fit Poisson regression on the doses and the linear terms, without the separated rows.

    Those are zeros that the model can fit exactly, so they say nothing about the coefficients that
    stay finite. Those that one term separates go first: the levels of an effect that hold only
    zeros, and the rows beyond a covariate's only value among the positive outcomes. Newton's method
    shows any others, and then starts again. `among` leaves out some rows from the start.
    """
    kept = np.ones(len(design.outcome), dtype=bool) if among is None else among.copy()
    outcome = design.outcome * kept
    for codes in design.effects.codes if design.effects else ():
        kept &= totals(codes, outcome)[codes] > 0
    positive = np.flatnonzero(outcome)
    for column in design.covariates.T:
        value = column[positive[0]]
        if (column[positive] == value).all() and value in (column[kept].min(), column[kept].max()):
            kept &= column == value
    while True:
        rows = Rows.of(design, np.flatnonzero(kept))
        columns, start = side_by_side(rows, doses, terms), np.zeros(doses.shape[1])
        try:
            return PoissonFit(rows, columns, np.zeros(columns.shape[1]), rows.first_index(), start)
        except SeparationError as error:
            kept[rows.places[error.rows]] = False
