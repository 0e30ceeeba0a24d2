"""The additive curve, and fixed effects."""

import numpy as np
import pandas as pd
import pytest
from known_truth import GRID, curve, normal_dose, panel, z_scores
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression

from dmlcont import DataError, DMLWarning, datasets, dml

PANEL = panel()
FORMULA = "y ~ t | x1 + x2 | unit + year"
LINEAR = {"learner": LinearRegression(), "cluster": "unit", "grid": GRID}


@pytest.mark.parametrize(
    "options",
    [
        {},
        *({"learner": name} for name in ("lasso", "series", "kernel", "forest", "boosting")),
        pytest.param({"learner": "nn", "folds": 2}, marks=pytest.mark.torch),
        {"weights": "w", "repeats": 2},
        {"bandwidth": "pointwise", "kernel": "gaussian"},
        {"bandwidth": "undersmooth"},
    ],
    ids=str,
)
def test_a_panel_gives_the_curve_and_its_slope(options):
    fit = dml(FORMULA, PANEL, cluster="unit", grid=GRID, **options)
    assert np.abs(fit.params - curve(GRID)).max() < 0.2  # without effects it is off by 1
    assert z_scores(fit.contrast(), curve(GRID[1:]) - curve(GRID[0])).max() < 3.5
    assert z_scores(fit.partial_effects(), 1 + GRID).max() < 3.5
    assert fit.diagnostics["reliable"].all()
    assert fit.diagnostics[["floored", "imbalance"]].isna().all(axis=None)
    assert "assumes that t affects everyone alike" in " ".join(str(fit).split())


def test_the_curve_and_its_covariance_against_least_squares_with_dummies():
    """A dose with few values has a saturated basis, so the curve is made of its dummies."""
    data = PANEL.assign(t=np.arange(len(PANEL)) * 7 % 11 + 1.0)
    fit = dml(FORMULA, data, weights="w", small_sample=False, **(LINEAR | {"grid": range(1, 12)}))
    doses, w = pd.get_dummies(data["t"]).to_numpy(float)[:, 1:], data["w"].to_numpy()
    others = pd.get_dummies(data[["x1", "x2", "unit", "year"]], columns=["unit", "year"])
    root = np.sqrt(w)[:, None]
    others, both = root * others.to_numpy(float), root * np.column_stack([doses, data["y"]])
    left = both - others @ np.linalg.lstsq(others, both, rcond=None)[0]
    solver = np.linalg.pinv(left[:, :-1])
    steps = solver @ left[:, -1]
    errors = (left[:, -1] - left[:, :-1] @ steps) / (1 - np.sum(left[:, :-1] * solver.T, axis=1))
    sums = pd.DataFrame((solver * errors).T).groupby(data["unit"]).sum().to_numpy()
    factor = 150 / 149 * 900 / (900 - 6 - 2)
    assert_allclose(fit.contrast().params, steps, atol=1e-8)
    assert_allclose(fit.contrast().cov_params(), factor * sums.T @ sums, rtol=1e-6)
    assert_allclose(fit.params.iloc[0], np.average(data["y"] - doses @ steps, weights=w))


@pytest.mark.slow
def test_effects_and_units_change_nothing():
    base = dml(FORMULA, PANEL, cluster="unit", grid=GRID).contrast()
    shifted = PANEL["y"] + 40 * np.sin(PANEL["unit"]) + PANEL["year"] ** 2
    other = PANEL.assign(
        y=1e6 * shifted, t=PANEL["t"] / 50, unit="firm " + PANEL["unit"].astype(str)
    )
    # The level's noise has a part in the choice of bandwidth, so that is held.
    width = base.bandwidth["t"].iloc[0] / 50
    fit = dml(FORMULA, other, cluster="unit", grid=GRID / 50, bandwidth=width).contrast()
    assert_allclose(fit.params / 1e6, base.params, atol=1e-3 * base.bse.min())
    assert_allclose(fit.bse / 1e6, base.bse, rtol=1e-3)


def test_no_overlap_is_needed():
    data = normal_dose(2000)
    data["t"] = data["x1"] + 0.3 * (data["t"] - 0.5 * data["x1"])
    data["y"] = curve(data["t"]) + np.sin(2 * data["x1"]) + 0.3 * data["x2"]
    fit = dml("y ~ t | x1", data, grid=GRID, method="additive")
    assert z_scores(fit.partial_effects(), 1 + GRID).max() < 3.5
    assert fit.diagnostics["reliable"].all()


def test_a_joint_dose_in_a_panel():
    data = PANEL.assign(y=PANEL["y"] + PANEL["t"] * PANEL["x2"])
    fit = dml(
        "y ~ t + x2 | x1 | unit + year", data, **(LINEAR | {"grid": {"t": [-0.5, 0.5], "x2": 0.4}})
    )
    assert z_scores(fit.partial_effects("t"), [0.9, 1.9]).max() < 3.5
    assert z_scores(fit.partial_effects("x2"), [0, 1]).max() < 3.5


def test_a_classifier_in_a_panel_gives_way_to_a_regressor():
    data = PANEL.assign(y=PANEL["x2"] + PANEL["x1"] > 0)
    fit = dml("y ~ t | x1 | unit", data, **(LINEAR | {"learner": LogisticRegression()}))
    assert z_scores(fit, data["y"].mean()).max() < 3.5


