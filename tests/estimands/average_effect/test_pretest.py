"""Where the world is linear, the built-in learners do as well as least squares."""

import numpy as np
import pandas as pd
import pytest
from known_truth import QUICK, normal_dose, z_scores
from numpy.testing import assert_allclose

from dmlcont import densities, dml, learners
from dmlcont.inference.regression import pretest_weight
from dmlcont.inference.sampling import Sampling
from dmlcont.learners.default.linear_terms import affords_least_squares
from dmlcont.learners.shared.differences import Differences

pytestmark = pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")

ENDS = [-0.8, 0.8]


def lagged(n=800, others=0, seed=0):
    """The dose has no effect. The second of two changes in a level confounds, and no level does."""
    rng = np.random.default_rng(seed)
    level, first, second, shock, noise = rng.standard_normal((5, n))
    lags = {"a": level, "b": level + 0.04 * first, "c": level + 0.04 * (first + second)}
    data = pd.DataFrame({"y": 1.5 * second + noise, "t": 0.7 * second + shock, **lags})
    return data.join(pd.DataFrame(rng.standard_normal((n, others))).add_prefix("x"))


def line(data, weights=None):
    root = np.sqrt(np.ones(len(data)) if weights is None else weights)[:, None]
    terms = np.c_[data["t"], np.ones(len(data)), data.drop(columns=["y", "t"])]
    return np.linalg.lstsq(terms * root, data[["y"]] * root, rcond=None)[0][0, 0]


def finds_no_effect(fit):
    return z_scores(fit.average_effect(), 0).max() < 3 and z_scores(fit.contrast(), 0).max() < 3


def test_the_lags_do_confound():
    assert z_scores(dml("y ~ t | a", lagged(), grid=ENDS).contrast(), 0).max() > 5


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "additive"}, {"method": "ipw"}, {"method": "ipw", "density": "kernel"}]
    + [{"learner": name} for name in ("lasso", "series", "kernel", "boosting")],
    ids=str,
)
def test_a_difference_of_lags_is_adjusted_for(options):
    assert finds_no_effect(dml("y ~ t | .", lagged(others=2), grid=ENDS, **options))


@pytest.mark.parametrize("learner", ["auto", "lasso"])
def test_also_among_more_covariates_than_rows(learner):
    options = {"learner": learner, "density": "location_scale", "repeats": 1}
    assert finds_no_effect(dml("y ~ t | .", lagged(300, 320), grid=ENDS, **options))


def test_also_where_a_sample_chooses_the_terms_and_another_fits_them(monkeypatch):
    monkeypatch.setattr("dmlcont.learners.default.auto.REFIT_FACTOR", 2)
    monkeypatch.setattr("dmlcont.learners.default.auto.LEAST_SEARCH", 300)
    monkeypatch.setattr("dmlcont.learners.default.auto.SEARCH_FACTOR", 1)
    assert finds_no_effect(dml("y ~ t | .", lagged(1500, 30), grid=ENDS))


def test_also_between_rare_columns():
    rng, n = np.random.default_rng(0), 3000
    level, present = rng.integers(110, size=n), rng.random(n) < 0.015
    amount, change = rng.standard_normal((2, n)) * present
    data = pd.get_dummies(level, prefix="d").assign(a=amount, b=amount + 0.03 * change)
    data = data.assign(t=2 * change + rng.standard_normal(n), y=30 * change + rng.random(n))
    # Without the difference, the outcome model would explain nothing.
    assert dml("y ~ t | .", data, grid=ENDS).glance()["outcome_r2"].item() > 0.8


def test_the_first_stage_is_adjusted_too():
    data, rng = lagged(), np.random.default_rng(1)
    shock = rng.standard_normal(len(data))
    data = data.assign(z=shock + 25 * (data["c"] - data["b"]), t=data["t"] + shock)
    assert finds_no_effect(dml("y ~ t | .", data, instruments="z", grid=ENDS))


def test_covariates_that_are_all_rare_dummies():
    rng = np.random.default_rng(0)
    level = np.arange(2400) % 120
    t = np.sin(level) + rng.standard_normal(len(level))
    data = pd.get_dummies(level, prefix="d").assign(t=t, y=np.sin(level) + rng.random(len(t)))
    assert finds_no_effect(dml("y ~ t | .", data, grid=ENDS))


@pytest.mark.parametrize("weighted", [False, True])
def test_with_nothing_to_find_it_is_least_squares_for_any_seed(weighted):
    data = lagged(90, others=3)
    weights = np.random.default_rng(0).lognormal(size=90) if weighted else None
    for seed in range(3):
        fit = dml("y ~ t | .", data, grid=0, weights=weights, random_state=seed, repeats=1)
        average = fit.average_effect()
        assert abs(average.params.item() - line(data, weights)) < 0.05 * average.bse.item()


