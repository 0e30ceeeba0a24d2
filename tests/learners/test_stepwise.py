"""Forward selection, beside plain least squares on the rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from dmlcont.learners.default.linear_terms import matter_together, ridge_for
from dmlcont.learners.default.stepwise import Selection, refit
from dmlcont.learners.default.terms import Terms


def start(x, y, weights=None, cluster=None, rare=None):
    weights = np.ones(len(y)) if weights is None else weights
    terms = Terms(np.vstack([np.ones(len(y)), x.T]), weights, cluster, rare)
    return Selection.each(terms, y[:, None])[0]


def selected(*arguments, **options):
    fit = start(*arguments, **options)
    fit.search()
    return fit.chosen[1:].tolist()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("count", [30, 200], ids=["whole Gram matrix", "rows on demand"])
def test_it_takes_the_steps_of_a_plain_loop(seed, count):
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(size=(400, count)) + rng.normal(size=(400, 1)), rng.uniform(1, 2, 400)
    y = x[:, :5] @ [3, -2, 1.5, 1, -0.7] + rng.normal(size=400)
    values = np.c_[np.ones(400), x] * np.sqrt(weights)[:, None]

    def error(terms):
        return np.linalg.lstsq(values[:, terms], y * np.sqrt(weights), rcond=None)[1].item()

    path = [0]
    for _ in range(5):
        path.append(min({*range(1 + count)} - {*path}, key=lambda j: error([*path, j])))
    fit = start(x, y, weights)
    fit.search()
    assert fit.chosen[:6].tolist() == path
    assert fit.count < 10
    assert fit.error == pytest.approx(error(fit.chosen))


def test_a_lone_term_is_shrunk_by_half_its_bar_over_its_squared_t():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 1))
    y = 0.3 * x[:, 0] + rng.normal(size=300)
    (slope, _), covariance = np.polyfit(x[:, 0], y, 1, cov=True)
    fit = start(x, y)
    fit.search()
    expected = slope * (1 - 0.65 * np.log(20) * covariance[0, 0] / slope**2)
    assert fit.coefficients()[1] == pytest.approx(expected)


def test_a_ridge_on_dense_and_sparse_terms_is_the_textbooks_on_any_rows():
    rng = np.random.default_rng(0)
    x, rare = rng.normal(size=(200, 6)), 1.0 * (rng.random((200, 8)) < 0.1)
    y, weights = x[:, 0] + 3 * rare[:, 0] + rng.normal(size=200), rng.uniform(0.5, 1.5, 200)
    values = np.c_[np.ones(200), x, rare]
    penalty = 0.2 * weights @ (values - np.average(values, 0, weights)) ** 2
    weighted = values.T * weights
    expected = np.linalg.solve(weighted @ values + np.diag(penalty), weighted @ y)
    fit = start(x, y, weights, rare=sparse.csr_matrix(rare))
    fit.include(np.arange(15), 0.2)
    assert_allclose(fit.coefficients(), expected)
    assert_allclose(fit.terms.combine(np.arange(15), np.eye(15)), values.T * np.sqrt(weights))
    again = refit([fit], np.arange(15), lambda rows: fit.terms, y[:, None])
    assert_allclose(again[:, 0], expected, atol=1e-8)


def test_one_row_cannot_carry_a_term_and_does_not_hide_a_real_one():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(500, 2))
    y = 0.6 * x[:, 1] + rng.normal(size=500)
    x[0, 0], y[0] = 60, 30
    assert np.corrcoef(x[:, 0], y)[0, 1] > 0.6
    assert selected(x, y) == [2]


def test_terms_of_the_cluster_are_judged_by_the_clusters():
    rng, cluster = np.random.default_rng(0), np.arange(1200) % 30
    x = np.c_[rng.normal(size=1200), rng.normal(size=(30, 25))[cluster]]
    y = 0.5 * x[:, 0] + rng.normal(size=30)[cluster] + rng.normal(size=1200)
    assert len(selected(x, y)) > 10
    assert 1 in (with_clusters := selected(x, y, cluster=cluster))
    assert len(with_clusters) < 4


def test_few_and_unequal_clusters_do_not_hide_a_term_that_varies_within_them():
    rng, cluster = np.random.default_rng(0), np.maximum(np.arange(600) // 60 - 6, 0)
    x = rng.normal(size=(600, 5))
    assert selected(x, 0.4 * x[:, 2] + rng.normal(size=600), cluster=cluster) == [3]


def test_many_small_effects_are_found():
    rng = np.random.default_rng(0)
    x, truth = rng.normal(size=(20_000, 130)), np.r_[np.geomspace(0.5, 0.03, 120), np.zeros(10)]
    y = x @ truth + rng.normal(size=len(x))
    fit = start(x, y)
    fit.search()
    plain = np.linalg.lstsq(x, y, rcond=None)[0]
    assert np.linalg.norm(fit.coefficients()[1:] - truth) < 1.15 * np.linalg.norm(plain - truth)


@pytest.mark.parametrize("spread", [0, 0.05])
def test_weak_effects_are_noticed_together_and_get_a_fifth_of_the_bayes_penalty(spread):
    rng, linear = np.random.default_rng(0), np.arange(1, 101)
    x = rng.normal(size=(2000, 100))
    fit = start(x, x @ np.resize([spread, -spread], 100) + rng.normal(size=2000))
    assert matter_together(fit, linear) == (spread > 0)
    assert ridge_for(fit, linear) == pytest.approx(spread and 0.2 / (2000 * spread**2), rel=0.35)


@pytest.mark.parametrize("seed", range(3))
def test_terms_that_span_few_distinct_rows_are_fitted_without_failure(seed):
    rng, week = np.random.default_rng(seed), np.arange(2000) % 30
    x = (rng.normal(size=(30, 1)) ** np.arange(1, 9) @ rng.normal(size=(8, 60)))[week]
    x = (x - x.mean(axis=0)) / x.std(axis=0) + 1e-3 * rng.normal(size=(30, 60))[week]
    y = rng.normal(size=30)[week]
    fit = start(x, y)
    fit.search()
    fit.include(np.arange(61), 1e-18)
    assert np.var(y - np.c_[np.ones(2000), x] @ fit.coefficients()) < 0.7 * np.var(y)
