"""The learner protocol."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar, cast

import numpy as np

from dmlcont.arrays import Bools, Floats, Ints, Rows
from dmlcont.inference.sampling import assign_folds
from dmlcont.plan.scale import DoseScale

# features (n, p) -> predictions (n, k)
Predictor = Callable[[Floats], Floats]
# doses (n or 1, m, d) on the smoothing scale, covariates (n, p) -> predictions (n, m)
OutcomeModel = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Training:
    """The rows outside one fold: all that a learner or a density may see.

    Attributes
    ----------
    outcome : ndarray of shape (n,)
        The outcome, in its own units.
    dose : ndarray of shape (n, d)
        The doses on the smoothing scale, where each has mean 0 and variance 1 in the whole sample,
        apart from any mass point at which the curve may jump.
    raw_dose : ndarray of shape (n, d)
        The doses in their own units.
    covariates : ndarray of shape (n, p)
        The design matrix, without an intercept. A column may be constant in these rows.
    covariate_names : tuple of str
        The design matrix's column names.
    weights : ndarray of shape (n,)
        Sampling weights; all ones if the user gave none.
    cluster : ndarray of shape (n,), or None
        Integer cluster codes.
    binary : bool
        Whether the outcome is 0/1 in the whole sample.
    scale : object
        ``scale.forward`` takes doses in their own units to the smoothing scale, and
        ``scale.inverse`` takes them back.
    width : float
        The rule-of-thumb width n^(-1/(d+4)) on the smoothing scale, for the whole sample's n;
        at least half the spacing of a rounded dose.
    seed : int
        The seed for anything random.
    threads : int
        How many threads a learner may start.
    """

    outcome: Floats
    dose: Floats
    raw_dose: Floats
    covariates: Floats
    covariate_names: tuple[str, ...]
    weights: Floats
    cluster: Ints | None
    binary: bool
    scale: DoseScale
    width: float
    seed: int
    threads: int

    def folds(self, count: int) -> Ints:
        """Label each row with one of at most `count` folds, keeping clusters whole."""
        cluster = self.cluster
        if cluster is not None and np.ptp(cluster) == 0:
            cluster = None  # one cluster leaves nothing else to validate on
        return assign_folds(len(self.weights), count, cluster, np.random.default_rng(self.seed))

    def subset(self, rows: Bools | Ints) -> "Training":
        """Return the same for some of the rows."""
        rows = np.arange(len(self.weights))[rows]  # `take` is quick, but needs positions
        return replace(
            self,
            outcome=self.outcome[rows],
            dose=self.dose[rows],
            raw_dose=self.raw_dose[rows],
            covariates=self.covariates.take(rows, axis=0),
            weights=self.weights[rows],
            cluster=None if self.cluster is None else self.cluster[rows],
        )


@dataclass(frozen=True)
class Traits:
    """What is known of a built-in learner. A subclass may fit otherwise, so it inherits none."""

    starts_from_ols: bool = False  # least squares goes before it
    is_fast: bool = False  # it takes a fraction of a second on a small sample
    reads_in_blocks: bool = False  # it needs few rows at a time, and its models hold none


class Learner(ABC):
    """A way to fit regressions. Subclass it, and write `fit`.

    A learner holds options only. Fitting returns a function, and leaves the learner as it was,
    so that no fold can see another's model.
    """

    #: Whether it predicts its own training rows too well to be used with ``folds=1``.
    overfits: ClassVar[bool] = True
    #: Whether folds may be fitted in other threads and processes.
    parallel: ClassVar[bool] = True
    #: Whether it must be given each dose's own target, rather than components that serve them all.
    exact: ClassVar[bool] = False
    _traits: ClassVar[Traits]

    def __init_subclass__(cls, traits: Traits | None = None, **options: Any) -> None:
        super().__init_subclass__(**options)
        cls._traits = traits or Traits()

    @property
    def name(self) -> str:
        """The name in summaries and messages."""
        return type(self).__name__

    def check(self) -> None:  # noqa: B027
        """Raise, before any fit, if something that the learner needs is missing."""

    @abstractmethod
    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        """Regress each column of `targets` on `features`.

        Parameters
        ----------
        features : ndarray of shape (n, p)
            The regressors, unscaled, with at least one column.
        targets : ndarray of shape (n, k)
            The targets. Their sizes say how much each one matters.
        training : Training
            The weights, clusters and seed for these rows.

        Returns
        -------
        callable
            Takes features of shape (r, p) to predictions of shape (r, k).
        """

    def _fit_rows(self, rows: Rows, targets: Floats, training: Training) -> Predictor:
        """Fit to features that are built on demand, which `training` lacks."""
        if self._traits.reads_in_blocks:
            return self.fit(cast(Floats, rows), targets, training)
        features = rows[:]
        return self.fit(features, targets, replace(training, covariates=features))

    def fit_outcome(self, training: Training) -> OutcomeModel:
        """Fit γ(t, x) = E[Y | T=t, X=x]; by default, by `fit` on the doses and the covariates.

        Parameters
        ----------
        training : Training
            The rows to learn from.

        Returns
        -------
        callable
            Takes doses on the smoothing scale and covariates of shape (r, p) to predictions of
            shape (r, m). The doses have shape (1, m, d) if all rows share them, or else (r, m, d).
        """
        features = np.column_stack([training.dose, training.covariates])
        return dose_by_dose(self.fit(features, training.outcome[:, None], training))

    def fit_with_residuals(
        self, features: Floats, targets: Floats, training: Training
    ) -> tuple[Predictor, Floats]:
        """Fit as `fit` does, and also return residuals of the size that new rows would have.

        By default this averages three fits, each of which leaves out a third of the rows.
        """
        if not self.overfits:
            predict = self.fit(features, targets, training)
            return predict, targets - predict(features)
        labels = training.folds(3)
        residuals = np.empty_like(targets)
        parts = []
        for label in np.unique(labels):
            held = labels == label
            parts.append(self.fit(features[~held], targets[~held], training.subset(~held)))
            residuals[held] = targets[held] - parts[-1](features[held])
        return (lambda new: np.mean([part(new) for part in parts], axis=0)), residuals


def traits(learner: Learner) -> Traits:
    """Return what is known of a learner."""
    return learner._traits


def is_users(learner: Learner) -> bool:
    """Say whether a learner runs a model of the user's, whose warnings they can act on."""
    return learner.exact or not type(learner).__module__.startswith("dmlcont.")


def dose_by_dose(predict: Predictor) -> OutcomeModel:
    """Make an outcome model of a regression on the doses followed by the covariates."""

    def model(doses: Floats, covariates: Floats) -> Floats:
        n_doses, n_treatments = doses.shape[1:]
        predictions = np.empty((len(covariates), n_doses))
        for j in range(n_doses):
            dose = np.broadcast_to(doses[:, j], (len(covariates), n_treatments))
            predictions[:, j] = predict(np.column_stack([dose, covariates]))[:, 0]
        return predictions

    return model
