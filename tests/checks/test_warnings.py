"""A warning gives the number, the consequence and the remedy, once, at the user's line."""

import warnings

import numpy as np
import pytest
from known_truth import GRID, QUICK, normal_dose
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor

from dmlcont import DMLWarning, datasets, dml, learners
from dmlcont.errors import Caution
from dmlcont.learners.bridges.messages import report


def warned(message, *args, **options):
    """Fit, and check the one warning that matches."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dml(*args, **options)
    assert {warning.category for warning in caught} == {DMLWarning}
    (warning,) = [warning for warning in caught if message in str(warning.message)]
    assert warning.filename == __file__
    assert "".join(str(warning.message).split()) in "".join(str(fit.summary()).split())
    return fit, str(warning.message)


@pytest.mark.parametrize("design", ["paper", "binary", "bounded"])
def test_clean_data_gives_no_warning(design):
    sample = datasets.simulate(design, 1000)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dml(sample.formula, sample.data)
        fit.summary()
    assert caught == []
    assert fit.diagnostics["reliable"].all()


def test_a_learners_warning_does_not_stop_the_fit_under_a_strict_filter():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        learner = MLPRegressor(hidden_layer_sizes=(2,), max_iter=1)
        with pytest.warns(DMLWarning, match="ConvergenceWarning"):
            dml("y ~ t | .", normal_dose(300), grid=0, learner=learner, density=lambda t, rows: 0.4)
        with pytest.raises(UserWarning, match="as they were"):
            warnings.warn("the filters are as they were", stacklevel=1)


@pytest.mark.parametrize("floor", [0, 0.1, 0.5])
def test_poor_overlap_is_flagged_whatever_the_floor(floor):
    data = normal_dose(2000)
    data["t"] += 0.6 * data["x1"]
    options = QUICK | {"grid": [0, 2], "density_floor": floor}
    fit, message = warned("Poor overlap at t=2:", "y ~ t | .", data, **options)
    assert f"{fit.diagnostics['floored'].max():.0%} of rows" in message
    assert f"x1 alone explains {data['t'].corr(data['x1']) ** 2:.0%} of the dose" in message
    assert 'average_effect() still holds, and method="additive"' in message
    assert fit.diagnostics["reliable"].tolist() == [True, False]


def test_poor_overlap_names_a_category_whose_base_level_is_the_cause():
    data = normal_dose(2000)
    data["school"] = np.resize(["college", "primary", "secondary"], len(data))
    data["t"] += 4 * (data["school"] == "college")
    share = data.groupby("school")["t"].transform("mean").var() / data["t"].var()
    _, message = warned("Poor overlap", "y ~ t | .", data, **QUICK | {"grid": [0, 4]})
    assert f"school alone explains {share:.0%} of the dose" in message
    assert "[T." not in message


def test_a_gap_in_the_doses_gives_nan():
    data = normal_dose(2000).query("not 0 < t < 1.2")
    options = QUICK | {"grid": [-1, -0.5, 0.6], "bandwidth": 0.4}
    fit, _ = warned("Too few rows near t=0.6", "y ~ t | .", data, **options)
    for estimates in (fit, fit.conventional, fit.partial_effects()):
        assert estimates.params.isna().tolist() == [False, False, True]
    assert not fit.diagnostics["reliable"].iloc[-1]


def test_a_gap_gives_nan_with_the_defaults_too():
    data = normal_dose(2000).query("not 0 < t < 1.2")
    fit, _ = warned("Too few rows near t=0.6", "y ~ t | .", data, grid=[-1, 0.6])
    assert fit.params.isna().tolist() == [False, True]


def test_few_rows_near_a_dose():
    options = QUICK | {"grid": 0, "bandwidth": 0.04}
    fit, _ = warned("Few rows near t=0", "y ~ t | .", normal_dose(300), **options)
    assert not fit.diagnostics["reliable"].item()


def test_a_mass_point_of_a_joint_dose_is_not_modelled():
    data = normal_dose(2000)
    data["t"] = (data["t"] - data["t"].quantile(0.2)).clip(0)
    options = QUICK | {"grid": {"t": [0.1, 1.5], "x2": 0}, "bandwidth": 0.4}
    fit, message = warned("Mass point", "y ~ t + x2", data, **options)
    assert "20% of rows have t=0, inside the kernel window at (t, x2)=(0.1, 0)." in message
    assert fit.diagnostics["reliable"].tolist() == [False, True]


def test_rounded_doses_are_no_mass_points():
    data = normal_dose(2000)
    fit = dml("y ~ t | .", data.assign(t=(data["t"] * 3).round()), grid=[-1, 0, 1], **QUICK)
    assert fit.diagnostics["reliable"].all()


@pytest.mark.parametrize("shape", [lambda x: x, lambda x: x**2, np.abs], ids=["x", "x²", "|x|"])
def test_covariates_that_predict_the_dose_almost_exactly(shape):
    data = normal_dose(1000)
    data["t"] = shape(data["x1"]) + 0.03 * data["x2"]
    with pytest.warns(DMLWarning, match="predict t almost exactly|Poor overlap|one or two rows"):
        fit = dml("y ~ t | x1", data)
    assert fit.diagnostics["reliable"].mean() < 0.2


def test_few_clusters_with_the_plain_sandwich():
    options = QUICK | {"cluster": np.arange(600) % 12, "grid": 0}
    warned("12 clusters", "y ~ t | .", normal_dose(600), small_sample=False, **options)
    assert dml("y ~ t | .", normal_dose(600), **options).df.item() <= 11


def test_clusters_so_unequal_that_they_are_few():
    cluster = np.minimum(np.arange(600), 49)
    with pytest.warns(DMLWarning, match="rests? on one or two clusters|Poor overlap|Few rows"):
        fit = dml("y ~ t | .", normal_dose(600), cluster=cluster, **QUICK)
    assert not fit.tidy()["reliable"].any()
    assert not fit.average_effect().tidy()["reliable"].any()


@pytest.mark.parametrize("name", ["t", "x1"])
def test_a_code_for_missing_values_that_swamps_a_column(name):
    data = normal_dose(600)
    data.loc[:9, name] = -99_999
    _, message = warned(f"Extreme values in {name}", "y ~ t | .", data, grid=0, **QUICK)
    assert "it reaches -1e+05" in message


def test_a_code_in_a_few_rows_of_a_covariate():
    data = normal_dose(600)
    data.loc[:5, "x2"] = -999
    _, message = warned("Extreme values in x2", "y ~ t | .", data, grid=0, **QUICK)
    assert "it is -999 in 6 rows" in message


def test_a_learner_that_weights_cannot_reach():
    options = {"learner": KNeighborsRegressor(30), "density": "location_scale", "grid": 0}
    weights = 1 + np.arange(600) % 2
    warned(
        "cannot reach KNeighborsRegressor",
        "y ~ t | .",
        normal_dose(600),
        weights=weights,
        **options,
    )


def test_what_a_learner_reports_inside_a_fold_reaches_the_user():
    class Fussy(learners.Lasso):
        def fit_outcome(self, training):
            report(Caution("untuned", "The tuning failed."))
            return super().fit_outcome(training)

    warned("The tuning failed.", "y ~ t | .", normal_dose(600), grid=0, learner=Fussy())


@pytest.mark.filterwarnings("ignore:Extreme values")
def test_one_wild_covariate_value_does_not_floor_everyones_density():
    data = normal_dose(600)
    data.loc[0, "x1"] = 1e9
    assert dml("y ~ t | .", data, grid=GRID).diagnostics["floored"].max() < 0.05


def test_rare_events():
    data = normal_dose(600).assign(y=np.arange(600) < 4)
    warned("y differs from 0 in only 4 rows", "y ~ t | .", data, grid=0, **QUICK)


def test_a_bandwidth_in_the_wrong_units():
    warned("wider than the whole range", "y ~ t | .", normal_dose(600), bandwidth=200, **QUICK)


def test_no_cross_fitting_with_a_learner_that_can_overfit():
    warned("With folds=1 the learner auto", "y ~ t | .", normal_dose(500), grid=GRID, folds=1)
