"""Keeping clusters whole in the cross-validation inside a scikit-learn estimator."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from dmlcont.arrays import Floats, Ints
from dmlcont.errors import Caution
from dmlcont.learners.bridges.composites import children, name_of
from dmlcont.learners.bridges.messages import report
from dmlcont.learners.protocol import Training

Splits = list[tuple[Ints, Ints]]


def keep_clusters_whole(model: Any, features: Floats, targets: Floats, training: Training) -> None:
    """Give a clone's cross-validations splits of whole clusters, wherever that can be done."""
    if (cluster := training.cluster) is None:
        return
    for member, sees_all_rows in _validating(model, True):
        if not (sees_all_rows and _can_be_replaced(member)):
            continue
        member.cv = _splits(member.cv, features, targets, training, cluster)
        for option in ("alpha_per_target", "store_cv_results"):  # RidgeCV's, for leave-one-out only
            if getattr(member, option, False):
                setattr(member, option, False)
        if any(np.isin(cluster[test], cluster[train]).any() for train, test in member.cv):
            report(_caution(member, "Pass cv=5, or a splitter that uses groups."))


def split_clusters(model: Any) -> Iterator[Caution]:
    """Word a warning for each cross-validation that `keep_clusters_whole` has to leave alone."""
    for member, sees_all_rows in _validating(model, True):
        if not sees_all_rows:
            remedy = (
                f"Inside {name_of(model)} it sees only some of the rows, and not their clusters. "
                "Put a model with fixed settings there, or tune them in one outer search."
            )
            yield _caution(member, remedy)
        elif not _can_be_replaced(member):
            yield _caution(member, "Pass cv=5 or GroupKFold(5) if it takes them, or leave it out.")


def _caution(member: Any, remedy: str) -> Caution:
    return Caution.of(
        "tuning_splits_clusters",
        f"The cross-validation of {name_of(member)} splits clusters, so it may tune the model to "
        "overfit them.",
        remedy,
        about=name_of(member),
    )


def _validating(model: Any, sees_all_rows: bool) -> Iterator[tuple[Any, bool]]:
    """Yield each estimator with a `cv`, and whether it is fitted on all the rows, in order."""
    # A frozen estimator shows the cv of the one inside; like "prefit", it validates nothing.
    if not isinstance(getattr(model, "__dict__", {}).get("cv", ""), str):
        yield model, sees_all_rows
    for child in children(model):
        yield from _validating(child, sees_all_rows and _hands_on_all_rows(model, child))


def _hands_on_all_rows(parent: Any, child: Any) -> bool:
    from sklearn import compose, ensemble, feature_selection, multioutput, pipeline

    if hasattr(parent, "steps"):
        return not any(hasattr(step, "fit_resample") for _, step in parent.steps)
    if hasattr(parent, "cv"):
        return child is getattr(parent, "final_estimator", None)
    return isinstance(
        parent,
        compose.TransformedTargetRegressor
        | compose.ColumnTransformer
        | ensemble.VotingRegressor
        | ensemble.VotingClassifier
        | feature_selection.SelectFromModel
        | feature_selection.RFE
        | multioutput.MultiOutputRegressor
        | pipeline.FeatureUnion,
    )


def _can_be_replaced(member: Any) -> bool:
    from sklearn.model_selection import PredefinedSplit, TimeSeriesSplit

    allowed = getattr(member, "_parameter_constraints", {}).get("cv", ["cv_object"])
    if "cv_object" not in allowed or isinstance(member.cv, PredefinedSplit | TimeSeriesSplit):
        return False
    return member.cv is None or isinstance(member.cv, Integral) or hasattr(member.cv, "split")


def _splits(
    cv: Any, features: Floats, targets: Floats, training: Training, cluster: Ints
) -> Splits:
    from sklearn import model_selection as splitters

    by_row = (
        splitters.KFold,
        splitters.RepeatedKFold,
        splitters.ShuffleSplit,
        splitters.LeaveOneOut,
    )
    stratified = (splitters.StratifiedKFold, splitters.RepeatedStratifiedKFold)
    stratified += (splitters.StratifiedShuffleSplit,)  # type: ignore[assignment]
    if type(cv) in by_row:  # the user's own scheme, with clusters in the place of rows
        labels, codes = np.unique(cluster, return_inverse=True)
        try:
            parts = list(cv.split(labels))
        except ValueError:  # too few clusters for it
            cv = None
        else:
            return [(_rows(codes, train), _rows(codes, test)) for train, test in parts]
    elif type(cv) in stratified:
        cv = getattr(cv, "n_splits", None)
    elif hasattr(cv, "split"):
        return list(cv.split(features, targets, cluster))
    folds = training.folds(int(cv or 5))
    return [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in np.unique(folds)]


def _rows(codes: Ints, chosen: Ints) -> Ints:
    return np.flatnonzero(np.isin(codes, chosen))
