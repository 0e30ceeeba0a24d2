"""Any R model as a learner."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.errors import Caution
from dmlcont.learners.bridges import r_session
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, dose_by_dose

# The user's code sees the global environment, but assigns in one of its own.
DEFINE = """
function(code) {
  value <- eval(parse(text = code, keep.source = FALSE), new.env(parent = globalenv()))
  if (!is.function(value)) stop("its value is of class ", class(value)[1])
  value
}
"""

# A column named like an argument would take that argument's place in `lm(y ~ ., x)`.
NAME = """
function(names) make.names(c("y", "weights", "cluster", names), unique = TRUE)[-(1:3)]
"""

# The model travels in a list, since R would evaluate one that is a call or a name.
FIT = """
function(fit, x, names, y, weights, cluster) {
  x <- stats::setNames(as.data.frame(x), names)
  extras <- alist(weights = weights, cluster = cluster)
  list(eval(as.call(c(alist(fit, x, y), extras[names(extras) %in% names(formals(fit))]))))
}
"""

TAKES_WEIGHTS = 'function(fit) as.double("weights" %in% names(formals(fit)))'

PREDICT = """
function(predict, model, x, names) {
  x <- stats::setNames(as.data.frame(x), names)
  values <- predict(model[[1]], x)
  if (is.data.frame(values)) values <- as.matrix(values)
  if (!is.numeric(values) || length(values) != nrow(x)) {
    stop(
      "`predict` must return one number for each of the ", nrow(x), " rows of x, but returned ",
      "an object of class ", class(values)[1], " and length ", length(values), "."
    )
  }
  as.double(values)
}
"""


@dataclass(frozen=True, init=False)
class RLearner(Learner):
    """Any regression in R, given as the code of two functions. Needs R and rpy2.

    Parameters
    ----------
    fit : str
        R code whose value is a ``function(x, y)`` that returns a model. `y` is a numeric vector.
        `x` is a data frame with syntactic names: the doses in their own units and then the design
        matrix, or for a density the design matrix alone. If the function has an argument named
        `weights` or `cluster`, it gets the sampling weights or the cluster codes (NULL without
        clusters).
    predict : str
        R code whose value is a ``function(model, x)`` that returns one number a row.

    Notes
    -----
    The code is run, with R's seed set from `random_state`. A density fits one model for each dose.

    Examples
    --------
    >>> learner = RLearner(
    ...     fit="function(x, y) ranger::ranger(x = x, y = y)",
    ...     predict="function(model, x) predict(model, x)$predictions",
    ... )
    """

    fit_code: str
    predict_code: str

    parallel: ClassVar[bool] = False
    exact: ClassVar[bool] = True

    # Written out, because a field named `fit` would hide the method.
    def __init__(self, fit: str, predict: str) -> None:
        for name, code in (("fit", fit), ("predict", predict)):
            if not isinstance(code, str):
                raise ValueError(
                    f"RLearner's {name} must be the code of an R function, as a string; "
                    f"got {code!r}."
                )
            object.__setattr__(self, f"{name}_code", code)

    def check(self) -> None:
        r_session.start("RLearner")
        for name, code in (("fit", self.fit_code), ("predict", self.predict_code)):
            try:
                r_session.call(DEFINE, code)
            except RuntimeError as error:
                raise ValueError(
                    f"RLearner's {name} must be R code whose value is a function. {error}"
                ) from None

    def cautions(self, *, weighted: bool, clustered: bool) -> list[Caution]:
        """Word a warning if the weights cannot reach the model."""
        if (
            not weighted
            or r_session.numbers(TAKES_WEIGHTS, r_session.call(DEFINE, self.fit_code))[0]
        ):
            return []
        return [
            Caution.of(
                "weights_unused",
                "The weights cannot reach RLearner's model, so it is fitted without them, and the "
                "estimates may be biased.",
                "Write its fit as function(x, y, weights), and use them.",
            )
        ]

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        names: Sequence[str] = training.covariate_names
        if len(names) != features.shape[1]:  # a density of the user's may make its own features
            names = [f"x{j + 1}" for j in range(features.shape[1])]
        return self._fit_named(features, names, targets, training)

    def fit_outcome(self, training: Training) -> OutcomeModel:
        features = np.column_stack([training.raw_dose, training.covariates])
        names = [*training.scale.treatments, *training.covariate_names]
        model = dose_by_dose(self._fit_named(features, names, training.outcome[:, None], training))
        return lambda doses, covariates: model(training.scale.inverse(doses), covariates)

    def _fit_named(
        self, features: Floats, names: Sequence[str], targets: Floats, training: Training
    ) -> Predictor:
        seed, weights, cluster = training.seed, training.weights, training.cluster
        columns = r_session.call(NAME, names)
        fit = r_session.call(DEFINE, self.fit_code, seed=seed)
        predict = r_session.call(DEFINE, self.predict_code, seed=seed)
        # One seed for all targets: noise that differs between doses would go into the slope.
        models = [
            r_session.call(FIT, fit, features, columns, target, weights, cluster, seed=seed)
            for target in targets.T
        ]
        return lambda new: np.column_stack(
            [
                r_session.numbers(PREDICT, predict, model, new, columns, seed=seed)
                for model in models
            ]
        )
