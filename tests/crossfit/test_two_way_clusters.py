"""Clusters along two dimensions."""

import numpy as np
import pytest
from known_truth import GRID, QUICK, endogenous
from numpy.testing import assert_allclose
from plain import Plain
from sklearn.linear_model import LinearRegression

from dmlcont import DataError, DMLWarning, dml
from dmlcont.densities import MultiGPS

DATA = endogenous(600, strength=0.3)
FORMULA = "y ~ t | x1 + x2"
SEEN = []


class Spy(LinearRegression):
    """The last two columns are the clusters."""

    def fit(self, x, y, sample_weight=None):
        self.clusters_ = x[:, -2:].copy()
        return super().fit(x, y)

    def predict(self, x):
        SEEN.append((self.clusters_, x[:, -2:].copy()))
        return super().predict(x)


@pytest.mark.parametrize(("options", "count"), [({}, 9), ({"folds": 5}, 25), ({"folds": 2}, 4)])
def test_a_row_is_predicted_by_a_model_that_saw_neither_of_its_clusters(options, count):
    SEEN.clear()
    dml(
        "y ~ t | x1 + I(g) + I(h)",
        DATA,
        cluster=["g", "h"],
        learner=Spy(),
        method="additive",
        grid=0,
        **options,
    )
    assert len({seen.tobytes() for seen, _ in SEEN}) == count
    for seen, new in SEEN:
        assert not np.isin(new[:, 0], seen[:, 0]).any()
        assert not np.isin(new[:, 1], seen[:, 1]).any()


def test_the_covariance_is_two_one_way_covariances_less_that_of_the_cells():
    options = {"learner": LinearRegression(), "density": MultiGPS(bandwidth=0.5), "bandwidth": 0.7}
    fit = dml(
        FORMULA,
        DATA,
        grid=GRID,
        cluster=["g", "h"],
        weights="w",
        folds=1,
        small_sample=False,
        **options,
    )
    y, t, x, w = (DATA[columns].to_numpy() for columns in ("y", ["t"], ["x1", "x2"], "w"))
    plain = Plain(y, t, x, np.zeros(600), [0.5], "epanechnikov", 0.1, w)
    scores, total = [plain.local_score([dose], [1.12], guard=True) for dose in GRID], 0
    for sign, labels in [(1, DATA.g), (1, DATA.h), (-1, 100 * DATA.g + DATA.h)]:
        plain.cluster = labels.to_numpy()
        total += sign * plain.estimate(scores)[1] * (1 - 1 / labels.nunique())
    assert_allclose(fit.cov_params(), total * 40 / 39, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Poor overlap", "ignore:Not reliable within groups")
@pytest.mark.parametrize("method", ["dml", "sdml", "ipw", "additive"])
def test_every_covariance_is_positive_semidefinite(method):
    fit = dml(
        FORMULA,
        DATA,
        cluster=["g", "h"],
        method=method,
        learner="lasso",
        repeats=1,
        by=DATA.index % 2,
    )
    for each in (fit, fit.partial_effects(), fit.conventional, fit.group_differences()):
        assert np.linalg.eigvalsh(each.cov_params()).min() > -1e-10
        assert (each.bse > 0).all()
    assert "Clusters: 40 × 50" in " ".join(str(fit).split())


def test_other_spellings_and_a_nested_dimension():
    def errors(cluster):
        return dml(
            FORMULA, DATA.assign(fine=DATA.index % 200), cluster=cluster, grid=0, **QUICK
        ).bse

    assert_allclose(errors(["h", "g"]), errors(DATA[["g", "h"]]))
    for same in (["fine", "g"], ["g"], [f"firm {g}" for g in DATA["g"]]):
        assert_allclose(errors(same), errors("g"))


def test_a_few_years_are_warned_of():
    with pytest.warns(DMLWarning, match="Only 6 clusters in one dimension.*Cluster one way"):
        dml(FORMULA, DATA.assign(year=DATA["h"] % 6), cluster=["g", "year"], grid=0, **QUICK)


def test_bad_clusters():
    with pytest.raises(DataError, match="3 dimensions, and the limit is two"):
        dml(FORMULA, DATA, cluster=["g", "h", "w"])
    with pytest.raises(DataError, match="folds cannot be labels with two-way clusters"):
        dml(FORMULA, DATA, cluster=["g", "h"], folds=DATA["g"] % 3)
    # Every row is in the first firm or in the first market, so one cell shares a part with all.
    cross = DATA.assign(g=DATA.g * (DATA.index % 2), h=DATA.h * (1 - DATA.index % 2))
    with pytest.raises(DataError, match="a fold is left with 0 rows to learn from"):
        dml(FORMULA, cross, cluster=["g", "h"])
