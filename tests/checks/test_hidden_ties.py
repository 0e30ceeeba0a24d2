"""Heaps, labels, periods and functions that arithmetic or a few odd rows could hide."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dmlcont import dml

N = 600
RNG = np.random.default_rng(0)
X, NOISE, OTHER = RNG.normal(size=(3, N))


def attempt(formula, columns, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dml(formula, pd.DataFrame(columns), **{"folds": 2, "repeats": 1} | options)
    return fit, " ".join(str(each.message) for each in caught)


def test_a_heap_survives_arithmetic_in_single_precision():
    t = np.where(X > 0.5, 1.02, RNG.uniform(0.5, 2, N))
    y, before = (t == 1.02) + 0.1 * NOISE, RNG.uniform(20, 200, N).round(2)
    logged, _ = attempt("y ~ t", {"y": y, "t": np.log(t.astype("f4"))}, grid=np.log(1.02))
    change = (before + t).astype("f4") - before.astype("f4")
    differenced, _ = attempt("y ~ t", {"y": y, "t": change}, grid=1.02)
    assert_allclose([logged.params, differenced.params], y[t == 1.02].mean())


def test_arms_survive_a_difference_in_single_precision():
    arm, before = RNG.integers(6, size=N) / 10, RNG.uniform(20, 200, N).round(2)
    change = (before + arm).astype("f4") - before.astype("f4")
    fit, _ = attempt("y ~ t", {"y": NOISE, "t": change})
    assert_allclose(fit.grid["t"], np.arange(6) / 10, atol=1e-4)


def test_a_label_in_two_precisions_is_one_cluster():
    label = np.arange(N) % 40 / 10 + 0.01
    mixed = np.where(X > 0, label, label.astype("f4"))
    fit, _ = attempt("y ~ t", {"y": NOISE, "t": OTHER, "g": mixed}, cluster="g", grid=0)
    assert fit.glance()["n_clusters"].item() == 40


def trending(codes):
    unit, k = np.divmod(np.arange(N), 24)
    trend = np.sin(unit) * k
    return {"y": trend + NOISE, "t": trend / 2 + OTHER, "unit": unit, "m": codes(k), "k": k}


def test_a_row_that_is_dropped_does_not_hide_the_months():
    columns = trending(lambda k: 202001.0 + 100 * (k // 12) + k % 12)
    columns["m"][5], columns["y"][5] = -99, np.nan
    coded, counted = (attempt(f"y ~ t | 1 | unit[{m}]", columns, grid=0)[0] for m in "mk")
    assert_allclose(coded.average_effect().params, counted.average_effect().params)


@pytest.mark.parametrize(
    "codes",
    [lambda k: 1501 + 100 * (k // 12) + k % 12, lambda k: 2021354 + k + 635 * (k >= 12)],
)
@pytest.mark.parametrize("terms", ["1 | unit[m]", "scale(m) | unit"])
def test_other_codes_of_periods_are_named(codes, terms):
    assert "m seems to hold codes" in attempt(f"y ~ t | {terms}", trending(codes), grid=0)[1]


@pytest.mark.parametrize(("scale", "warned"), [(1, False), (100, True)])
def test_an_arm_without_events_has_an_interval_or_a_warning(scale, warned):
    arm = np.arange(N) % 4
    fit, told = attempt("y ~ t", {"y": scale * ((NOISE > 0.5) & (arm > 0)), "t": arm})
    assert ("No events near t=0" in told) == warned
    assert warned or fit.conf_int().iloc[0, 1] > 0.01


def test_a_dose_that_a_covariate_fixes_in_one_group():
    t = np.where(OTHER > 0, X + NOISE, X + np.sin(2 * X))
    columns = {"y": t + X**2 + RNG.normal(size=N), "t": t, "x": X, "g": 1 * (OTHER > 0)}
    fit, told = attempt("y ~ t | x", columns, by="g", method="additive", grid=0)
    assert "covariate x where g=0" in told
    assert [g.average_effect().tidy()["reliable"].item() for g in fit.groups.values()] == [0, 1]


@pytest.mark.parametrize(
    ("formula", "options", "function"),
    [
        ("y ~ t", {"by": "z"}, lambda y: np.abs(y) < 1),
        ("y ~ t | z", {}, np.square),
        ("y ~ t", {"instruments": "z"}, np.abs),
    ],
)
def test_a_function_of_the_outcome_need_not_be_monotone(formula, options, function):
    columns = {"y": X + NOISE, "t": X, "z": function(X + NOISE)}
    assert "z can be computed from the outcome" in attempt(formula, columns, grid=0, **options)[1]


def test_ranges_of_the_dose_that_belong_to_one_block_each():
    t = 3 * (X > 0) + RNG.uniform(0, 2.9, N)
    columns = {"y": t + NOISE, "t": t, "block": X > 0}
    fit, told = attempt("y ~ t | block", columns, method="additive", grid=[1, 4])
    assert "only one value of block" in told
    assert not fit.tidy()["reliable"].any()


def test_no_learner_tells_a_dose_from_its_square():
    t = np.arange(N) % 30
    fit, told = attempt("y ~ t | z", {"y": NOISE, "t": t, "z": t**2}, learner="linear", grid=9)
    assert "Leave out z" in told
    assert not fit.average_effect().tidy()["reliable"].any()


@pytest.mark.parametrize("terms", ["people + party", "year + I(year**2) + I(year**3)"])
def test_least_squares_keeps_covariates_of_any_scale(terms):
    year, party = 1995 + np.arange(N) % 21, 1.0 * (OTHER > 0)
    hidden = 2 * party if "party" in terms else ((year - 2005) / 7) ** 3
    columns = {"people": np.exp(15 + X), "party": party, "year": year, "t": hidden + NOISE}
    columns["y"] = 3 * hidden + RNG.normal(size=N)
    others = [np.exp(X), party] if "party" in terms else [(year - 2005.0) ** k for k in (1, 2, 3)]
    plain = np.linalg.lstsq(
        np.c_[columns["t"], np.ones(N), np.transpose(others)], columns["y"], None
    )
    fit, _ = attempt(f"y ~ t | {terms}", columns, learner="linear", folds=1, grid=1)
    assert_allclose(
        [fit.least_squares().params, fit.average_effect().params], plain[0][0], atol=1e-6
    )


def test_the_dot_says_what_an_instruments_term_takes_from_it():
    columns = {"y": NOISE, "t": X * (3 + OTHER) + RNG.normal(size=N), "z": X, "age": 3 + OTHER}
    columns["other"] = RNG.normal(size=N)
    for terms, warned in [(".", True), ("age + other", False)]:
        told = attempt(f"y ~ t | {terms}", columns, instruments="I(z * age)", grid=0)[1]
        assert ("The dot leaves out z and age" in told) == warned


def test_an_offer_that_everybody_took_up_is_an_instrument():
    t = (OTHER > 0) * np.exp(NOISE / 2)
    columns = {"y": t + X + NOISE + RNG.normal(size=N), "t": t, "z": OTHER > 0, "x": X}
    told = attempt("y ~ t | x", columns, instruments="z")[1]
    assert "computed from the dose" not in told
