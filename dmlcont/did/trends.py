"""A rollout's first step: how untreated units change, and who starts when, given the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints
from dmlcont.crossfit import Job, Models, RegressionJob, Run, cross_fit
from dmlcont.crossfit.propensity import PropensityJob
from dmlcont.data import Design
from dmlcont.did.attrition import Presence, completed_paths, tilted_odds
from dmlcont.did.data.rollout import Cell, Cohort, Rollout
from dmlcont.errors import Caution, not_yet_given
from dmlcont.estimands.curve.nuisances import Nuisances, Predictions
from dmlcont.learners import Training

# With fewer controls a learner finds nothing that least squares does not.
LEAST_UNITS, LEAST_CLUSTERS = 50, 10
LEAST_COHORT = 20  # a smaller one's propensity is taken to be the same for all
MOST_ODDS = 10  # times the mean, as the density's floor is a tenth of its mean
NO_OVERLAP = 50  # odds at which a treated unit has, in effect, no control like it
ROUNDS = 3  # of learning again; each multiplies the paths' error by the chances' relative one
SHARE_OF_TIME = 0.25  # of the progress bar


@dataclass(frozen=True)
class _Fits:
    """The jobs on one date's covariates."""

    paths: list[tuple[float, RegressionJob]]  # by the horizon of their controls, from the earliest
    propensity: Job | None
    onsets: Floats  # (k,) of the units that are still untreated at that date
    shares: Floats  # (k,) their propensities without covariates
    learnt: Bools  # (k,) those that `propensity` predicts


@dataclass(frozen=True)
class Trends:
    """Out-of-fold predictions for every unit, averaged over the splits."""

    fits: dict[Cohort, _Fits]  # none without covariates, or without controls
    predicted: dict[Job, Floats]
    chances: dict[Job, Floats]  # of being seen, by the paths' job, where the covariates move them
    notes: tuple[Caution, ...]  # the learners' own warnings

    def change(self, cell: Cell) -> Floats | None:
        """Return m̂(X) = E[ΔY | X, control] (n,) up to a constant, if a learner was given it."""
        if (job := self._path_job(cell)) is None:
            return None
        path = self.predicted[job]
        return path[:, cell.period] - path[:, cell.cohort.base]

    def _path_job(self, cell: Cell) -> Job | None:
        paths = self.fits[cell.cohort].paths if self.fits else []
        return next((job for horizon, job in paths if horizon >= cell.horizon), None)

    def odds(self, cell: Cell, weights: Floats) -> tuple[Floats | float, Bools]:
        """Return each control's propensity odds, and mark the treated units that have vast ones.

        The odds P(cohort | X) / P(control | X) weight the controls to resemble the cohort, as in
        Sant'Anna and Zhao (2020). Ours: the controls' are capped at `MOST_ODDS` times their mean.
        Where the covariates say which controls are seen, the odds are those among the units seen.
        """
        if not self.fits or (fits := self.fits[cell.cohort]).propensity is None:
            return 1.0, np.zeros(len(cell.treated), dtype=bool)
        units = np.r_[cell.controls, cell.treated]
        propensities = np.tile(fits.shares, (len(units), 1))
        propensities[:, fits.learnt] = self.predicted[fits.propensity][units]
        own, others = fits.onsets == cell.cohort.onset, fits.onsets > cell.horizon
        odds = (propensities @ own + 1e-12) / (propensities @ others + 1e-12)
        if (job := self._path_job(cell)) and (chances := self.chances.get(job)) is not None:
            chance = chances[units, cell.period] * chances[units, cell.cohort.base]
            is_treated = np.arange(len(units)) >= len(cell.controls)
            odds = tilted_odds(odds, chance, is_treated, weights[units])
        odds, of_treated = np.split(odds, [len(cell.controls)])
        # Twice, since a few vast odds make the first mean.
        for _ in range(2):
            odds = np.minimum(odds, MOST_ODDS * odds.mean())
        unconditional = (fits.shares @ own) / (fits.shares @ others)
        return odds, of_treated > max(NO_OVERLAP, MOST_ODDS * unconditional)


def fit_trends(rollout: Rollout, sample: Training, models: Models, run: Run) -> Trends:
    """Cross-fit the controls' paths and the cohorts' propensities.

    A learner for every cell would take minutes. So one predicts the outcome in all the periods at
    once, and each cell takes a difference of those predictions as a regressor. Where the
    covariates say which controls are seen, it learns again from `completed_paths`.
    """
    comparisons = rollout.comparisons
    if not ((rollout.covariate_names or rollout.info.match_dose) and rollout.info.has_controls):
        return Trends({}, {}, {}, ())
    cohorts = comparisons.cohorts
    dates = [[cohort] for cohort in cohorts] if rollout.info.varying else [list(cohorts)]
    fits: dict[Cohort, _Fits] = {}
    jobs: list[Job] = []
    gaps: dict[RegressionJob, tuple[Presence, Job]] = {}
    for sharing in dates:
        one = _fits(rollout, sharing, sample, models)
        fits |= dict.fromkeys(sharing, one)
        jobs += [*(job for _, job in one.paths), *filter(None, [one.propensity])]
        for _, job in one.paths:
            assert job.among is not None
            presence = Presence.of(comparisons.outcome[:, : job.n_columns], job.among)
            if count := presence.patterns.shape[1]:
                title, targets = "the chance of being seen", presence.patterns
                gaps[job] = presence, replace(job, title=title, n_columns=count, targets=targets)
    predicted, notes = _predict([*jobs, *(job for _, job in gaps.values())], rollout, run)

    chances: dict[Job, Floats] = {}
    weights = {job: comparisons.sampling.weights * np.asarray(job.among) for job in gaps}
    for job, (presence, of_presence) in gaps.items():
        if (found := presence.chances(predicted.pop(of_presence), weights[job])) is not None:
            chances[job] = found
    for _ in range(ROUNDS):
        again: dict[Job, Job] = {}
        for job in (job for job in gaps if job in chances):
            outcome = comparisons.outcome[:, : job.n_columns]
            paths = completed_paths(outcome, predicted[job], chances[job], weights[job])
            again[job] = replace(job, targets=paths)
        better, more = _predict([*again.values()], rollout, run)
        predicted |= {job: better[second] for job, second in again.items()}
        notes = (*notes, *not_yet_given(more, notes))
    return Trends(fits, predicted, chances, notes)


def _predict(
    jobs: list[Job], rollout: Rollout, run: Run
) -> tuple[dict[Job, Floats], tuple[Caution, ...]]:
    if not (named := {f"{job.title} {k}": job for k, job in enumerate(jobs)}):
        return {}, ()
    fitted = cross_fit(named, rollout.comparisons.sampling, rollout.folds, run, SHARE_OF_TIME)
    means = {job: np.mean([p[name] for p in fitted.splits], axis=0) for name, job in named.items()}
    return means, fitted.notes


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
    paths: list[tuple[float, RegressionJob]] = []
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
    The zeros only shrink the paths, unless the covariates say who is seen.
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