@pytest.mark.filterwarnings("ignore:The average effect rests on one or two rows")
@pytest.mark.parametrize("design", ["paper", "skewed"])
def test_the_assumption_is_tested(design):
    with pytest.warns(DMLWarning, match="test of additivity rejects"):
        fit = dml("y ~ t | x1 + x2", datasets.simulate(design).data, method="additive")
    assert fit.glance()["additivity_p"].item() < 0.001


@pytest.mark.parametrize(
    ("data", "cluster"), [(PANEL, "unit"), (panel(400, 2), None)], ids=["clusters", "pairs"]
)
@pytest.mark.filterwarnings("ignore:This fit has fixed effects and no cluster")
def test_dummies_that_cannot_be_learnt_become_fixed_effects(data, cluster):
    options = LINEAR | {"cluster": cluster}
    with pytest.warns(DMLWarning, match=r"C\(unit\) became a fixed effect|no use for density"):
        fit = dml("y ~ t | x1 + C(unit)", data, density="multigps", **options)
    assert_allclose(fit.tidy()["estimate"], dml("y ~ t | x1 | unit", data, **options).params)


@pytest.mark.filterwarnings("ignore:Poor overlap")
def test_under_another_method_they_are_not_adjusted_for():
    with pytest.warns(DMLWarning, match=r"C\(unit\) is not adjusted for"):
        fit = dml("y ~ t | C(unit)", PANEL, method="dml", density="location_scale", **LINEAR)
    assert not fit.diagnostics["reliable"].any()
    assert not fit.average_effect().tidy()["reliable"].any()


def test_dummies_that_can_be_learnt_stay_covariates():
    fit = dml("y ~ t | C(year) + C(state)", PANEL, density="location_scale", **LINEAR)
    assert fit.glance()[["method", "n_covariates"]].iloc[0].tolist() == ["dml", 11]


def test_missing_identifiers_and_singletons_are_dropped_and_counted():
    data = PANEL.assign(unit=PANEL["unit"].where(PANEL.index >= 5))  # leaves unit 0 one row
    with pytest.warns(DMLWarning, match="Dropped 5 of 900|Dropped 1 singleton") as caught:
        fit = dml(FORMULA, data, **LINEAR)
    assert (len(caught), fit.nobs, fit.glance()["n_dropped"].item()) == (2, 894, 6)
    assert_allclose(fit.params, dml(FORMULA, PANEL[6:], **LINEAR).params)


def test_a_dot_leaves_out_the_effects_the_groups_and_the_instruments():
    data = PANEL.assign(z=PANEL["t"] + np.sin(PANEL.index), half=PANEL["unit"] % 2)
    options = LINEAR | {"weights": "w", "by": "half", "instruments": "z"}
    fit = dml("y ~ t | . | unit + state:year", data, **options)
    assert set(fit.balance) == {"x1", "x2", "half[T.1]"}
    assert "state:year (42)" in " ".join(str(fit).split())


def test_a_panel_without_clusters_is_warned_of():
    with pytest.warns(DMLWarning, match="no cluster.*cluster='unit'"):
        dml("y ~ t | 1 | year + unit", panel(12, 40), grid=0)


def test_effects_that_leave_almost_nothing_are_warned_of():
    data = PANEL.assign(t=np.sin(PANEL["unit"]) + 0.02 * PANEL["x2"])
    with pytest.warns(DMLWarning, match="leave only 0.07% of the variance"):
        dml("y ~ t | 1 | unit", data, cluster="unit", grid=0)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ fixed | x1 | unit", "dose fixed never varies within the fixed effects"),
        ("y ~ I(fixed + year) | 1 | unit + year", "never varies within"),
        ("y ~ t | x1 | t", "also a fixed effect"),
        ("y ~ t | x1 | unit:year", "a level for each of the 900 rows"),
        ("y ~ t | x1 | units", "no column units. Did you mean unit"),
        ("y ~ t | x1 | unit * year", "cannot be read"),
        ("y ~ t | x1 |", "nothing after the"),
    ],
)
def test_bad_effects(formula, message):
    with pytest.raises(DataError, match=message):
        dml(formula, PANEL.assign(fixed=np.sin(PANEL["unit"])), cluster="unit")


@pytest.mark.parametrize(
    "options",
    [{"method": "dml"}, {"density": "regps"}, {"density_floor": 0}, {"correction": "paper"}],
    ids=str,
)
def test_options_that_fixed_effects_cannot_take_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dml(FORMULA, PANEL, **options)


def test_a_bend_along_the_doses_own_prediction_is_taken_out():
    """A linear learner cannot see it, so only the spline of Ê[T | X] can."""
    rng = np.random.default_rng(0)
    x1, x2, shock, noise = rng.standard_normal((4, 3000))
    index = (x1 + x2) / 2**0.5
    data = pd.DataFrame({"y": index**2 + 0.3 * noise, "t": index + 0.5 * shock, "x1": x1, "x2": x2})
    fit = dml("y ~ t | .", data, grid=[0, 1], method="additive", learner=LinearRegression())
    assert abs(fit.contrast().params.item()) < 0.15
