"""What the learner adds to Poisson regression: cross-fitted regressors, in two rounds."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dmlcont.arrays import Floats, moments
from dmlcont.crossfit import After, Job, Models, Predicted, RegressionJob
from dmlcont.estimands.average_effect.pretest import (
    FIRST_ROUND_ROWS,
    MOST_RESCALING,
    pretest,
    second_round,
    with_means,
)
from dmlcont.estimands.poisson.model import Learnt, PoissonModel
from dmlcont.estimands.poisson.regression import PoissonFit
from dmlcont.inference.regression import pretest_weight
from dmlcont.learners import Training
from dmlcont.plan.splines import NaturalSplineBasis

MAIN = "the log mean and the dose, given the covariates alone,"
SPLINES = "the dose's splines"
DOSE, DOSE_AGAIN = "the dose, given the covariates alone,", "the dose, again"
INDEX_KNOTS, EVENTS_PER_KNOT = 6, 100
STRAIGHT = 1e-6  # the share of a function's variance under which the linear terms span it


@dataclass(frozen=True)
class Adjustment:
    """One split's regressors beyond the linear terms."""

    main: Learnt  # for the average effect and the curve
    of_curve: Learnt
    pretest_weights: tuple[float, ...] = ()  # of the outcome's and the doses' predictions


@dataclass(frozen=True)
class _Round:
    """A Poisson fit, with the variables that are learnt under its weights."""

    fit: PoissonFit
    swept: Floats  # those variables, net of the effects and the linear terms
    targets: Floats


