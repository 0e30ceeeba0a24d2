"""The learner "linear": least squares on the terms as the formula has them."""

from dataclasses import dataclass, field
from typing import Any

from dmlcont.learners.bridges.scikit_learn import ScikitLearn


def _linear_regression() -> Any:
    from sklearn.linear_model import LinearRegression

    return LinearRegression()


@dataclass(frozen=True)
class Linear(ScikitLearn):
    """scikit-learn's ``LinearRegression()``, by a name that R can give too."""

    estimator: Any = field(default_factory=_linear_regression)

    @property
    def name(self) -> str:
        return "linear"
