"""A scikit-learn estimator as a learner: the user's, or least squares for the name "linear"."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from inspect import isfunction, signature
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.errors import Caution
from dmlcont.learners.bridges.composites import family, last_step, name_of, parameters, tags_of
from dmlcont.learners.bridges.weight_routes import obstacle, open_route
from dmlcont.learners.bridges.whole_clusters import keep_clusters_whole, split_clusters
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, dose_by_dose

COLLINEAR = 1e-10  # of the largest singular value; exact collinearity leaves far less


@dataclass(frozen=True)
class ScikitLearn(Learner):
    """Clones the estimator for every fit, and gives it the doses in their own units."""

    estimator: Any
    exact: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return name_of(self.estimator)

    @property
    def overfits(self) -> bool:  # type: ignore[override]
        return not type(last_step(self.estimator)).__module__.startswith("sklearn.linear_model")

    @property
    def is_classifier(self) -> bool:
        return getattr(tags_of(self.estimator), "estimator_type", None) == "classifier"

    @property
    def gives_probabilities(self) -> bool:
        """Whether it has `predict_proba` once fitted, as a stack with its default end has."""
        default_end = getattr(last_step(self.estimator), "final_estimator", False) is None
        return hasattr(self.estimator, "predict_proba") or (self.is_classifier and default_end)

    def check(self) -> None:
        if getattr(last_step(self.estimator), "refit", True) is False and not hasattr(
            self.estimator, "predict"
        ):
            raise ValueError(f"{self.name} has refit=False, so it cannot predict. Leave that out.")

    def cautions(self, *, weighted: bool, clustered: bool) -> list[Caution]:
        """Word a warning if weights cannot reach a model, or its validation splits clusters."""
        notes = list(dict.fromkeys(split_clusters(self.estimator))) if clustered else []
        if weighted and not open_route(self._clone()):
            blocking = obstacle(self._clone())
            inside = f" inside {self.name}" * (name_of(blocking) != self.name)
            notes.append(
                Caution.of(
                    "weights_unused",
                    f"The weights cannot reach {name_of(blocking)}{inside}, so the learner is "
                    "fitted without them, and the estimates may be biased.",
                    "Use an estimator whose fit takes sample_weight, or a built-in learner such "
                    "as learner='auto'.",
                    about=self.name,
                )
            )
        return notes

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        if targets.shape[1] > 1 and self._may_fit_jointly(training):
            # A step may need one target without saying so. Any other error comes back below.
            with suppress(ValueError, TypeError, IndexError):
                return self._fit_clone(features, targets, training)
        tags = tags_of(last_step(self.estimator))
        shape = (-1,) if not tags or tags.target_tags.single_output else (-1, 1)
        each = [self._fit_clone(features, y.reshape(shape), training) for y in targets.T]
        return lambda new: np.hstack([predict(new) for predict in each])

    def fit_outcome(self, training: Training) -> OutcomeModel:
        features = np.column_stack([training.raw_dose, training.covariates])
        model = dose_by_dose(self.fit(features, training.outcome[:, None], training))
        return lambda doses, covariates: model(training.scale.inverse(doses), covariates)

    def _may_fit_jointly(self, training: Training) -> bool:
        members = family(self.estimator)
        if training.cluster is not None and any(getattr(m, "alpha_per_target", 0) for m in members):
            return False  # with folds of clusters, RidgeCV has one penalty a fit
        tags = tags_of(self.estimator)
        return bool(tags and tags.target_tags.multi_output)

    def _clone(self) -> Any:
        from sklearn.base import clone

        return clone(self.estimator, safe=False)

    def _fit_clone(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        from sklearn import config_context

        model = self._clone()
        units = _common_units(model, features)
        features = features / units
        for member in family(model):
            _make_repeatable(member, training)
        keep_clusters_whole(model, features, targets, training)
        route = open_route(model) if np.ptp(training.weights) > 0 else None
        extra = {route.keyword: training.weights.copy()} if route else {}
        # The user's own setting does not reach other workers, so it must not decide anything.
        with config_context(enable_metadata_routing=bool(route and route.routed)):
            # Copies, since an estimator may work in place.
            model.fit(features, targets.copy(), **extra)

        def predict(new: Floats) -> Floats:
            with config_context(enable_metadata_routing=False):
                if self.is_classifier:
                    is_one = np.asarray(model.classes_) == 1
                    return model.predict_proba(new.copy())[:, is_one].sum(axis=1, keepdims=True)
                return np.asarray(model.predict(new / units), float).reshape(len(new), -1)

        return predict


def _common_units(model: Any, features: Floats) -> Floats | float:
    """Return divisors for the columns that leave plain least squares as it is, and otherwise 1.

    ``LinearRegression`` drops directions under a millionth of the largest, such as a dummy beside
    a population in persons. The clone's limit is lowered too, for the powers of a year.
    """
    from sklearn.linear_model import LinearRegression

    if type(model) is not LinearRegression or len(features) <= features.shape[1]:
        return 1.0
    if model.tol == LinearRegression().tol:
        model.tol = COLLINEAR
    spread = features.std(axis=0)
    return np.where(spread > 1e-12 * np.abs(features[0]), spread, 1.0)


def _make_repeatable(member: Any, training: Training) -> None:
    """Seed whatever would otherwise draw from NumPy's global generator, and hold its threads."""
    for name, value in parameters(member).items():
        if name == "random_state" and value is None:
            member.set_params(random_state=training.seed)
        elif hasattr(value, "split") and getattr(value, "random_state", 0) is None:
            value.random_state = training.seed  # the clone's own copy of a shuffling splitter
        elif name == "score_func" and isfunction(value):  # such as mutual_info_regression
            if "random_state" in signature(value).parameters:
                member.set_params(score_func=partial(value, random_state=training.seed))
        elif name == "n_jobs" and value is None and type(member).__module__.startswith("lightgbm"):
            member.set_params(n_jobs=training.threads)  # it takes every core, whatever the limit


def _linear_regression() -> Any:
    from sklearn.linear_model import LinearRegression

    return LinearRegression()


@dataclass(frozen=True)
class Linear(ScikitLearn):
    """scikit-learn's ``LinearRegression()``, by a name that R can give too."""

    estimator: Any = field(default_factory=_linear_regression)
    name = "linear"
