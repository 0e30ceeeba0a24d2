"""A shift's nuisances: the outcome at each row's new doses, and where its dose usually lies."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dmlcont.arrays import Bools, Floats, Rows
from dmlcont.crossfit import After, Job, Predicted
from dmlcont.crossfit.jobs import Model, in_blocks
from dmlcont.crossfit.propensity import PropensityJob
from dmlcont.estimands.protocol import Estimand
from dmlcont.estimands.shift.support import Support
from dmlcont.learners import Learner
from dmlcont.learners.shared.dose_nodes import curves_of

OUTCOME, MEAN, SPREAD = "the outcome", "the dose's mean", "the dose's spread"
PROPENSITY = "the chance of a mass point"
LEAST_SPREAD = 0.3  # of the mean spread; a regression can predict zero or less
NO_SPREAD = 1e-3  # on the smoothing scale, for a dose that the covariates fix


@dataclass(frozen=True)
class _Beside:
    """The covariates, with more columns after them."""

    covariates: Floats
    more: Floats

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.more), self.covariates.shape[1] + self.more.shape[1]

    def __getitem__(self, rows: Any) -> Floats:
        return np.hstack([self.covariates[rows], self.more[rows]])


@dataclass(frozen=True, eq=False)
class NewDosesJob(Job):
    """Predicts γ(d, X) at each row's new doses d, and in a last column at its own dose."""

    anchors: Floats  # (n, 3k) each new dose's a, b and λ, the first two on the smoothing scale

    @classmethod
    def of(cls, estimand: Estimand, support: Support, doses: Floats) -> "NewDosesJob":
        """Describe it for new doses (n, k), in their own units."""
        sample, (near, far, weight) = estimand.sample, support.anchors(doses.ravel())
        near, far = (sample.scale.forward(each[:, None]) for each in (near, far))
        anchors = np.hstack([each.reshape(doses.shape) for each in (near, far, weight)])
        return cls(OUTCOME, sample, (estimand.models.learner,), doses.shape[1] + 1, anchors)

    @property
    def features(self) -> Rows:
        return _Beside(self.sample.covariates, self.anchors)

    def fit(self, learner: Learner, rows: Bools, seed: int) -> Model:
        model = learner.fit_outcome(self.training(rows, seed, lazy=self.travels))
        n_covariates, n_columns = self.sample.covariates.shape[1], self.n_columns

        def of_rows(dose: Floats, features: Floats) -> Floats:
            covariates = features[:, :n_covariates]
            near, far, weight = np.split(features[:, n_covariates:], 3, axis=1)
            values = np.array(curves_of(model, covariates)(np.hstack([near, dose])[:, :, None]))
            if (off := weight.any(axis=1)).any():
                beyond = curves_of(model, covariates[off])(far[off, :, None])
                values[off, :-1] += weight[off] * (beyond - values[off, :-1])
            return values

        return lambda dose, features: in_blocks(
            lambda block: of_rows(dose[block], features[block]), len(dose), n_columns
        )


@dataclass(frozen=True)
class DoseModel:
    """One split's out-of-fold account of the dose given the covariates, on the smoothing scale.

    The mean and the spread are those among the rows at no heap set apart; with arms, among all.
    """

    mean: Floats  # (n,) m̂(X)
    spread: Floats  # (n,) ŝ(X)
    propensity: Floats  # (n, heaps) P̂(T = t | X)
    elsewhere: Floats  # (n,) the propensity of being at no heap set apart

    @staticmethod
    def jobs(estimand: Estimand, support: Support) -> dict[str, Job | After]:
        """Name its regressions. Without covariates there is none."""
        sample, jobs = estimand.sample, dict[str, Job | After]()
        if not estimand.design.covariate_names:
            return jobs
        among = support.is_smooth(support.dose) if support.has_interval else None

        def spread(found: Predicted) -> Job:
            sizes = np.abs(sample.dose - found[MEAN]) * np.sqrt(np.pi / 2)
            return replace(estimand.regression(SPREAD, sizes), among=among)

        jobs[MEAN] = replace(estimand.regression(MEAN, sample.dose), among=among)
        if support.has_interval:
            jobs[SPREAD] = After((MEAN,), spread)
        if count := len(support.heaps):
            learners = estimand.models.propensity_learners
            jobs[PROPENSITY] = PropensityJob(PROPENSITY, sample, learners, count, support.heaps)
        return jobs

    @classmethod
    def of(cls, found: Predicted, support: Support, weights: Floats) -> "DoseModel | None":
        """Gather one split's predictions, if there are any."""
        if MEAN not in found.whole:
            return None
        mean = found[MEAN][:, 0]
        spread = found[SPREAD][:, 0] if SPREAD in found.whole else np.ones(len(mean))
        least = max(LEAST_SPREAD * np.average(spread, weights=weights), NO_SPREAD)
        propensity = found.whole.get(PROPENSITY, np.empty((len(mean), 0)))
        elsewhere = 1 - propensity[:, np.isin(support.heaps, support.apart)].sum(axis=1)
        return cls(mean, np.maximum(spread, least), propensity, np.maximum(elsewhere, 0))
