"""Results that are combined wrongly, or that cannot mean what they seem to."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from known_truth import QUICK, normal_dose
from made_up import made_up_fit

from dmlcont import DMLWarning, compare, dml, pool

DATA = normal_dose(400).assign(
    w=np.tile([1.0, 2.0], 200),
    v=np.tile([3.0, 1.0], 200),
    a=np.arange(400) % 40,
    b=np.arange(400) // 10,
)


def fit(formula="y ~ t | x1 + x2", data=DATA, **options):
    return dml(formula, data, grid=0, **QUICK | options)


@pytest.mark.parametrize("other", ["y ~ t | x1 + x2", "y ~ t | x1"])
def test_like_needs_a_fit_with_fewer_covariates(other):
    with pytest.raises(ValueError, match="Ask the fit with more covariates"):
        fit("y ~ t | x1").average_effect().confounding_bounds(like=fit(other).average_effect())


@pytest.mark.parametrize(
    ("first", "second", "what"),
    [
        ({"formula": "y ~ t | x1"}, {"formula": "y ~ t | x2"}, "covariates"),
        (
            {"formula": "y ~ t | .", "data": DATA[["y", "t", "x1"]]},
            {"formula": "y ~ t | .", "data": DATA[["y", "t", "x2"]]},
            "covariates",
        ),
        ({}, {"weights": "w"}, "weights"),
        ({"weights": "v"}, {"weights": "w"}, "weights"),
        ({}, {"cluster": "a"}, "clusters"),
        ({"cluster": "b"}, {"cluster": "a"}, "clusters"),
        ({"cluster": np.arange(400) // 2}, {"cluster": np.arange(400) // 4}, "clusters"),
        ({}, {"strata": "w"}, "strata"),
        ({}, {"small_sample": False}, "kinds of limits"),
    ],
)
def test_only_one_call_is_pooled(first, second, what):
    with pytest.raises(ValueError, match=f"different {what}"):
        pool([fit(**first), fit(**second)])


def test_the_order_of_covariates_does_not_stop_pooling():
    assert pool([fit(), fit("y~t|x2+x1")]).nobs == 400


def test_pooled_fits_have_one_note_on_dropped_rows():
    with pytest.warns(DMLWarning, match="Dropped"):
        fits = [fit(data=DATA.assign(x1=DATA["x1"][count:])) for count in (3, 12, 7)]
    text = str(pool(fits))
    assert text.count("Warning: Dropped") == 1
    assert "Dropped 12 of 400" in text


def test_a_dose_that_is_asked_for_twice_gets_one_row():
    assert list(made_up_fit().predict([400, 200, 400]).params.index) == ["hours=400", "hours=200"]


@pytest.mark.parametrize("binary", [False, True])
def test_an_additive_curve_outside_the_outcomes_range(binary):
    rng = np.random.default_rng(1)
    x, own = rng.normal(size=(2, 1500))
    visits = rng.poisson(np.exp(0.5 + 0.6 * own))
    data = pd.DataFrame({"x": x, "t": 3 * x + own, "y": visits > 1 if binary else visits})
    with pytest.warns(DMLWarning) as caught:
        found = dml("y ~ t | x", data, method="additive", grid=[-4, 0]).tidy()
    assert any(str(w.message).startswith("Impossible values at t=-4:") for w in caught)
    assert found["reliable"].tolist() == [False, True]


def test_groups_that_share_the_years_are_told_how_not_to():
    data = DATA.assign(year=DATA.index % 10, kind=DATA["b"] % 2)
    options = {"data": data, "cluster": "b", "by": "kind", "density": "auto"}
    assert "write kind:year among" in " ".join(str(fit("y ~ t | x1 | b + year", **options)).split())
    assert "groups share" not in str(fit("y ~ t | x1 | b + year + kind:year", **options))


@pytest.mark.parametrize("encoding", ["gbk", "cp1250", "cp1251", "cp932", "ascii"])
def test_text_prints_under_any_code_page(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", file := io.TextIOWrapper(io.BytesIO(), encoding))
    result = made_up_fit(unreliable=[0], n_clusters=20, second_clusters=30)
    print(result, result.summary(), compare([result]), result.describe_methods(), flush=True)
    assert b"Not reliable" in file.buffer.getvalue()


def test_like_may_have_as_many_covariates_if_they_are_weaker():
    x, a, b, c = np.random.default_rng(0).normal(size=(4, 600))
    data = pd.DataFrame({"y": 2 * x + a + b, "t": x + a, "x": x, "proxy": x + c})
    strong, weak = (fit(f"y ~ t | {name}", data).average_effect() for name in ("x", "proxy"))
    shares = strong.confounding_bounds(like=weak).attrs
    assert shares["cf_d"] == pytest.approx([0.5], abs=0.12)  # the proxy leaves half of x
    assert shares["cf_y"] == pytest.approx([1 / 3], abs=0.12)


@pytest.mark.parametrize("name", ["df", "reliable", "estimate", "term"])
def test_a_dose_never_hides_one_of_our_columns(name):
    usual, named = (made_up_fit(df=12, treatments=(each,)).tidy() for each in ("hours", name))
    expected = usual.rename(columns={"hours": f"{name}_dose"})
    pd.testing.assert_frame_equal(named.drop(columns="term"), expected.drop(columns="term"))


def test_the_learner_linear_is_linear_regression():
    from sklearn.linear_model import LinearRegression

    named, given = (fit(learner=each) for each in ("linear", LinearRegression()))
    pd.testing.assert_frame_equal(named.tidy(), given.tidy(), check_exact=True)
    assert named.average_effect().params.equals(given.average_effect().params)
    assert named.glance()["learner"].item() == "linear"
