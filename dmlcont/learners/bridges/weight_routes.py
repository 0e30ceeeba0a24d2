"""How sampling weights reach the models inside a scikit-learn estimator."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from inspect import signature
from typing import Any

from dmlcont.learners.bridges.composites import family, last_step, models_in, parameters

WEIGHT = "sample_weight"
# What an estimator without routing raises when asked about it; MultiTaskLasso raises the last.
_NO_ROUTING = (AttributeError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Route:
    """The argument of `fit` that takes the weights, and whether it needs metadata routing."""

    keyword: str = WEIGHT
    routed: bool = False


def open_route(model: Any) -> Route | None:
    """Find a way for weights to reach every model in a clone, and set the requests that it needs.

    Routing serves where no keyword does, and where the user has set requests of their own.
    """
    from sklearn import config_context

    with config_context(enable_metadata_routing=True):
        members, keyword = family(model), _keyword(model)
        if any(_request(member, "fit") is False for member in _models(model)):
            return None
        asked = len(members) > 1 and any(_request(member, "fit") is not None for member in members)
        # A search hands a step's keyword on, but then scores its candidates without weights.
        unscored = keyword != WEIGHT and any(hasattr(m, "refit") for m in _models(model))
        if (asked or unscored or keyword is None) and _set_requests(model):
            return Route(routed=True)
    return None if keyword is None else Route(keyword)


def obstacle(model: Any) -> Any:
    """Return the innermost model that keeps weights from a clone that has no route."""
    from sklearn.base import clone

    blocked = (child for child in models_in(model) if not open_route(clone(child, safe=False)))
    unrouted = (member for member in reversed(_models(model)) if _routing(member) is None)
    return next(map(obstacle, blocked), next(unrouted, model))


def _models(model: Any) -> list[Any]:
    """List a model and those inside it to which it has to hand the weights."""
    inner = [] if _uses_weights_itself(model) else models_in(model)
    return [model, *(member for child in inner for member in _models(child))]


def _uses_weights_itself(model: Any) -> bool:
    from sklearn import __version__
    from sklearn.ensemble import BaggingClassifier, BaggingRegressor
    from sklearn.utils.metadata_routing import MetadataRouter
    from sklearn.utils.validation import has_fit_parameter

    if isinstance(model, BaggingClassifier | BaggingRegressor):  # later ones draw rows by weight
        return not __version__.startswith("1.7.")
    hands_on = models_in(model) and isinstance(_routing(model), MetadataRouter)
    return has_fit_parameter(model, WEIGHT) and not hands_on


def _keyword(model: Any) -> str | None:
    """Return the argument by which weights reach every model when routing is off."""
    from sklearn.compose import TransformedTargetRegressor
    from sklearn.utils.validation import has_fit_parameter

    if _uses_weights_itself(model):
        return WEIGHT
    if hasattr(model, "steps"):
        name, last = model.steps[-1]
        return (keyword := _keyword(last)) and f"{name}__{keyword}"
    inner = {_keyword(child) for child in models_in(model)}
    search = hasattr(model, "refit")
    if search or isinstance(model, TransformedTargetRegressor):  # these hand on any keyword
        own = parameters(model).get("estimator")
        if search and hasattr(own, "steps"):  # the grid may hold other last steps, or pipelines
            inner = {_keyword(own), *(k and _keyword(own) for k in inner)}
        return WEIGHT if not inner else inner.pop() if len(inner) == 1 else None
    named = all(has_fit_parameter(child, WEIGHT) for child in models_in(model))
    if hasattr(model, "bootstrap") and not named:  # bagging goes by the signature alone
        return None
    # scikit-learn's other composites hand `sample_weight` to each of their models.
    if type(model).fit.__module__.startswith("sklearn."):
        return WEIGHT if inner == {WEIGHT} else None
    return WEIGHT if inner == {WEIGHT} and has_fit_parameter(model, WEIGHT) else None


def _set_requests(model: Any) -> bool:
    """Ask for weights in each model and its score, and say if scikit-learn will deliver them."""
    for member in _models(model):
        _spell_out_defaults(member)
    members, models = family(model), _models(model)
    if any(
        _routing(member) is None and hasattr(member, "get_metadata_routing") for member in members
    ):
        return False  # such as AdaBoost, which refuses to run under routing
    for member in members:
        wanted = any(member is other for other in models)
        # Bagging asks for nothing itself: it gets the weights if the model inside it asks.
        wanted |= any(member is child for other in models for child in models_in(other))
        for method in ("fit", "score"):
            if _takes(member, method):
                given = _request(member, method)
                value = wanted if given is None else bool(given)
                value &= _takes(last_step(member), method)  # a pipeline only hands them on
                getattr(member, f"set_{method}_request")(sample_weight=value)
        if parameters(member).get("scoring") is not None:
            member.scoring = _weighted_scorer(member.scoring)
    return all((r := _routing(each)) and r.consumes("fit", [WEIGHT]) for each in models)


def _spell_out_defaults(model: Any) -> None:
    """Put in the model or the score that None stands for, which can then ask for weights."""
    from sklearn import base, compose, ensemble, linear_model, tree

    for kind, name, default in (
        (compose.TransformedTargetRegressor, "regressor", linear_model.LinearRegression),
        (linear_model.RANSACRegressor, "estimator", linear_model.LinearRegression),
        (ensemble.BaggingRegressor, "estimator", tree.DecisionTreeRegressor),
        (ensemble.BaggingClassifier, "estimator", tree.DecisionTreeClassifier),
    ):
        if isinstance(model, kind) and getattr(model, name) is None:
            setattr(model, name, default())
    if hasattr(model, "refit") and getattr(model, "scoring", "") is None:
        scores = {getattr(type(last_step(each)), "score", None) for each in models_in(model)}
        for mixin, name in ((base.RegressorMixin, "r2"), (base.ClassifierMixin, "accuracy")):
            if scores == {mixin.score}:
                model.scoring = name


def _weighted_scorer(scoring: Any) -> Any:
    from sklearn.metrics import get_scorer

    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, Mapping):
        return {name: _weighted_scorer(each) for name, each in scoring.items()}
    if scoring == "loss" or not hasattr(scorer := get_scorer(scoring), "set_score_request"):
        return scoring
    weighs = WEIGHT in signature(getattr(scorer, "_score_func", scorer)).parameters
    return scorer.set_score_request(sample_weight=weighs)


def _routing(estimator: Any) -> Any:
    try:
        return estimator.get_metadata_routing()
    except _NO_ROUTING:
        return None


def _own_requests(estimator: Any, method: str) -> Mapping[str, Any]:
    """Return what an estimator asks for itself, apart from what it only routes."""
    if not hasattr(estimator, f"set_{method}_request"):
        return {}
    # No public method tells a router's own requests from those of its parts.
    with suppress(*_NO_ROUTING, TypeError):
        return getattr(estimator._get_metadata_request(), method).requests
    # Should that one go, the public description of the routing has nearly all of them.
    with suppress(*_NO_ROUTING, KeyError):
        routing = estimator.get_metadata_routing()
        if isinstance(routing, Iterable):
            routing = dict(routing)["$self_request"].router
        return getattr(routing, method).requests
    return dict.fromkeys(signature(getattr(estimator, f"set_{method}_request")).parameters)


def _takes(estimator: Any, method: str) -> bool:
    return WEIGHT in _own_requests(estimator, method)


def _request(estimator: Any, method: str) -> Any:
    return _own_requests(estimator, method).get(WEIGHT)
