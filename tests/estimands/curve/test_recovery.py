"""Each estimator finds a known curve in data where the unadjusted curve is far off."""

import numpy as np
import pandas as pd
import pytest
from known_truth import (
    GRID,
    curve,
    normal_density,
    normal_dose,
    skewed_density,
    skewed_dose,
    two_doses,
    z_scores,
)
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import BayesianRidge, LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from dmlcont import datasets, densities, dml

TOLERANCE = 0.3  # the unadjusted curve is off by about 0.64 at the outer doses


@pytest.fixture(scope="module")
def data():
    return normal_dose(2000)


def test_the_unadjusted_curve_fails(data):
    fit = dml("y ~ t", data, grid=GRID)
    assert np.abs(fit.params - curve(GRID)).iloc[[0, -1]].min() > 1.5 * TOLERANCE
    assert np.abs(fit.partial_effects().params - (1 + GRID)).mean() > 0.5


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"learner": "lasso"},
        {"learner": make_pipeline(PolynomialFeatures(2), LinearRegression())},
        *({"learner": name} for name in ("series", "kernel", "forest", "boosting")),
        *(pytest.param({"learner": name}, marks=pytest.mark.torch) for name in ("nn", "kernel_nn")),
        pytest.param({"learner": "kernel_nn", "method": "sdml"}, marks=pytest.mark.torch),
        pytest.param({"learner": "grf"}, marks=pytest.mark.grf),
        {"density": "kernel"},
        {"density": "multigps"},
        {"density": "regps"},
        {"density": "location_scale"},
        {"density": normal_density},
        {"density": densities.MultiGPS(learner=BayesianRidge(), bandwidth=0.3), "learner": "lasso"},
        {"method": "sdml"},
        {"method": "additive"},
        {"correction": "paper"},
        {"bandwidth": "pointwise"},
        {"bandwidth": "undersmooth"},
        {"bandwidth": "rule_of_thumb"},
        {"bandwidth": 0.5},
        {"kernel": "gaussian"},
        {"folds": 1, "learner": "lasso"},
        {"repeats": 2, "learner": "lasso"},
    ],
    ids=lambda options: ",".join(
        f"{k}={getattr(v, '__name__', v)}"[:30] for k, v in options.items()
    ),
)
@pytest.mark.slow
def test_options_recover_the_curve_and_its_slope(data, options):
    fit = dml("y ~ t | .", data, grid=GRID, **options)
    assert np.abs(fit.params - curve(GRID)).max() < TOLERANCE
    assert z_scores(fit, curve(GRID)).max() < 3.5
    assert z_scores(fit.partial_effects(), 1 + GRID).max() < 3.5


@pytest.mark.parametrize("method", ["regression", "ipw"])
def test_the_comparison_methods_recover_the_curve(method):
    fit = dml("y ~ t | .", normal_dose(8000), grid=GRID, method=method, learner="lasso")
    assert np.abs(fit.params - curve(GRID)).max() < TOLERANCE


def test_a_randomised_dose_needs_no_covariates():
    data = normal_dose(2000)
    data["y"] -= 2 * data["x1"]
    assert z_scores(dml("y ~ t", data, grid=GRID), curve(GRID)).max() < 3.5


DOSES = {
    "normal": (normal_dose, normal_density, GRID, curve),
    "skewed": (skewed_dose, skewed_density, np.array([0.6, 1.0, 1.7]), np.log),
}


@pytest.mark.parametrize("dose", DOSES)
def test_double_robustness(dose):
    draw, true_density, grid, truth = DOSES[dose]
    data = draw(20_000)

    def wrong_density(t, rows):
        return np.full(len(rows), true_density(t, rows).mean())

    def error(learner, density):
        fit = dml("y ~ t | .", data, grid=grid, learner=learner, density=density, folds=2)
        assert ("linear" in fit.glance()["dose_scale"].item()) == (dose == "normal")
        return np.abs(fit.params - truth(grid)).max()

    assert error(DummyRegressor(), wrong_density) > 0.5
    assert error(DummyRegressor(), true_density) < 0.2
    assert error("auto", wrong_density) < 0.1


@pytest.mark.parametrize("scale", ["auto", "log", "linear"])
def test_slopes_come_back_in_the_doses_own_units(scale):
    grid = np.array([0.6, 1.0, 1.7])
    fit = dml("y ~ t | .", skewed_dose(6000), grid=grid, dose_scale=scale, learner="lasso")
    assert z_scores(fit.partial_effects(), 1 / grid).max() < 3.5
    widths = fit.bandwidth["t"].to_numpy()
    assert (np.ptp(widths) == 0) == (scale == "linear")
    if scale == "log":
        assert widths / grid == pytest.approx(widths[1])


