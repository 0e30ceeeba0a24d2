"""The Poisson regressions of a fit: the plain one, and those that add to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import NOTHING, Floats, Ints
from dmlcont.errors import DataError
from dmlcont.estimands.average_effect.sandwich import Solution
from dmlcont.estimands.average_effect.within import Within
from dmlcont.estimands.poisson.deletion import Hinge, find_hinge
from dmlcont.estimands.poisson.family import poisson
from dmlcont.estimands.poisson.regression import PoissonFit, side_by_side, varies, without_separated
from dmlcont.estimands.population import Population
from dmlcont.inference import Linearised, moments_of, variance_of, wald, with_reliability
from dmlcont.plan.basis import DoseBasis
from dmlcont.results import Quantity

EVENTS_PER_FUNCTION = 10  # positive outcomes, for each function of the spline
OFFSET_LEVEL = 0.001  # of the test that the offset's coefficient is 1
REGRESSION_WORDS = {
    "method": "Poisson regression",
    "note": "It is a change in the log of the mean. Every covariate enters that as a straight "
    "line, and the errors are the usual ones.",
}
LEAST_TAIL = 20  # values; the tail's index then has a relative error of 22%


@dataclass(frozen=True)
class Learnt:
    """Functions of the covariates, net of the linear terms and with variance 1, to adjust for."""

    columns: Floats  # (n, k)
    weights: Floats  # (k,) the pre-test's, above 0
    owners: Ints | None = None  # (k,) the population of each, or −1; by default all are shared

    @property
    def places(self) -> Ints:
        """Where each finds its scale, among those of the populations and then of everyone."""
        return np.full(len(self.weights), -1) if self.owners is None else self.owners

    def __add__(self, other: "Learnt") -> "Learnt":
        columns = np.hstack([self.columns, other.columns])
        return Learnt(columns, np.r_[self.weights, other.weights], np.r_[self.places, other.places])

    def for_each(self, populations: Sequence[Population]) -> "Learnt":
        """Give each population its own coefficients."""
        if len(populations) == 1:
            return self
        each = [self.columns * (p.members / np.sqrt(p.share))[:, None] for p in populations]
        owners = np.repeat(np.arange(len(populations)), len(self.weights))
        return Learnt(np.hstack(each), np.tile(self.weights, len(populations)), owners)


class PoissonModel:
    """Poisson regression with a coefficient of the dose for everyone, or for each group.

    It settles which rows are separated, and every later fit starts from it.
    """

    def __init__(self, populations: Sequence[Population], basis: DoseBasis, within: Within) -> None:
        self.populations, self.basis, self.within = populations, basis, within
        self.design = design = populations[0].design
        if design.covariate_names and not within.is_linear:
            raise DataError(
                f"{poisson()} starts from Poisson regression, for which {len(design.outcome):,} "
                f"rows cannot bear {len(design.covariate_names):,} covariates. Use fewer, or leave "
                "family out."
            )
        self.n_doses = len(design.treatments)
        doses = self.by_population([self.n_doses] * len(populations))
        fit = without_separated(design, doses, within.orthonormal_terms())
        self.rows, self.index, self.values = fit.rows, fit.index, fit.values
        self.n_linear = fit.columns.shape[1] - fit.n_own
        # A penalty is in the units of its population's outcomes. The last scale is everyone's.
        members = [each.members[fit.rows.places] for each in populations]
        members.append(np.ones(len(fit.index), dtype=bool))
        squares = (fit.weights * fit.residuals) ** 2
        self.scales = np.array([fit.weights[rows].mean() for rows in members])
        self.noise = np.array([squares[rows].mean() for rows in members]) / self.scales
        self.noise /= len(fit.index)
        solution = fit.solution()
        self._check(fit, solution)
        self.plain = self._coefficients(solution)
        self.regressions = self._regressions(fit, solution)
        self.hinge = self._hinge(fit, doses)
        # The spline can flatten where doses are sparse, and so hide a tail that the line shows.
        undosed = fit.index - fit.rows.take(doses) @ fit.values
        undosed = fit.rows.design.weights * np.exp(undosed - undosed.max())
        self.tails = [hill_index(undosed[rows]) for rows in members[:-1]]
        self.raw_offset = _raw_offset(fit) if len(populations) == 1 else None
        self.first: PoissonFit | None = fit  # until the learner has no more need of it

    def fit(self, learnt: Learnt, counts: Sequence[int] = ()) -> PoissonFit:
        """Fit again with more regressors, and with `counts` of the basis in each population.

        Ours: a regressor with the pre-test's weight ω has the ridge penalty (1 − ω) / ω, so that it
        is partialled out by the share ω. It and the spline also have the penalty of a standard
        normal prior, `noise`. That moves an estimate by a vanishing part of its standard error, and
        keeps it finite where a stretch of doses has only zeros. Each population has its own,
        which is its dispersion Σ(wμe)² / Σwμ over the number of all the rows.
        """
        counts = counts or [self.n_doses] * len(self.populations)
        starts = np.split(self.values, len(counts))
        values = [np.r_[v, np.zeros(k - len(v))] for v, k in zip(starts, counts, strict=True)]
        ridges = self.scales[learnt.places] * (1 - learnt.weights) / learnt.weights
        penalties = np.concatenate(
            [
                *(
                    self.noise[j] * (np.arange(k) >= self.basis.n_plain)
                    for j, k in enumerate(counts)
                ),
                np.zeros(self.n_linear),
                self.noise[learnt.places] + ridges,
            ]
        )
        columns = side_by_side(
            self.rows, self.by_population(counts), self.within.orthonormal_terms(), learnt.columns
        )
        return PoissonFit(self.rows, columns, penalties, self.index, np.concatenate(values))

    def averages(self, learnt: Learnt) -> list[Linearised]:
        """Return each population's coefficient of the dose, beside the learner's predictions."""
        if not len(learnt.weights):
            return [each.part(slice(None)) for each in self.plain]
        return self._coefficients(self.fit(learnt).solution())

    def spline_counts(self) -> list[int]:
        """Say how many functions of the basis each population's rows and events can bear."""
        basis, positive, counts = self.basis, self.design.outcome > 0, []
        for each in self.populations:
            of_events = max(int(positive[each.members].sum()) // EVENTS_PER_FUNCTION, 2)
            of_rows = basis.count_for(each.size) if len(self.populations) > 1 else np.inf
            counts.append(int(min(basis.n_plain + of_events, of_rows, basis.values.shape[1])))
        return counts

    def by_population(self, counts: Sequence[int]) -> Floats:
        """Put `counts` of the basis side by side, each zero outside its population."""
        if len(counts) == 1:
            return self.basis.values[:, : counts[0]]
        each = zip(counts, self.populations, strict=True)
        return np.hstack([self.basis.values[:, :k] * p.members[:, None] for k, p in each])

    def _coefficients(self, solution: Solution) -> list[Linearised]:
        """Split the doses' coefficients by population, in the doses' own units."""
        found, count = solution.coefficients(), self.n_doses
        units = np.tile(self.basis.spread, len(self.populations))
        units = np.where(varies(solution), units, np.nan)
        blocks = (slice(k, k + count) for k in range(0, len(units), count))
        return [found.part(block, units[block]) for block in blocks]

    def _regressions(self, fit: PoissonFit, solution: Solution) -> list[Quantity]:
        """Give Poisson regression the HC1 or CR1 errors that fixest does."""
        design, n_rows, ones = self.design, len(fit.index), np.ones(self.n_doses)
        spare = n_rows - fit.degrees_used - fit.n_own
        usual = solution.residuals * np.sqrt((n_rows - bool(design.clusters)) / spare)
        most_df = self.rows.design.sampling.most_df
        df = max(most_df if design.clusters else min(spare, most_df), 1)
        plain, quantities = replace(design.sampling, small_sample=False), []
        for estimate in self._coefficients(replace(solution, adjusted=usual)):
            moments = moments_of(plain, ones, estimate)
            enough = with_reliability(design.sampling, ones, estimate)[1]
            if design.small_sample:
                moments = replace(moments, df=df * ones)
            quantities.append(
                Quantity.of("treatment", moments, enough, is_learnt=False, **REGRESSION_WORDS)
            )
        return quantities

    def _hinge(self, fit: PoissonFit, doses: Floats) -> Hinge | None:
        """Look for a few rows that decide the coefficients. Its arrays are (populations, doses)."""
        units = np.tile(self.basis.spread, len(self.populations))
        errors = []
        for plain, usual in zip(self.plain, self.regressions, strict=True):
            # Errors that allow for leverage, unless one row has so much that they mean nothing.
            corrected = np.sqrt(variance_of(self.design.sampling, plain))
            errors.append(np.where(usual.reliable, corrected, usual.corrected.errors))
        members = [each.members for each in self.populations]
        found = find_hinge(fit, doses, self.within, np.concatenate(errors) * units, members)
        if found is None:
            return None
        shape = (-1, self.n_doses)
        before, after = ((each / units).reshape(shape) for each in (found.before, found.after))
        return replace(found, before=before, after=after, moved=found.moved.reshape(shape))

    def _check(self, fit: PoissonFit, solution: Solution) -> None:
        design, n_rows = self.design, len(fit.index)
        separated = len(design.outcome) - n_rows
        if n_rows <= fit.degrees_used + fit.n_own:
            raise DataError(
                f"The Poisson regression has as many terms as rows, once the {separated:,} "
                f"separated zeros of {design.outcome_name} have left it. Use fewer covariates or "
                "effects, or leave family out."
            )
        if len(self.populations) == 1 and not (varying := varies(solution)).all():
            where = f" in the {n_rows:,} rows that are not separated zeros" * bool(separated)
            raise DataError(
                f"The dose {design.treatments[varying.argmin()]} never varies{where}, apart from "
                "the covariates and any fixed effects, so it has no proportional effect to "
                "estimate. Leave out the terms that fix it, or leave family out."
            )


def _raw_offset(fit: PoissonFit) -> float | None:
    """Return the offset's own coefficient b, if it shows an exposure without its log (ours).

    An exposure E in logs has b = 1, and otherwise about the slope of its log, 1 / mean(E). Real
    data often reject 1, so b must also be twice as near to that slope as it is to 1.
    """
    rows = fit.rows
    if rows.whole.offset is None or (offset := rows.take(rows.whole.offset)).min() < 0:
        return None
    left = fit.residualise(offset[:, None], slice(None))
    if (variance := fit.weights @ left[:, 0] ** 2 / len(left)) <= NOTHING * np.mean(offset**2):
        return None  # the other terms undo any offset
    spread, columns = np.sqrt(variance), np.empty((len(left), 1 + fit.columns.shape[1]), order="F")
    columns[:, :1], columns[:, 1:] = left / spread, fit.columns
    try:
        free = PoissonFit(rows, columns, np.zeros(columns.shape[1]), fit.index, np.zeros(1))
    except DataError:  # the user's own model has a solution, and this check must not refuse it
        return None
    gap = free.solution().coefficients()
    if not wald(rows.whole.sampling, gap)[2] < OFFSET_LEVEL:
        return None
    slope = 1 + gap.values[0] / spread
    of_log = 1 / np.average(offset, weights=free.weights)
    return float(slope) if 2 * abs(slope - of_log) < abs(slope - 1) else None


def hill_index(values: Floats) -> float:
    """Return Hill's estimate of a Pareto tail's index: the mean log excess of the k largest values.

    Of n positive values, k is 3√n or a fifth. The index is 0 where that leaves too few to tell.
    """
    positive = values[values > 0]
    if (count := int(min(3 * np.sqrt(len(positive)), len(positive) / 5))) < LEAST_TAIL:
        return 0.0
    largest = np.log(np.partition(positive, -count - 1)[-count - 1 :])
    return float(np.mean(largest[1:] - largest[0]))