class Learning:
    """Sets up the learner's regressions, and makes regressors of their predictions (ours).

    Given a fit with the means μ, the learner predicts two things from X, with the weights wμ. One
    is the working response η − θT − offset + (Y − μ) / μ, whose mean is m(X) to first order. The
    other is the dose. With that prediction among the regressors, the dose's score is
    (T − E_μ[T | X])·(Y − μ), which is Neyman orthogonal: a small error in m does not move it.

    The first round starts from Poisson regression. Where its predictions count, that fit had the
    wrong weights and was far from m, so a second round starts from the fit that includes them. The
    curve also gets predictions of the spline's smoothest functions.

    The weights μ rest on few rows, and leave out the separated ones. E[T | X] has nearly the shape
    of E_μ[T | X], and all the rows show it. So with a second round it becomes a regressor too.
    """

    def __init__(self, model: PoissonModel, models: Models, sample: Training) -> None:
        assert model.first
        self.model, self.models, self.design = model, models, model.design
        self.features, names = with_means(self.design, model.within)
        no_columns = self.design.dose[:, :0]
        self.sample = replace(sample, covariates=no_columns, covariate_names=names, binary=False)
        self.nothing = Learnt(no_columns, np.empty(0))
        self.jobs: dict[str, Job | After] = {}
        self._second: dict[int, _Round] = {}  # by the identity of a split's predictions
        if not self.features.shape[1]:
            return
        # A user's estimator may tie its targets together.
        count = 1 + model.n_doses
        self.parts = [slice(j, j + 1) for j in range(count)]
        self.parts = self.parts if models.learner.exact else [slice(count)]
        self.first = self._round(model.first)
        for name, part in self._names(1):
            job = self._job(MAIN, self.first.fit, self.first.targets[:, part])
            self.jobs[name] = replace(job, most_rows=FIRST_ROUND_ROWS)
        first = tuple(self.jobs)
        for name, part in self._names(2):
            self.jobs[name] = After(first, partial(self._again, part))
        self.jobs[DOSE] = After(first, self._of_dose)
        if self.design.effects:
            self.jobs[DOSE_AGAIN] = After((DOSE,), self._of_dose_again)
        if model.basis.n_learnt:
            self.jobs[SPLINES] = After(first, self._of_splines)

    def adjustment(self, found: Predicted) -> Adjustment:
        """Pre-test one split's predictions, which `found` then holds no longer."""
        if not self.jobs:
            return Adjustment(self.nothing, self.nothing)
        last, rows = self._last_round(found), self.model.rows
        fit, is_second = last.fit, last is not self.first
        predicted = self._swept(fit, self._predictions(found, 1 + is_second))
        weights = _pretest(fit, predicted, last.swept)
        of_curve = self._of_index(fit, last.swept[:, 1:] - weights[1:] * predicted[:, 1:])
        if SPLINES in found.jobs:
            splines = self._swept(fit, rows.take(found.pop(SPLINES)))
            of_curve += self._learnt(fit, splines, _pretest(fit, splines, self._splines(fit)))
        main = self._learnt(fit, predicted, weights)
        if DOSE in found.jobs:
            usual = found[DOSE_AGAIN if DOSE_AGAIN in found.jobs else DOSE]
            counts = pretest(usual, self._swept_doses, self.model.within)[0]
            main += self._learnt(fit, self._swept(fit, rows.take(usual)), counts)
        del self._second[id(found)]
        for name in [*found.jobs]:
            found.pop(name)
        return Adjustment(main, of_curve, (*weights.tolist(),))

    def _names(self, number: int) -> Iterator[tuple[str, slice]]:
        return ((f"{MAIN} {j}, round {number}", part) for j, part in enumerate(self.parts))

    def _predictions(self, found: Predicted, number: int) -> Floats:
        return self.model.rows.take(np.hstack([found[name] for name, _ in self._names(number)]))

    def _job(self, title: str, fit: PoissonFit, targets: Floats) -> RegressionJob:
        rows = self.model.rows
        return RegressionJob(
            title=title,
            sample=replace(self.sample, weights=rows.spread(fit.weights, fill=1.0)),
            learners=self.models.regressors(of_outcome=False),
            n_columns=targets.shape[1],
            source=self.features,
            targets=rows.spread(targets),
            among=rows.spread(np.ones(len(targets))) > 0,
            if_none=f"Separation leaves too little to cross-fit: {self.design.outcome_name} is a "
            f"separated zero in all but {len(rows.places):,} of {len(self.design.outcome):,} rows, "
            "and those fall in one fold, since a cluster stays together. Use fewer fixed effects, "
            "or leave family out.",
        )

    def _round(self, fit: PoissonFit, earlier: Floats | None = None) -> _Round:
        """Make the targets. With effects, those are net of the `earlier` predictions (backfitting).

        A swept variable holds the covariates' part of its unit's other rows too, as noise.
        """
        rows = self.model.rows
        doses = rows.take(self.model.basis.values[:, : fit.n_own])
        working = fit.index - rows.offset - doses @ fit.values + fit.residuals
        variables = np.column_stack([working, doses])
        swept = self._swept(fit, variables)
        if self.design.effects is None:
            return _Round(fit, swept, variables)
        if earlier is None:
            return _Round(fit, swept, swept)
        left = self._swept(fit, earlier)
        slopes = fit.weights @ (left * swept) / np.maximum(fit.weights @ left**2, 1e-300)
        factors = _pretest(fit, left, swept) * np.clip(slopes, 0, MOST_RESCALING)
        return _Round(fit, swept, swept + factors * (earlier - left))

    def _last_round(self, found: Predicted) -> _Round:
        """Return a split's second round; or the first, if its predictions have no weight."""
        if id(found) not in self._second:
            last, raw = self.first, self._predictions(found, 1)
            predicted = self._swept(last.fit, raw)
            if (weights := _pretest(last.fit, predicted, last.swept)).any():
                last = self._round(self.model.fit(self._learnt(last.fit, predicted, weights)), raw)
            self._second[id(found)] = last
        return self._second[id(found)]

    def _again(self, part: slice, found: Predicted) -> Job | None:
        last = self._last_round(found)
        return None if last is self.first else self._job(MAIN, last.fit, last.targets[:, part])

    def _of_dose(self, found: Predicted) -> Job | None:
        if self._last_round(found) is self.first:
            return None
        doses = self.model.basis.values[:, : self.model.n_doses]
        return RegressionJob(
            title=DOSE,
            sample=self.sample,
            learners=self.models.regressors(of_outcome=False),
            n_columns=doses.shape[1],
            source=self.features,
            targets=self._swept_doses if self.design.effects else doses,
            most_rows=FIRST_ROUND_ROWS if self.design.effects else None,
        )

    def _of_dose_again(self, found: Predicted) -> Job | None:
        first = found.jobs.get(DOSE)
        if not isinstance(first, RegressionJob):
            return None
        return second_round(first, found[DOSE], self.model.within)

    @cached_property
    def _swept_doses(self) -> Floats:
        return self.model.within(self.model.basis.values[:, : self.model.n_doses])

    def _of_splines(self, found: Predicted) -> Job:
        fit = self._last_round(found).fit
        return self._job(SPLINES, fit, self._splines(fit, swept=bool(self.design.effects)))

    def _splines(self, fit: PoissonFit, swept: bool = True) -> Floats:
        basis = self.model.basis
        values = self.model.rows.take(basis.curved[:, : basis.n_learnt])
        return self._swept(fit, values) if swept else values

    def _of_index(self, fit: PoissonFit, left: Floats) -> Learnt:
        """Return a spline of Ê[T | X], along which any function of the dose mostly bends."""
        if self.design.effects:
            return self.nothing
        count = np.count_nonzero(self.design.outcome) // EVENTS_PER_KNOT
        n_knots, learnt = int(np.clip(count, 2, INDEX_KNOTS)), self.nothing
        doses = self.model.rows.take(self.model.basis.values[:, : fit.n_own])
        for index in (doses - left).round(9).T:
            if np.ptp(index) > STRAIGHT:
                spline = NaturalSplineBasis(index, fit.weights, n_knots)(index)
                swept = self._swept(fit, spline)
                bends = swept.var(axis=0) > STRAIGHT * spline.var(axis=0)
                learnt += self._learnt(fit, swept, 1.0 * bends)
        return learnt

    def _swept(self, fit: PoissonFit, values: Floats) -> Floats:
        return fit.residualise(values, slice(fit.n_own, fit.n_own + self.model.n_linear))

    def _learnt(self, fit: PoissonFit, swept: Floats, weights: Floats) -> Learnt:
        columns = swept[:, weights > 0]
        columns /= moments(columns, fit.weights)[1]
        return Learnt(self.model.rows.spread(columns), weights[weights > 0])


def _pretest(fit: PoissonFit, predicted: Floats, targets: Floats) -> Floats:
    each = zip(predicted.T, targets.T, strict=True)
    return np.array([pretest_weight(*pair, fit.working.sampling) for pair in each])