def test_a_skewed_dose_with_a_few_zeros():
    data = skewed_dose(3000)
    data.loc[:59, "t"] = 0
    data["y"] = np.sqrt(data["t"]) + 2 * data["x1"] + 0.5 * data["x2"] ** 3 / 3
    grid = np.array([0.8, 1.2, 1.7])
    fit = dml("y ~ t | x1", data, grid=grid)
    assert fit.glance()["dose_scale"].item() != "linear"
    assert z_scores(fit, np.sqrt(grid)).max() < 3.5


@pytest.mark.parametrize("bandwidth", ["auto", 0.8, 1.5])
def test_a_rounded_dose_leaves_no_ripple(bandwidth):
    rng = np.random.default_rng(0)
    years = np.round(12 + 2.5 * rng.standard_normal(20_000))
    data = pd.DataFrame({"t": years, "y": 0.5 * years + 0.1 * rng.standard_normal(20_000)})
    grid = np.array([10, 11.2, 12.5, 14])
    fit = dml("y ~ t", data, grid=grid, bandwidth=bandwidth, learner=DummyRegressor())
    assert z_scores(fit, 0.5 * grid).max() < 3.5
    assert np.abs(fit.partial_effects().params - 0.5).max() < 0.1


def test_a_large_effect_does_not_hide_small_ones_from_the_default_learner():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        t, a, b, c, noise = rng.standard_normal((5, 1000))
        data = {
            "y": 30 * (a > 0) + b * c + np.abs(b) + 0.3 * noise,
            "t": t,
            "a": a > 0,
            "b": b,
            "c": c,
        }
        fit = dml("y ~ t | .", data, grid=0, method="regression", folds=2)
        assert (1 - fit.glance()["outcome_r2"].item()) * np.var(data["y"]) < 0.2


def test_the_local_fit_removes_the_bias_at_the_edge():
    sample = datasets.simulate("bounded", 20_000)
    options = {"learner": DummyRegressor(), "density": lambda t, rows: np.ones(len(rows))}
    data = sample.data.assign(y=3 * sample.data["t"] + 0.1 * sample.data["x2"])
    fit = dml("y ~ t | x3", data, grid=[0.03, 0.97], bandwidth=0.15, **options)
    assert np.abs(fit.params - [0.09, 2.91]).max() < 0.1
    assert np.abs(fit.conventional.params - [0.09, 2.91]).min() > 0.3


def test_a_classifier_serves_a_binary_outcome():
    sample = datasets.simulate("binary", 3000)
    fit = dml(sample.formula, sample.data, grid=[0.3, 0.5, 0.7], learner=LogisticRegression())
    assert z_scores(fit, sample.curve(fit.grid)).max() < 3.5


@pytest.mark.parametrize("options", [{}, {"density": "multigps", "learner": "lasso"}], ids=str)
def test_joint_doses(options):
    grid = {"price": [1.85, 2.15], "income": [46_000, 54_000]}
    fit = dml("y ~ price + income | x1", two_doses(3000), grid=grid, **options)
    truth = -2 * fit.grid["price"] + fit.grid["income"] / 10_000
    assert np.abs(fit.params - truth).max() < TOLERANCE
    assert z_scores(fit.partial_effects(), -2).max() < 3.5
    assert z_scores(fit.partial_effects("income"), 1e-4).max() < 3.5


@pytest.mark.parametrize("method", ["dml", "sdml", "regression", "ipw"])
def test_weights_undo_unequal_sampling(method):
    people = normal_dose(16_000)
    people["y"] += 2 * np.sign(people["x2"])
    chance = np.where(people["x2"] > 0, 0.8, 0.25)
    kept = np.random.default_rng(1).uniform(size=len(people)) < chance
    sample = people.assign(w=1 / chance)[kept]
    options = {"grid": GRID, "method": method, "learner": "lasso", "folds": 2}
    weighted = dml("y ~ t | x1", sample, weights="w", **options)
    assert np.abs(weighted.params - curve(GRID)).max() < 0.45
    assert np.abs(dml("y ~ t | x1", sample, **options).params - curve(GRID)).min() > 0.9


def test_job_corps_agrees_with_the_authors(jobcorps, data_folder):
    theirs = pd.read_csv(data_folder / "jobcorps_authors_estimates.csv")
    grid = np.arange(160, 1841, 40)
    median = theirs.groupby("d")["estimate"].median()[grid].to_numpy()
    fit = dml("y ~ d | .", jobcorps, grid=grid)
    assert np.abs(fit.params - median).max() < 3
    assert fit.bse.between(0.9, 2.1).all()
    assert fit.diagnostics["reliable"].all()
