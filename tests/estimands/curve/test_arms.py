"""A dose with three to nine values, as in an experiment with a few arms."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression

from dmlcont import DataError, DMLWarning, compare, dml, load, pool

DOSES = np.array([0, 5, 20, 100])
EFFECTS = np.array([0, 1, 0.5, 2])


def arms(n=1200, seed=0, confounding=0.6):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    arm = np.digitize(confounding * x + rng.logistic(size=n), [-1, 0, 1])
    y = EFFECTS[arm] + 2 * x + rng.normal(size=n)
    more = {"g": np.arange(n) % 60, "k": np.arange(n) % 2, "w": rng.uniform(0.5, 2, n)}
    return pd.DataFrame({"y": y, "t": DOSES[arm], "x": x, "z": rng.normal(size=n), **more})


def test_without_covariates_each_arm_is_its_own_mean():
    data = arms(confounding=0)
    fit, groups = dml("y ~ t", data), data.groupby("t")["y"]
    assert list(fit.grid["t"]) == list(DOSES)
    np.testing.assert_allclose(fit.params, groups.mean())
    np.testing.assert_allclose(fit.bse, groups.sem(), rtol=0.01)
    slope = smf.ols("y ~ t", data).fit().params["t"]
    assert fit.average_effect().params.item() == pytest.approx(slope)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "additive"},
        {"correction": "paper"},
        {"learner": "lasso"},
        {"learner": "series"},
        {"learner": LinearRegression()},
        {"weights": "w", "cluster": "g", "strata": "k"},
    ],
    ids=str,
)
def test_confounded_arms_are_recovered(options):
    found = dml("y ~ t | x", arms(), **options).contrast()
    assert np.all(np.abs(found.params - EFFECTS[1:]) < 3 * found.bse)
    assert found.bse.max() < 0.13


def test_with_fixed_effects_the_contrasts_are_those_of_dummies():
    data = arms()
    found = dml("y ~ t | 1 | g", data, cluster="g").contrast()
    dummies = smf.ols("y ~ C(t) + C(g)", data).fit().params.filter(like="C(t)")
    np.testing.assert_allclose(found.params, dummies, atol=1e-7)


def test_the_results_work_and_claim_no_smoothing(tmp_path):
    fit = dml("y ~ t | x", arms(), by="k")
    fit.save(tmp_path / "fit.json")
    text = str(load(tmp_path / "fit.json"))
    assert text == str(fit)
    assert "t has 4 values" in text
    assert "andwidth" not in text + fit.describe_methods() + compare([fit]).as_text()
    assert len(fit.group_differences().params) == 4
    np.testing.assert_allclose(pool([fit, fit]).params, fit.params)
    plt.close(fit.plot().figure)
    for question, words in [
        (fit.partial_effects, "no slope"),
        (fit.bandwidth_sensitivity, "no bandwidth"),
        (lambda: fit.predict(10), "not interpolated"),
    ]:
        with pytest.raises(ValueError, match=words):
            question()


def test_an_arm_with_two_rows_has_no_estimate():
    data = arms(confounding=0)
    data.loc[:1, "t"] = 500
    with pytest.warns(DMLWarning, match="t=500: each needs three rows"):
        fit = dml("y ~ t", data)
    assert list(fit.params.isna()) == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"grid": [0, 10]}, DataError, "t=10, which no row has"),
        ({"bandwidth": 3}, ValueError, "leave out bandwidth"),
        ({"step": 1, "kernel": "gaussian"}, ValueError, "leave out kernel and step"),
        ({"density": "regps"}, ValueError, "Leave density out"),
        ({"instruments": "z"}, DataError, "with instruments it needs at least 10"),
    ],
)
def test_what_arms_cannot_use_is_refused(options, error, words):
    with pytest.raises(error, match=words):
        dml("y ~ t | x", arms(200), **options)
