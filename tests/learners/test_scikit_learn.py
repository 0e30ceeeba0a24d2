"""scikit-learn's estimators as people build them: weights, clusters, targets and seeds."""

import warnings

import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import ensemble, linear_model, model_selection
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import (
    RFE,
    SelectFromModel,
    SelectKBest,
    f_regression,
    mutual_info_regression,
)
from sklearn.linear_model import LinearRegression, Ridge, RidgeCV
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.multioutput import MultiOutputRegressor
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import all_estimators

from dmlcont import DMLWarning, densities, dml
from dmlcont.learners import Training, as_learner

N = 120
rng = np.random.default_rng(0)
# Each row's target says what its weight and its cluster are, whatever happens to its features.
X, Y = rng.standard_normal((N, 3)), np.arange(N) + 0.0
WEIGHTS, CLUSTER = 1.0 + Y % 3, np.arange(N) % 20
# A deep tree gives its own rows the same values with any weights, and a narrow kernel all others.
NEW = np.vstack([X, X + 0.3])
SEEN = []


def training(weights=WEIGHTS, cluster=None):
    return Training(Y, X[:, :1], X[:, :1], X, tuple("abc"), weights, cluster, False, None, 1, 7, 1)


def fitted(estimator, targets=Y, **options):
    SEEN.clear()
    return as_learner(estimator).fit(X, np.reshape(targets, (N, -1)), training(**options))(NEW)


def cautions(estimator, weighted=False, clustered=False):
    return [*map(str, as_learner(estimator).cautions(weighted=weighted, clustered=clustered))]


class Spy(RegressorMixin, BaseEstimator):
    """Least squares, which logs its targets and weights."""

    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def fit(self, x, y, sample_weight=None):
        SEEN.append((np.ravel(y), sample_weight))
        self.model_ = Ridge(self.alpha).fit(x, y, sample_weight)
        return self

    def predict(self, x):
        return self.model_.predict(x)


def scaled(model):
    return make_pipeline(StandardScaler(), model)


def search(model, grid=None, **options):
    return GridSearchCV(model, grid or {}, **{"cv": 2, "error_score": "raise"} | options)


def voting(*models):
    return ensemble.VotingRegressor([(f"m{k}", model) for k, model in enumerate(models)])


def stack(*models, **options):
    named = [(f"m{k}", model) for k, model in enumerate(models)]
    return ensemble.StackingRegressor(named, **{"cv": 2} | options)


BOOSTED = ensemble.AdaBoostRegressor(n_estimators=2)
WRAPPED = {
    "pipeline": scaled(Spy()),
    "search": search(Spy(), {"alpha": [1, 2]}),
    "search of a pipeline": search(scaled(Spy()), {"spy__alpha": [1, 2]}),
    "named score": search(scaled(Spy()), scoring="neg_mean_squared_error"),
    "several scores": search(scaled(Spy()), scoring=["r2", "neg_max_error"], refit="r2"),
    "steps in a grid": search(scaled(Ridge()), {"ridge": [Spy(), scaled(Spy())]}),
    "pipeline of a search": scaled(search(scaled(Spy()))),
    "voting": voting(Spy(), Spy()),
    "voting of pipelines": voting(scaled(Spy()), Spy(), "drop", RidgeCV(scoring="r2")),
    "voting with AdaBoost": voting(Spy(), BOOSTED),
    "search of a vote": search(scaled(voting(Spy(), TransformedTargetRegressor()))),
    "stack": stack(scaled(Spy()), Spy()),
    "end of a stack": stack(scaled(Ridge()), final_estimator=scaled(Spy())),
    "target": TransformedTargetRegressor(scaled(Spy())),
    "target in a search": search(TransformedTargetRegressor(scaled(Spy()))),
    "one a target": MultiOutputRegressor(scaled(Spy())),
    "elimination": RFE(Spy(), importance_getter="model_.coef_"),
    "selection": search(make_pipeline(SelectFromModel(Ridge()), Spy())),
}


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", WRAPPED)
def test_each_row_reaches_the_model_with_its_own_weight(name, routing):
    with sklearn.config_context(enable_metadata_routing=routing):
        assert cautions(WRAPPED[name], weighted=True) == []
        fitted(WRAPPED[name])
    assert SEEN
    for targets, weights in SEEN:
        assert_array_equal(weights, 1 + targets % 3)


