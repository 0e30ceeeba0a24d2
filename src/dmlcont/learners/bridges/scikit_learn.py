"""A user's scikit-learn estimator as a learner."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.learners.protocol import Learner, OutcomeModel, Predictor, Training, dose_by_dose


@dataclass(frozen=True)
class Estimator(Learner):
    """Clones the estimator for every fit, and gives it the doses in their own units."""

    estimator: Any
    exact: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return type(self.estimator).__name__

    @property
    def overfits(self) -> bool:  # type: ignore[override]
        return not type(_last_step(self.estimator)[1]).__module__.startswith("sklearn.linear_model")

    @property
    def is_classifier(self) -> bool:
        return getattr(_tags(self.estimator), "estimator_type", None) == "classifier"

    def fit(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        tags = _tags(self.estimator)
        if targets.shape[1] > 1 and tags and tags.target_tags.multi_output:
            return self._fit_clone(features, targets, training)
        each = [self._fit_clone(features, target, training) for target in targets.T]
        return lambda new: np.hstack([predict(new) for predict in each])

    def fit_outcome(self, training: Training) -> OutcomeModel:
        features = np.column_stack([training.raw_dose, training.covariates])
        model = dose_by_dose(self.fit(features, training.outcome[:, None], training))
        return lambda doses, covariates: model(training.scale.inverse(doses), covariates)

    def _fit_clone(self, features: Floats, targets: Floats, training: Training) -> Predictor:
        from sklearn.base import clone

        model = clone(self.estimator, safe=False)
        _seed(model, training.seed)
        prefix, last = _last_step(model)
        _keep_clusters_whole(last, features, targets, training)
        weighted = np.ptp(training.weights) > 0 and _takes_weights(last)
        extra = {f"{prefix}sample_weight": training.weights} if weighted else {}
        # Copies, since an estimator may work in place.
        model.fit(features.copy(), targets.copy(), **extra)
        if self.is_classifier:
            is_one = np.asarray(model.classes_) == 1
            return lambda new: model.predict_proba(new.copy())[:, is_one].sum(axis=1, keepdims=True)
        return lambda new: np.asarray(model.predict(new.copy()), float).reshape(len(new), -1)


def _tags(estimator: Any) -> Any:
    from sklearn.utils import get_tags

    try:
        return get_tags(estimator)
    except AttributeError:  # an object with only fit and predict
        return None


def _last_step(estimator: Any) -> tuple[str, Any]:
    """Return the model at the end of any pipelines, and the prefix that addresses it."""
    prefix = ""
    while hasattr(estimator, "steps"):
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    return prefix, estimator


def _takes_weights(estimator: Any) -> bool:
    from sklearn.utils.validation import has_fit_parameter

    if has_fit_parameter(estimator, "sample_weight"):
        return True
    # Searches and target transformers hand them on to the model inside.
    inner = getattr(estimator, "estimator", None), getattr(estimator, "regressor", None)
    passes_on = hasattr(estimator, "refit") or hasattr(estimator, "inverse_func")
    return passes_on and any(m is not None and has_fit_parameter(m, "sample_weight") for m in inner)


def _seed(model: Any, seed: int) -> None:
    """Seed whatever would otherwise draw from NumPy's global generator."""
    if not hasattr(model, "get_params"):
        return
    for name, value in model.get_params().items():
        if name.rpartition("__")[2] == "random_state" and value is None:
            model.set_params(**{name: seed})
        elif hasattr(value, "split") and getattr(value, "random_state", seed) is None:
            value.random_state = seed  # the clone's own copy of a shuffling splitter


def _keep_clusters_whole(model: Any, features: Floats, targets: Floats, training: Training) -> None:
    if training.cluster is None or not hasattr(model, "cv"):
        return
    if model.cv is None or isinstance(model.cv, int):
        labels = training.folds(model.cv or 5)
        model.cv = [
            (np.flatnonzero(labels != k), np.flatnonzero(labels == k)) for k in np.unique(labels)
        ]
    elif hasattr(model.cv, "get_n_splits"):
        model.cv = list(model.cv.split(features, targets, training.cluster))
