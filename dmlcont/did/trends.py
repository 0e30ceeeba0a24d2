"""A rollout's first step: how untreated units change, and who starts when, given the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.crossfit.jobs import Job
from dmlcont.crossfit.models import Models
from dmlcont.crossfit.propensity import PropensityJob
from dmlcont.crossfit.regression import RegressionJob
from dmlcont.crossfit.run import Run
from dmlcont.crossfit.schedule import cross_fit
from dmlcont.data import Design
from dmlcont.did.data.rollout import Cell, Cohort, Rollout
from dmlcont.errors import Caution
from dmlcont.estimands.curve.nuisances import Nuisances, Predictions
from dmlcont.learners import Training

# With fewer controls a learner finds nothing that least squares does not.
LEAST_UNITS, LEAST_CLUSTERS = 50, 10
LEAST_COHORT = 20  # a smaller one's propensity is taken to be the same for all
MOST_ODDS = 10  # times the mean, as the density's floor is a tenth of its mean
NO_OVERLAP = 50  # odds at which a treated unit has, in effect, no control like it
SHARE_OF_TIME = 0.25  # of the progress bar


@dataclass(frozen=True)
class _Fits:
    """The jobs on one date's covariates."""

    paths: list[tuple[float, Job]]  # by the horizon of their controls, from the earliest
    propensity: Job | None
    onsets: Floats  # (k,) of the units that are still untreated at that date
    shares: Floats  # (k,) their propensities without covariates
    learnt: Bools  # (k,) those that `propensity` predicts


@dataclass(frozen=True)
class Trends:
    """Out-of-fold predictions for every unit, averaged over the splits."""

    fits: dict[Cohort, _Fits]  # none without covariates, or without controls
    predicted: dict[Job, Floats]
    notes: tuple[Caution, ...]  # the learners' own warnings

    def change(self, cell: Cell) -> Floats | None:
        """Return m̂(X) = E[ΔY | X, control] (n,) up to a constant, if a learner was given it."""
        paths = self.fits[cell.cohort].paths if self.fits else []
        for horizon, job in paths:
            if horizon >= cell.horizon:
                path = self.predicted[job]
                return path[:, cell.period] - path[:, cell.cohort.base]
        return None

    def odds(self, cell: Cell) -> tuple[Floats | float, Bools]:
        """Return each control's propensity odds, and mark the treated units that have vast ones.

        The odds P(cohort | X) / P(control | X) weight the controls to resemble the cohort, as in
        Sant'Anna and Zhao (2020). Ours: the controls' are capped at `MOST_ODDS` times their mean.
        """
        if not self.fits or (fits := self.fits[cell.cohort]).propensity is None:
            return 1.0, np.zeros(len(cell.treated), dtype=bool)
        units = np.r_[cell.controls, cell.treated]
        propensities = np.tile(fits.shares, (len(units), 1))
        propensities[:, fits.learnt] = self.predicted[fits.propensity][units]
        own, others = fits.onsets == cell.cohort.onset, fits.onsets > cell.horizon
        odds = (propensities @ own + 1e-12) / (propensities @ others + 1e-12)
        odds, of_treated = np.split(odds, [len(cell.controls)])
        # Twice, since a few vast odds make the first mean.
        for _ in range(2):
            odds = np.minimum(odds, MOST_ODDS * odds.mean())
        unconditional = (fits.shares @ own) / (fits.shares @ others)
        return odds, of_treated > max(NO_OVERLAP, MOST_ODDS * unconditional)


def fit_trends(rollout: Rollout, sample: Training, models: Models, run: Run) -> Trends:
    """Cross-fit the controls' paths and the cohorts' propensities.

    A learner for every cell would take minutes. So one predicts the outcome in all the periods at
    once, and each cell takes a difference of those predictions as a regressor.
    """
    comparisons = rollout.comparisons
    if not ((rollout.covariate_names or rollout.info.match_dose) and rollout.info.has_controls):
        return Trends({}, {}, ())
    cohorts = comparisons.cohorts
    dates = [[cohort] for cohort in cohorts] if rollout.info.varying else [list(cohorts)]
    fits: dict[Cohort, _Fits] = {}
    jobs: list[Job] = []
    for sharing in dates:
        one = _fits(rollout, sharing, sample, models)
        fits |= dict.fromkeys(sharing, one)
        jobs += [*(job for _, job in one.paths), *filter(None, [one.propensity])]
    if not (named := {f"{job.title} {k}": job for k, job in enumerate(jobs)}):
        return Trends(fits, {}, ())
    fitted = cross_fit(named, comparisons.sampling, rollout.folds, run, SHARE_OF_TIME)
    means = {job: np.mean([p[name] for p in fitted.splits], axis=0) for name, job in named.items()}
    return Trends(fits, means, fitted.notes)