def test_a_search_of_a_pipeline_scores_with_the_weights():
    scored = []

    def error(y, predicted, sample_weight=None):
        scored.append(np.array_equal(sample_weight, 1 + y % 3))
        return 0.0

    fitted(search(scaled(Ridge()), scoring=make_scorer(error)))
    assert scored == [True, True]


def test_the_users_own_requests_hold_and_their_estimator_is_unchanged():
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        model = make_pipeline(scaler, Ridge(50))
        unwilling = scaled(Ridge().set_fit_request(sample_weight=False))
    each = {"standardscaler__sample_weight": WEIGHTS, "ridge__sample_weight": WEIGHTS}
    assert_allclose(fitted(model)[:, 0], clone(model).fit(X, Y, **each).predict(NEW))
    assert model[-1].get_metadata_routing().fit.requests == {"sample_weight": None}
    assert "cannot reach Ridge inside Pipeline" in cautions(unwilling, weighted=True)[0]


NEIGHBOURS = KNeighborsRegressor()


@pytest.mark.parametrize(
    "estimator",
    [
        NEIGHBOURS,
        scaled(NEIGHBOURS),
        voting(Ridge(), scaled(NEIGHBOURS)),
        stack(Ridge(), final_estimator=NEIGHBOURS),
        search(scaled(Ridge()), {"ridge": [Ridge(), NEIGHBOURS]}),
    ],
)
def test_a_model_that_takes_no_weights_is_named(estimator):
    (note,) = cautions(estimator, weighted=True)
    assert "weights cannot reach KNeighborsRegressor" in note
    assert cautions(estimator) == []
    assert_allclose(fitted(estimator), fitted(estimator, weights=np.ones(N)))


