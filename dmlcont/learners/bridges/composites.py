"""The estimators inside a scikit-learn estimator, wherever its parameters hold them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np


def tags_of(estimator: Any) -> Any:
    """Return scikit-learn's tags, or None for an object with only fit and predict."""
    from sklearn.utils import get_tags

    try:
        return get_tags(estimator)
    except AttributeError:
        return None


def parameters(estimator: Any) -> dict[str, Any]:
    """Return an estimator's own parameters. Those of a frozen one are not ours to touch."""
    from sklearn.frozen import FrozenEstimator

    closed = isinstance(estimator, FrozenEstimator) or not hasattr(estimator, "get_params")
    return {} if closed else estimator.get_params(deep=False)


def children(estimator: Any) -> list[Any]:
    """List the estimators that this one holds, those in a search's grid included."""
    return list(_estimators(parameters(estimator)))


def _estimators(value: Any) -> Iterator[Any]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object):
        for item in value:
            yield from _estimators(item)
    elif hasattr(value, "fit") and not isinstance(value, type) and not hasattr(value, "rvs"):
        yield value


def family(estimator: Any) -> list[Any]:
    """List an estimator and all those inside it, at any depth."""
    return [estimator, *(member for child in children(estimator) for member in family(child))]


def predicts(estimator: Any) -> bool:
    """Say whether an estimator predicts once it is fitted: a stack has no `predict` before."""
    kind = getattr(tags_of(estimator), "estimator_type", None)
    return hasattr(estimator, "predict") or (
        kind in ("regressor", "classifier") and hasattr(type(estimator), "predict")
    )


def models_in(estimator: Any) -> list[Any]:
    """List the children whose predictions make this one's, and not those that prepare features."""
    held = [estimator.steps[-1][1]] if hasattr(estimator, "steps") else children(estimator)
    return [child for child in held if predicts(child)]


def last_step(estimator: Any) -> Any:
    """Return the model at the end of any pipelines."""
    while hasattr(estimator, "steps"):
        estimator = estimator.steps[-1][1]
    return estimator


def name_of(estimator: Any) -> str:
    """Return the name for messages."""
    return type(estimator).__name__