def _fits(rollout: Rollout, cohorts: list[Cohort], sample: Training, models: Models) -> _Fits:
    comparisons, sampling = rollout.comparisons, rollout.comparisons.sampling
    rows = np.max([cohort.rows for cohort in cohorts], axis=0)
    known = (rows >= 0) & ~np.isnan(comparisons.outcome).all(axis=1)
    features, names = rollout.covariates[rows], rollout.covariate_names
    if rollout.info.match_dose:
        dose = np.where(known, rollout.exposure, rollout.design.dose[0, 0])
        features, names = np.column_stack([features, dose]), (*names, *rollout.design.treatments)
    onsets, codes = np.unique(np.where(known, comparisons.onset, np.inf), return_inverse=True)
    sample = replace(
        sample,
        outcome=np.zeros(len(rows)),
        dose=np.zeros((len(rows), 1)),
        raw_dose=codes[:, None].astype(float),
        covariates=features[:, :0],
        covariate_names=names,
        weights=sampling.weights,
        cluster=sampling.cluster,
    )
    paths: list[tuple[float, Job]] = []
    for horizon, controls in _control_sets(rollout, cohorts, known):
        targets = _paths(comparisons.outcome[:, comparisons.periods <= horizon], controls)
        job = RegressionJob(
            title="the controls' changes",
            sample=sample,
            learners=models.regressors(of_outcome=False),
            n_columns=targets.shape[1],
            source=features,
            targets=targets,
            among=controls,
        )
        paths.insert(0, (horizon, job))

    shares = np.bincount(codes, sampling.weights * known) / (sampling.weights @ known)
    learnt, propensity = np.bincount(codes[known], minlength=len(onsets)) >= LEAST_COHORT, None
    if learnt.any() and _can_learn(rollout, known):
        title, values = "the chance of each start", np.flatnonzero(learnt).astype(float)
        seen = replace(sample, covariates=features)
        propensity = PropensityJob(
            title,
            sample=seen,
            learners=models.propensity_learners,
            n_columns=len(values),
            values=values,
            among=known,
        )
    return _Fits(paths, propensity, onsets, shares, learnt)


def _control_sets(
    rollout: Rollout, cohorts: list[Cohort], known: Bools
) -> Iterator[tuple[float, Bools]]:
    """List sets of controls from the smallest that can be learnt from, each twice the last.

    The sets are nested, so a cell finds one within its own that has at least half of its units.
    """
    comparisons, size = rollout.comparisons, 0
    horizons = {cell.horizon for cohort in cohorts for cell in comparisons.cells(cohort)}
    for horizon in sorted(horizons, reverse=True):
        controls = known & (comparisons.onset > horizon)
        if controls.sum() >= 2 * size and _can_learn(rollout, controls):
            size = int(controls.sum())
            yield horizon, controls


def _can_learn(rollout: Rollout, units: Bools) -> bool:
    def count(codes: Ints) -> int:
        return len(np.unique(codes[units]))

    folds = rollout.folds
    spread = isinstance(folds, int) or not folds.any() or count(folds) > 1
    clustered = all(count(c) >= LEAST_CLUSTERS for c in rollout.comparisons.sampling.clusters)
    return bool(units.sum() >= LEAST_UNITS and clustered and spread)


def _paths(outcome: Floats, controls: Bools) -> Floats:
    """Return the controls' residuals from two-way fixed effects; 0 where they are not seen.

    The periods' effects solve their normal equations, so that gaps leave none of them behind.
    """
    seen = ~np.isnan(outcome) & controls[:, None]
    shares = seen / np.maximum(seen.sum(axis=1, keepdims=True), 1)

    def within_units(values: Floats) -> Floats:
        return seen * (values - np.sum(shares * values, axis=1, keepdims=True))

    paths = within_units(np.where(seen, outcome, 0.0))
    products = np.diag(seen.sum(axis=0)) - shares.T @ seen
    return paths - within_units(np.linalg.lstsq(products, paths.sum(axis=0), rcond=1e-10)[0])


def shrunk_to_mean(nuisances: Nuisances, design: Design, models: Models) -> Nuisances:
    """Shrink a built-in learner's γ̂ towards the mean, in each split where its R² is negative.

    It becomes Ȳ + c(γ̂ − Ȳ), where c is the least squares slope of Y − Ȳ on the out-of-fold γ̂ − Ȳ,
    or 0 if that is negative. This is stacking with a constant, and leaves an R² of at least 0.
    """
    mean = float(np.average(design.outcome, weights=design.weights))
    outcome, weights = design.outcome - mean, design.weights

    def shrunk(one: Predictions) -> Predictions:
        if (
            one.fitted is None
            or weights @ (design.outcome - one.fitted) ** 2 <= weights @ outcome**2
        ):
            return one
        fitted = one.fitted - mean
        return one.shrunk(mean, max(float((weights * fitted) @ outcome / (weights @ fitted**2)), 0))

    if not models.starts_from_ols:  # a user's own learner gives textbook DML
        return nuisances
    return replace(nuisances, predictions=tuple(map(shrunk, nuisances.predictions)))