@pytest.mark.parametrize(
    "cv",
    [
        3,
        np.int64(3),
        KFold(3),
        KFold(50),
        KFold(3, shuffle=True),
        model_selection.RepeatedKFold(n_splits=2, n_repeats=2),
        model_selection.ShuffleSplit(2),
        model_selection.LeaveOneOut(),
        model_selection.GroupKFold(3),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "build",
    [
        lambda cv: scaled(search(Spy(), cv=cv, scoring="neg_max_error")),
        lambda cv: voting(TransformedTargetRegressor(search(Spy(), cv=cv))),
    ],
)
def test_validation_keeps_clusters_whole(build, cv):
    assert cautions(build(cv), clustered=True) == []
    fitted(build(cv), cluster=CLUSTER)
    assert len(SEEN) > 2
    for targets, _ in SEEN:
        assert set(np.bincount(targets.astype(int) % 20)) <= {0, N // 20}


def test_validation_that_must_split_clusters_is_named():
    class Halves:
        def split(self, x, y=None, groups=None):
            yield np.arange(N // 2), np.arange(N // 2, N)

        def get_n_splits(self, *_):
            return 1

    nested, in_time = stack(linear_model.LassoCV()), RidgeCV(cv=model_selection.TimeSeriesSplit())
    for estimator, name in [(nested, "LassoCV"), (in_time, "RidgeCV")]:
        (note,) = cautions(estimator, clustered=True)
        assert f"cross-validation of {name} splits clusters" in note
        assert cautions(estimator) == []
        assert np.isfinite(fitted(estimator, cluster=CLUSTER)).all()
    with pytest.warns(DMLWarning, match="GridSearchCV splits clusters"):
        fitted(search(Ridge(), cv=Halves()), cluster=CLUSTER)


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(SelectKBest(f_regression, k=1), LinearRegression()),
        RidgeCV([1e-3, 1e4], alpha_per_target=True, store_cv_results=True),
        stack(Ridge(), LinearRegression()),
    ],
)
def test_each_target_gets_its_own_fit_where_one_cannot_serve_all(estimator):
    targets = np.column_stack([X[:, 0], X[:, 1], Y % 2])
    alone = [fitted(estimator, target, cluster=CLUSTER) for target in targets.T]
    assert_allclose(fitted(estimator, targets, cluster=CLUSTER), np.hstack(alone))


def test_an_estimator_of_several_targets_only_takes_one():
    kinds = (linear_model.MultiTaskLasso, linear_model.Lasso)
    assert_allclose(*(fitted(kind(0.1), weights=np.ones(N)) for kind in kinds), rtol=1e-3)


FOREST = ensemble.RandomForestRegressor(2)


@pytest.mark.parametrize(
    "estimator",
    [
        search(scaled(Ridge()), [{"ridge": [FOREST]}]),
        model_selection.RandomizedSearchCV(scaled(Ridge()), {"ridge": (scaled(FOREST),)}, n_iter=1),
        stack(FOREST, cv=KFold(2, shuffle=True)),
        make_pipeline(SelectKBest(mutual_info_regression, k=1), Ridge()),
    ],
)
def test_nothing_draws_from_the_global_generator(estimator):
    before = np.random.get_state()[1:3]  # noqa: NPY002
    assert_array_equal(fitted(estimator), fitted(estimator))
    np.testing.assert_equal(np.random.get_state()[1:3], before)  # noqa: NPY002
    assert FOREST.random_state is None


def test_what_cannot_predict_is_refused_before_any_fit():
    with pytest.raises(ValueError, match="refit=False"):
        as_learner(search(Ridge(), refit=False))
    with pytest.raises(ValueError, match="learner must be one of"):
        as_learner(make_pipeline(StandardScaler()))
    classifiers = [("a", linear_model.LogisticRegression())]
    assert as_learner(ensemble.StackingClassifier(classifiers)).gives_probabilities
    assert not as_learner(linear_model.RidgeClassifier()).gives_probabilities


def build(name):
    """Return a regressor with its defaults, but small."""
    if name in ("LGBMRegressor", "XGBRegressor"):
        import lightgbm
        import xgboost

        made = lightgbm.LGBMRegressor(verbose=-1) if name[0] == "L" else xgboost.XGBRegressor()
    elif name in ("StackingRegressor", "VotingRegressor"):
        made = REGRESSORS[name]([("a", Ridge()), ("b", FOREST)])
    elif name in ("MultiOutputRegressor", "RegressorChain"):
        made = REGRESSORS[name](Ridge())
    else:
        made = REGRESSORS[name]()
    small = {"n_estimators": 5, "n_components": 1, "max_subpopulation": 50, "radius": 50.0}
    small |= {"final_estimator": Ridge(), "min_samples": 0.5}  # as other composites need them
    small |= {"max_iter": 20} if name.startswith(("Hist", "MLP")) else {}
    small |= {"alphas": [0.01, 0.1]} if name.endswith(("LassoCV", "NetCV")) else {}
    return made.set_params(**{k: v for k, v in small.items() if k in made.get_params()})


REGRESSORS = dict(all_estimators("regressor"))
del REGRESSORS["IsotonicRegression"]  # it takes one column, and not a table
NAMES = [*REGRESSORS, "LGBMRegressor", "XGBRegressor"]
AROUND = {
    "alone": lambda model: model,
    "pipeline": scaled,
    "search": lambda model: search(scaled(model)),
    "voting": lambda model: voting(scaled(model), Ridge()),
    "stack": lambda model: stack(model, Ridge()),
    "target": lambda model: TransformedTargetRegressor(scaled(model)),
    "bagging": lambda model: ensemble.BaggingRegressor(model, n_estimators=2),
}


@pytest.mark.slow
@pytest.mark.parametrize("around", AROUND)
@pytest.mark.parametrize("name", NAMES)
def test_every_regressor_uses_weights_and_clusters_or_says_why_not(name, around):
    model = build(name)
    if around != "alone" and not sklearn.utils.get_tags(model).target_tags.single_output:
        around = "pipeline"  # scikit-learn's other composites give a model one target
    estimator = AROUND[around](model)
    notes = cautions(estimator, weighted=True, clustered=True)
    unweighted = any("weights cannot reach" in note for note in notes)
    assert all(name in note for note in notes), notes
    if around == "alone":
        takes_weights = sklearn.utils.validation.has_fit_parameter(model, "sample_weight")
        assert not (takes_weights and unweighted)

    # Heavy rows have a higher outcome, so a model that gets the weights predicts something else.
    outcome = 10 + X[:, 1] + WEIGHTS + np.cos(Y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plain, weighted = (
            fitted(estimator, outcome, weights=weights, cluster=CLUSTER)
            for weights in (np.ones(N), WEIGHTS**3 / 12)
        )
        assert np.allclose(plain, weighted) == unweighted
        # These two take no negative target, so the density needs another learner.
        own = "auto" if name in ("GammaRegressor", "PoissonRegressor") else None
        data = pd.DataFrame(X, columns=["t", "x", "z"]).assign(y=outcome)
        options = {"weights": WEIGHTS, "cluster": CLUSTER, "folds": 2, "grid": 0}
        density = densities.LocationScale(learner=own)
        fit = dml("y ~ t | x + z", data, learner=estimator, density=density, **options)
    assert np.isfinite(fit.params).all()
