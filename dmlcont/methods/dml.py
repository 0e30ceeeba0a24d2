"""Double/debiased machine learning, the default."""

from collections.abc import Sequence

from dmlcont.crossfit import Needs, Nuisances
from dmlcont.estimators import Population
from dmlcont.estimators.local import LocalFit
from dmlcont.estimators.paper import PaperScores
from dmlcont.methods.protocol import Curves, Method

CORRECTIONS = {"local": LocalFit, "paper": PaperScores}
CITED = "We use the {} estimator of Colangelo and Lee (2023)."


class DML(Method):
    """The mean of γ̂(t, X), corrected by the residuals near t, each weighted by 1 / f̂(t | X)."""

    name, title = "dml", "DML"
    citation = CITED.format("double/debiased machine learning")
    needs = Needs(robust=True)

    def curves(
        self, populations: Sequence[Population], nuisances: Nuisances, split: int, linear: object
    ) -> Curves:
        build = CORRECTIONS[self.correction]
        return Curves([build(each, nuisances.predictions[split]) for each in populations])
