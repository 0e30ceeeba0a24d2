"""Linearity, the best dose, interpolation and bounds on confounding."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from known_truth import GRID, QUICK, normal_density, normal_dose, with_zeros
from made_up import DOSES, made_up_fit
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression

from dmlcont import dml, load

FIT = made_up_fit()
DOSE = np.array(DOSES, dtype=float)


def test_the_test_of_a_line_has_its_size_and_some_power():
    draws = np.random.default_rng(0).multivariate_normal(7 + 0.02 * DOSE, FIT.cov_params(), 200)
    pvalues = [made_up_fit(values=values).test_linear().pvalue for values in draws]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert made_up_fit(values=[0, 9, 12, 9, 0]).test_linear().pvalue < 0.001
    with pytest.raises(ValueError, match="more doses"):
        made_up_fit([1, 2]).test_linear()


def test_with_three_doses_it_is_the_z_test_of_the_second_difference():
    fit = made_up_fit([1, 2, 3], [0, 3, 1])
    assert_allclose(fit.test_linear().pvalue, fit.t_test([1, -2, 1]).pvalue)


def test_the_best_dose_is_net_of_cost_and_reliable():
    fit = made_up_fit(values=[0, 20, 30, 31, 60], unreliable=[4])
    table = fit.best_dose()
    assert table["best"].tolist() == [False, False, False, True, False]
    assert table["plausible"].tolist() == [False, False, True, True, True]
    costly = fit.best_dose(cost=0.05)
    assert costly.query("best")["hours"].item() == 400
    assert_allclose(costly["conf.low"], fit.conf_int(uniform=True)[0] - 0.05 * DOSE)
    assert fit.best_dose(minimize=True).query("plausible")["hours"].tolist() == [200]
    joint = made_up_fit([(2, 30), (2, 40), (3, 30)], [0, 20, 30])
    assert joint.best_dose(cost={"price": 15})["best"].tolist() == [False, True, False]
    for bad, call in [
        ("each treatment", lambda: joint.best_dose(cost=1)),
        ("a number", lambda: fit.best_dose(cost="1")),
        ("No dose", made_up_fit(unreliable=range(5)).best_dose),
    ]:
        with pytest.raises(ValueError, match=bad):
            call()


def test_the_plausible_set_holds_a_tied_best_dose_95_times_in_100():
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(5), FIT.cov_params(), 200)
    held = np.mean([made_up_fit(values=values).best_dose()["plausible"] for values in draws])
    assert 0.925 < held < 0.975


@pytest.fixture(scope="module")
def smooth():
    return dml("y ~ t | .", normal_dose(2000), grid=np.linspace(-1, 1, 11), bandwidth=0.5, **QUICK)


def test_predictions_are_close_to_a_fit_at_those_doses(smooth):
    doses = [-0.93, 0.1, 0.4, 0.55]
    direct = dml("y ~ t | .", normal_dose(2000), grid=doses, bandwidth=0.5, **QUICK)
    views = [lambda e: e, lambda e: e.conventional, lambda e: e.partial_effects()]
    for found, expected in ((view(smooth).predict(doses), view(direct)) for view in views):
        assert found.params.index.equals(expected.params.index)
        assert_allclose(found.params, expected.params, atol=0.5 * expected.bse.min())
        assert_allclose(found.bse, expected.bse, rtol=0.05)
    at = smooth.predict([0.1, 0.55])
    assert_allclose(smooth.contrast(0.1).predict(0.55).bse, at.t_test([-1, 1]).sd.ravel())
    assert_allclose(
        smooth.contrast(0.2).predict(0.1).params, at.params.iloc[0] - smooth.params["t=0.2"]
    )
    assert_allclose(smooth.predict(smooth.grid).cov_params(), smooth.cov_params())


def test_a_plotted_curve_is_the_predicted_one(smooth):
    doses, values = smooth.plot().lines[0].get_xydata().T
    assert len(doses) == 41
    assert_allclose(values, smooth.predict(doses).params)
    plt.close("all")


@pytest.fixture(scope="module")
def lumpy():
    return dml("y ~ t | .", with_zeros(), grid=[0, 0.7, 0.8, 0.9, 2], **QUICK)


@pytest.mark.parametrize(
    ("dose", "message"),
    [
        (2.1, "outside it"),
        (0.3, "beside the mass point at 0"),
        (1.5, "more than a bandwidth apart"),
    ],
)
def test_doses_that_cannot_be_predicted(lumpy, dose, message):
    for call in (lumpy.predict, lumpy.contrast):
        with pytest.raises(ValueError, match=message):
            call(dose)


def test_a_mass_point_that_the_reference_hides_has_no_key(lumpy):
    assert "Mass point" not in lumpy.contrast(0).plot().get_legend_handles_labels()[1]
    assert "Mass point" in lumpy.contrast(0.7).plot().get_legend_handles_labels()[1]


def test_a_mass_point_is_drawn_apart_from_the_line(lumpy):
    ax = lumpy.plot(label="curve", bounds=lumpy.confounding_bounds())
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["curve"].get_xdata().min() == 0.7
    assert_allclose(lines["Mass point"].get_xydata(), [[0, lumpy.params.iloc[0]]])
    assert_allclose(ax.collections[1].get_segments()[0][:, 1], lumpy.conf_int().iloc[0])
    assert_allclose(
        lines["Bounds on confounding"].get_ydata(), lumpy.confounding_bounds()["lower"][1:]
    )
    assert "No estimate" not in lumpy.partial_effects().plot().get_legend_handles_labels()[1]
    assert "x1 (" in lumpy.plot_diagnostics().axes[1].get_legend_handles_labels()[1][0]
    with pytest.raises(ValueError, match="these same estimates"):
        lumpy.contrast().plot(bounds=lumpy.confounding_bounds())
    plt.close("all")


def test_the_curves_bound_has_its_known_scale():
    """With T | X ~ N(x/2, 1), f(t)·E[1 / f(t | X)] has a closed form, and σ is 0.5."""
    data = normal_dose(20_000).assign(y=lambda d: d["y"] - d["t"] ** 2 / 2)
    options = {"learner": LinearRegression(), "density": normal_density, "density_floor": 0}
    fit = dml("y ~ t | .", data, grid=GRID, folds=2, **options)
    representer = np.exp(GRID**2 / 1.5 - GRID**2 / 2.5) / np.sqrt(1.25 * 0.75)
    bias = 0.5 * np.sqrt(0.1 * 0.2 / 0.8) * 0.5 * np.sqrt(representer)
    bounds = fit.confounding_bounds(0.1, 0.2, 0.5)
    assert_allclose(bounds["upper"] - bounds["estimate"], bias, rtol=0.04)
    assert_allclose(bounds["lower"] - bounds["conf.low"], 1.645 * fit.bse, rtol=0.02)
    contrasts = fit.contrast().confounding_bounds(0.1, 0.2, 0.5)
    assert_allclose(contrasts["estimate"] - contrasts["lower"], bias[1:] + bias[0], rtol=0.04)


@pytest.mark.parametrize("method", ["dml", "additive"])
def test_robustness_brings_a_bound_to_zero_and_survives_a_file(method, tmp_path):
    dml("y ~ t | .", normal_dose(), grid=GRID, method=method, learner="lasso").save(tmp_path / "f")
    fit = load(tmp_path / "f")
    for each in (
        fit,
        fit.contrast(),
        fit.average_effect(),
        *[fit.partial_effects()] * (method != "dml"),
    ):
        share = each.confounding_bounds()["robustness"].iloc[-1]
        assert_allclose(each.confounding_bounds(share, share)["lower"].iloc[-1], 0, atol=1e-9)


def test_an_additive_bound_is_reached_by_an_omitted_covariate():
    """For one linear confounder the bound on a slope through the middle is nearly exact."""
    data = normal_dose(5000).assign(y=lambda d: d["y"] - d["t"] ** 2 / 2 - 1.7 * d["x1"])
    options = {"grid": [-1.2, 1.2], "method": "additive", "learner": LinearRegression()}
    long, short = (dml(f"y ~ t | {x}", data, **options) for x in ("x1 + x2", "x2"))
    cf_y, cf_d = 0.09 * 0.8 / (0.09 * 0.8 + 0.25), 0.2
    assert_allclose(
        short.average_effect().confounding_bounds(cf_y, cf_d)["lower"],
        long.average_effect().params,
        atol=0.01,
    )
    bounds = short.contrast().confounding_bounds(cf_y, cf_d)
    assert bounds["lower"].item() < long.contrast().params.item() < bounds["estimate"].item()


def test_what_has_no_bound(smooth, lumpy):
    for call, message in [
        (smooth.partial_effects().confounding_bounds, "local slope has no bound"),
        (lambda: smooth.confounding_bounds(cf_d=1), "cf_d must be a share"),
        (lambda: smooth.confounding_bounds(rho=2), "rho must be"),
        (lambda: smooth.confounding_bounds(0.1, like=smooth), "like sets cf_y"),
        (lambda: smooth.confounding_bounds(like=lumpy), "differ in their doses"),
        (lambda: smooth.average_effect().confounding_bounds(like=smooth), "kind of estimate"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