def test_groups_get_their_own_least_squares():
    data = lagged(400).assign(g=np.arange(400) % 2)
    data["t"] += 2 * data["a"] * data["g"]
    data["y"] += 2 * data["a"] * data["g"]
    fit = dml("y ~ t | a + b + c", data, by="g", grid=0, repeats=1)
    for level, rows in data.groupby("g"):
        average = fit.groups[level].average_effect()
        assert abs(average.params.item() - line(rows.drop(columns="g"))) < 0.5 * average.bse.item()


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_mix_of_the_covariates_moves_the_average_effect_by_little(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((250, 4))
    t = x @ rng.normal(0, 0.4, 4) + rng.standard_normal(250)
    y = t + x @ rng.normal(0, 0.6, 4) + rng.standard_normal(250)
    # Its singular values span a factor of a thousand.
    mix = np.linalg.qr(rng.standard_normal((4, 4)))[0] * np.logspace(0, -3, 4) @ rng.random((4, 4))
    plain, mixed = (
        dml("y ~ t | .", pd.DataFrame(each).add_prefix("x").assign(y=y, t=t), grid=0, repeats=1)
        for each in (x, x @ mix)
    )
    gap = z_scores(plain.average_effect(), mixed.average_effect().params)
    assert gap.max() < 0.25


def test_curvature_is_still_learnt():
    x, shock, noise = np.random.default_rng(0).standard_normal((3, 600))
    data = pd.DataFrame({"y": x**2 + noise, "t": 0.5 * x**2 + shock, "x": x})
    average = dml("y ~ t | x", data, grid=0).average_effect()
    assert line(data) > 10 * average.bse.item()
    assert z_scores(average, 0).max() < 3


def test_differences_span_the_ways_in_which_collinear_features_differ():
    a, b, c, d = np.random.default_rng(0).standard_normal((4, 500))
    features = np.c_[a, 1e6 + a + 0.05 * b, a + 0.1 * b + 0.001 * c, d, 2 * a + d, np.ones(500)]
    found = Differences(features, np.ones(500)).before(np.ones((500, 1)), features)
    for hidden in (b, c):
        assert np.linalg.lstsq(found, hidden, rcond=None)[1] < 0.02 * 500


def test_unrelated_features_have_no_differences():
    features = np.random.default_rng(0).standard_normal((200, 400))
    assert not len(Differences(features, np.ones(200)).used)


def test_a_pattern_in_few_clusters_is_weak_evidence():
    rng, cluster = np.random.default_rng(0), np.arange(600) % 6
    predicted = (cluster - 2.5) / 2
    target = 0.5 * predicted + np.array([1, -1, 0.5, -1, 1, -0.5])[cluster] + rng.random(600) - 0.5
    assert pretest_weight(predicted, target, Sampling(np.ones(600))) == 1
    assert pretest_weight(predicted, target, Sampling(np.ones(600), (cluster,))) == 0
    assert pretest_weight(-predicted, target, Sampling(np.ones(600))) == 0


def test_covariates_of_the_cluster_are_counted_against_the_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(1000) % 10
    of_rows, of_clusters = rng.standard_normal((1000, 6)), rng.standard_normal((10, 6))[cluster]
    of_clusters = (of_clusters - of_clusters.mean(axis=0)) / of_clusters.std(axis=0)
    assert affords_least_squares(of_rows, np.ones(1000), cluster)
    assert not affords_least_squares(of_clusters, np.ones(1000), cluster)


class OwnDensity(densities.LocationScale):
    pass


@pytest.mark.parametrize(
    ("n", "options", "expected"),
    [
        (300, {}, 2),
        (700, {}, 1),
        (700, {"cluster": np.arange(700) % 175}, 4),
        (700, {"weights": np.where(np.arange(700) < 300, 1, 1e-6)}, 2),
        (300, {"folds": np.arange(300) % 3}, 1),
        (300, {"learner": "lasso", "folds": 1}, 1),
        (300, {"learner": learners.Kernel()}, 1),
        (300, QUICK, 1),
        (300, {"density": OwnDensity()}, 1),
    ],
)
def test_repeats_follow_the_rows_and_the_clusters(n, options, expected):
    options = {"learner": "series", "density": "location_scale", "grid": 0} | options
    assert dml("y ~ t | x1", normal_dose(n), **options).glance()["repeats"].item() == expected


def test_the_papers_variance_has_no_term_for_the_split(monkeypatch):
    def fit():
        return dml("y ~ t | .", normal_dose(200), grid=ENDS, repeats=3, bandwidth=0.8, **QUICK)

    whole = fit()
    monkeypatch.setattr(
        "dmlcont.inference.moments._between_splits",
        lambda estimates: np.empty((0, sum(len(each.values) for each in estimates))),
    )
    without = fit()
    assert_allclose(whole.conventional.bse, without.conventional.bse)
    assert (whole.bse > without.bse).all()
    assert whole.average_effect().bse.item() > without.average_effect().bse.item()


def test_repeats_takes_no_other_word():
    with pytest.raises(ValueError, match=r"repeats.*auto"):
        dml("y ~ t | .", normal_dose(100), repeats="many")
