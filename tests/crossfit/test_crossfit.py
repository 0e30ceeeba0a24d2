"""What learners are given, and what happens when they fail."""

import numpy as np
import pytest
from known_truth import GRID, normal_dose, skewed_dose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from dmlcont import densities, dml

N = 300
CALLS = []
pytestmark = pytest.mark.filterwarnings("ignore:Poor overlap")


class Spy(RegressorMixin, BaseEstimator):
    """Least squares on one target, which logs the rows that it sees. The last column names them."""

    def fit(self, x, y, sample_weight=None):
        assert not hasattr(self, "seen_"), "a model was fitted twice"
        assert y.ndim == 1
        self.seen_, self.weights_ = x.copy(), sample_weight
        self.model_ = LinearRegression().fit(x, y)
        return self

    def predict(self, x):
        CALLS.append((self, x.copy()))
        return self.model_.predict(x)


@pytest.fixture
def data():
    CALLS.clear()
    return normal_dose(N).assign(row=np.arange(N) + 0.0)


def rows(x):
    return set(x[:, -1].astype(int))


@pytest.mark.parametrize("method", ["dml", "sdml"])
@pytest.mark.parametrize("density", ["auto", "multigps", "regps", "location_scale"])
def test_no_row_is_predicted_by_a_model_that_saw_it(data, density, method):
    dml("y ~ t | .", data, grid=GRID, learner=Spy(), density=density, method=method, folds=3)
    assert not any(rows(model.seen_) & rows(x) for model, x in CALLS)
    for n_columns in (4, 3):  # the outcome's models, then the density's
        predicted = [rows(x) for _, x in CALLS if x.shape[1] == n_columns]
        assert set.union(*predicted) == set(range(N))


def test_no_cluster_is_predicted_by_a_model_that_saw_it(data):
    dml("y ~ t | .", data, grid=0, learner=Spy(), cluster=np.arange(N) // 6, repeats=2)
    for model, x in CALLS:
        assert not {row // 6 for row in rows(model.seen_)} & {row // 6 for row in rows(x)}


def test_an_estimator_gets_the_doses_in_their_own_units_then_the_covariates():
    CALLS.clear()
    data = skewed_dose(N).assign(row=np.arange(N) + 0.0)
    fit = dml("y ~ t | .", data, grid=[0.7, 1.3], learner=Spy(), density="location_scale")
    assert fit.glance()["dose_scale"].item() != "linear"
    model = CALLS[0][0]
    expected = data.loc[sorted(rows(model.seen_)), ["t", "x1", "x2", "row"]]
    np.testing.assert_array_equal(model.seen_, expected)
    assert {0.7, 1.3} <= {x[0, 0] for _, x in CALLS}


@pytest.mark.parametrize("wrap", [lambda spy: spy, lambda spy: make_pipeline("passthrough", spy)])
def test_weights_reach_an_estimator(data, wrap):
    weights = 1 + np.arange(N) % 3
    dml("y ~ t | .", data, grid=0, learner=wrap(Spy()), weights=weights)
    for model, _ in CALLS:
        np.testing.assert_allclose(model.weights_, weights[model.seen_[:, -1].astype(int)] / 2)


def test_clusters_stay_whole_in_an_estimators_own_cross_validation(data):
    class Ridge(RidgeCV):
        def fit(self, x, y, sample_weight=None):
            CALLS.extend((rows(x[train]), rows(x[test])) for train, test in self.cv)
            return super().fit(x, y)

    options = {"learner": Ridge(alphas=[1.0], cv=3), "density": "multigps", "folds": 2}
    dml("y ~ t | .", data, grid=0, cluster=np.arange(N) % 50, **options)
    assert len(CALLS) == 24  # two folds of three splits, for each of four regressions
    assert not any({r % 50 for r in train} & {r % 50 for r in test} for train, test in CALLS)


def test_the_users_estimator_is_left_unfitted(data):
    estimator = LinearRegression()
    dml("y ~ t | .", data, grid=0, learner=estimator)
    assert not hasattr(estimator, "coef_")


class Broken(LinearRegression):
    def __init__(self, how="raise"):
        super().__init__()
        self.how = how

    def predict(self, x):
        if self.how == "raise":
            raise ZeroDivisionError("no good")
        return super().predict(x) * np.nan


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("raise", "Broken failed on the outcome in fold 1 of 5: ZeroDivisionError: no good"),
        ("nan", "Broken predicted NaN or infinity for 60 rows of the outcome in fold 1 of 5"),
    ],
)
def test_a_failing_learner_is_named_with_its_fold(data, how, message):
    with pytest.raises(RuntimeError, match=message):
        dml("y ~ t | .", data, learner=Broken(how))


def test_a_pipeline_that_needs_the_dose_column_is_told_to_name_another_learner(data):
    columns = make_column_transformer((StandardScaler(), [0, 1, 2, 3]))
    pipeline = make_pipeline(columns, LinearRegression())
    with pytest.raises(RuntimeError, match=r"density=dmlcont.densities.Auto\(learner='auto'\)"):
        dml("y ~ t | .", data, grid=0, learner=pipeline)
    fit = dml("y ~ t | .", data, grid=0, learner=pipeline, density=densities.Auto(learner="auto"))
    assert fit.params.notna().all()


def test_a_known_density_gets_one_dose_and_the_rows_used(data):
    def density(t, used):
        CALLS.append((t, len(used), list(used)))
        return np.full(len(used), 0.3)

    data.loc[0, "x1"] = np.nan
    with pytest.warns(UserWarning, match="1 "):
        dml("y ~ t | x1", data, grid=0.25, learner=LinearRegression(), density=density)
    assert CALLS[0] == (0.25, N - 1, list(data))
