"""The regression estimator, for comparison."""

from collections.abc import Sequence

from dmlcont.crossfit import Needs, Nuisances
from dmlcont.estimators import Population
from dmlcont.estimators.paper import MeanPrediction
from dmlcont.methods.dml import CITED
from dmlcont.methods.protocol import Curves, Method


class Regression(Method):
    """The mean of γ̂(t, X). The density serves only its diagnostics."""

    name, title = "regression", "Regression"
    citation = CITED.format("regression")
    caveat = (
        "The regression estimator is for comparison. It carries the learner's bias, and has no "
        "standard errors."
    )
    needs = Needs()
    smooths = reweights = False

    def curves(
        self, populations: Sequence[Population], nuisances: Nuisances, split: int, linear: object
    ) -> Curves:
        return Curves([MeanPrediction(each, nuisances.predictions[split]) for each in populations])
