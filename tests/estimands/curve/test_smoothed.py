"""The smoothed curve."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rollouts
from known_truth import endogenous
from numpy.testing import assert_allclose

from dmlcont import DiDResults, compare, dml, load, pool
from dmlcont.estimands.curve.penalised import PenalisedSpline

GRID = np.linspace(-1.2, 1.2, 7)


def sample(n=1500, seed=0, curve=lambda t: 0.5 * t):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    t = 0.4 * x + rng.normal(size=n)
    more = {"k": np.arange(n) % 2, "g": np.arange(n) % 75, "w": rng.uniform(0.5, 2, n)}
    return pd.DataFrame({"y": curve(t) + x - x.mean() + rng.normal(size=n), "t": t, "x": x, **more})


def z(estimates, truth):
    return np.abs((estimates.params - truth) / estimates.bse).max()


@pytest.fixture(scope="module")
def fit():
    return dml("y ~ t | x", sample(), grid=GRID, by="k", cluster="g", weights="w", repeats=2)


def test_the_spline_keeps_a_line_and_follows_a_clear_wave():
    places = np.linspace(0, 3, 25)
    noise = 1e-4 * np.exp(-np.abs(places - places[:, None]))
    for values, slopes, within in [
        (2 + places, 1, 1e-6),
        (np.sin(2 * places), 2 * np.cos(2 * places), 0.1),
    ]:
        spline = PenalisedSpline.through(places, values, noise)
        assert_allclose(spline.at(places) @ spline.weights @ values, values, atol=within / 10)
        assert_allclose(spline.at(places, 1) @ spline.weights @ values, slopes, atol=2 * within)


def test_the_splines_intervals_cover_on_average():
    rng, places = np.random.default_rng(0), np.linspace(0, 3, 25)
    truth, noise = np.sin(2 * places), 0.04 * np.exp(-8 * (places - places[:, None]) ** 2)
    covered, errors = [], []
    for values in rng.multivariate_normal(truth, noise + 1e-4 * np.eye(25), 150):
        spline = PenalisedSpline.through(places, values, noise + 1e-4 * np.eye(25))
        basis = spline.at(places)
        covariance = (
            basis
            @ (spline.weights @ noise @ spline.weights.T + spline.smoothing_covariance)
            @ basis.T
        )
        errors.append(basis @ spline.weights @ values - truth)
        covered.append(np.abs(errors[-1]) < 1.96 * np.sqrt(np.diag(covariance)))
    assert 0.92 < np.mean(covered) < 0.99
    assert np.std(errors) < 0.2


@pytest.mark.parametrize("options", [{}, {"method": "additive"}, {"bandwidth": 0.6}], ids=str)
def test_a_line_gets_a_far_more_precise_slope(options):
    usual = dml("y ~ t | x", sample(), grid=GRID, **options)
    found = usual.smoothed()
    assert z(found, 0.5 * GRID) < 3
    assert z(found.partial_effects(), 0.5) < 3
    assert found.partial_effects().bse.mean() < 0.75 * usual.partial_effects().bse.mean()


def test_a_bend_is_kept_also_beyond_the_fine_doses():
    grid = np.array([-2.5, -1, 0, 1, 2.5])
    found = dml("y ~ t | x", sample(4000, curve=lambda t: np.sin(1.5 * t)), grid=grid).smoothed()
    assert z(found, np.sin(1.5 * grid)) < 3
    assert z(found.partial_effects(), 1.5 * np.cos(1.5 * grid)) < 3


def test_the_slope_is_that_of_the_curve_on_a_skewed_dose():
    data = sample().assign(t=lambda d: np.exp(d["t"] / 2))
    found = dml("y ~ t | x", data, grid=[1.199, 1.2, 1.201]).smoothed()
    rise = (found.params.iloc[2] - found.params.iloc[0]) / 0.002
    assert found.partial_effects().params.iloc[1] == pytest.approx(rise, rel=1e-3)


def test_it_does_not_depend_on_units():
    data = sample(700)
    a = dml("y ~ t | x", data, grid=GRID).smoothed()
    b = dml("y ~ t | x", data.assign(y=1e6 + 1e3 * data["y"], t=data["t"] / 50), grid=GRID / 50)
    assert_allclose(b.smoothed().params, 1e6 + 1e3 * a.params, atol=1e-2)
    assert_allclose(b.smoothed().partial_effects().bse, 5e4 * a.partial_effects().bse, rtol=1e-4)


def test_a_heap_that_is_set_apart_stays_and_a_risk_stays_in_0_to_1():
    data = sample(2500).assign(t=lambda d: d["t"].clip(lower=-0.5) + 0.5)
    data["y"] = data["y"] > np.where(data["t"] == 0, 0, 4.2 - data["t"])
    usual = dml("y ~ t | x", data, grid=[0, 0.1, 0.5, 1, 1.5, 3.3])
    found = usual.smoothed()
    assert found.params.iloc[0] == pytest.approx(usual.params.iloc[0])
    assert found.bse.iloc[0] == pytest.approx(usual.bse.iloc[0])
    assert found.params.iloc[1] < 0.05 < 0.3 < found.params.iloc[0]
    assert found.conf_int(uniform=True).stack().between(0, 1).all()
    assert np.isnan(found.partial_effects().params.iloc[0])


def test_groups_and_their_differences_are_smoothed(fit):
    found = fit.smoothed()
    first, second = (found.groups[k] for k in (0, 1))
    assert_allclose(first.params, fit.groups[0].smoothed().params)
    assert_allclose(found.group_differences().params, second.params - first.params)
    assert found.group_differences().bse.mean() < fit.group_differences().bse.mean()


def test_tests_and_averages_are_those_of_the_usual_fit(fit):
    found = fit.smoothed()
    for test in ("test_flat", "test_linear", "test_parallel"):
        assert getattr(found, test)() == getattr(fit, test)()
    assert_allclose(found.average_effect().params, fit.average_effect().params)
    assert not np.allclose(found.params, fit.params)


def test_it_says_what_it_is_and_is_saved_pooled_and_drawn(fit, tmp_path):
    found = fit.smoothed()
    for each in (found, found.partial_effects(), found.contrast(), found.predict(0.1)):
        assert "hold on average over doses" in " ".join(str(each).split())
        plt.close(each.plot().figure)
    assert "on average over doses" not in " ".join(str(fit).split())
    assert "penalised cubic spline" in found.describe_methods()
    assert "DML, smoothed" in compare([fit, found]).as_text()
    for saved, again in [(found, lambda result: result), (fit, lambda result: result.smoothed())]:
        saved.save(tmp_path / "fit.json")
        assert str(again(load(tmp_path / "fit.json"))) == str(found)
        assert_allclose(again(pool([saved, saved])).bse, found.bse)
    with pytest.raises(ValueError, match="different smoothing"):
        pool([fit, found])


def test_an_instrumented_curve_is_smoothed():
    usual = dml("y ~ t | x1 + x2", endogenous(), grid=[-0.8, 0, 0.8], instruments="z1")
    assert z(usual, usual.smoothed().params) < 2
    assert usual.smoothed().partial_effects().bse.mean() < usual.partial_effects().bse.mean()


@pytest.mark.parametrize(("starts", "first"), [((2004, 0), 0), ((2004,), 1.5)])
def test_a_rollout_is_smoothed(starts, first):
    usual = rollouts.fit(rollouts.rollout(400, starts))
    found = usual.smoothed()
    assert type(found) is DiDResults
    assert z(found, 1.5 * (np.array(rollouts.GRID) - first)) < 3
    assert (found.bse.iloc[0] == 0) == bool(first)
    # However smooth the curve, it has the noise of 200 treated units and of 200 controls.
    assert first or found.bse.min() > 0.9 * 0.3 * np.sqrt(4 / 3 * 2 / 200)


def test_what_it_cannot_do_is_refused_by_name(fit):
    data, found = sample(400), fit.smoothed()
    for question, words in [
        (dml("y ~ t + x", data, grid={"t": [0], "x": [0]}).smoothed, "no joint dose"),
        (dml("y ~ t", data.assign(t=data.index % 4)).smoothed, "too few values"),
        (dml("y ~ t", data, method="regression").smoothed, "needs standard errors"),
        (found.best_dose, "best_dose needs intervals that hold at each dose"),
        (found.bandwidth_sensitivity, "Ask the fit that was smoothed"),
        (found.contrast().confounding_bounds, "Ask the fit that was smoothed"),
    ]:
        with pytest.raises(ValueError, match=words):
            question()
