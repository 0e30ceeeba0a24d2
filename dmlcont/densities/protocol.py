"""The density protocol."""

from abc import ABC, abstractmethod

from dmlcont.arrays import Floats
from dmlcont.learners.protocol import Learner, Predictor, Training


class Density(ABC):
    """A way to estimate f(t | x), the generalised propensity score. Subclass it, and write `fit`.

    Like a learner, a density holds options only, and fitting returns a function.
    """

    @property
    def name(self) -> str:
        """The name in summaries and messages."""
        return type(self).__name__

    def check(self, n_treatments: int) -> None:  # noqa: B027
        """Raise a ValueError, before any fit, if it cannot serve this many treatments."""

    @abstractmethod
    def fit(self, training: Training, points: Floats, learner: Learner) -> Predictor:
        """Estimate the density of ``training.dose`` given the covariates, at all points together.

        Parameters
        ----------
        training : Training
            The rows to learn from, with at least one covariate.
        points : ndarray of shape (m, d)
            The doses at which the density is needed, on the smoothing scale.
        learner : Learner
            The learner for any regression: the density's own `learner`, or else the fit's.

        Returns
        -------
        callable
            Takes covariates of shape (r, p) to densities of shape (r, m), on the smoothing scale.
            They may be zero or negative: the floor is applied later.
        """
