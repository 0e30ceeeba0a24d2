"""A bad option is refused before any fit, with what would be valid."""

import numpy as np
import pytest
from known_truth import QUICK, normal_dose, skewed_dose, two_doses
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier

from dmlcont import DataError, densities, dml, learners

DATA = normal_dose(300)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": "laso"}, "learner must be one of 'auto', 'linear', .*'grf'"),
        ({"learner": LinearRegression}, r"an instance, such as LinearRegression\(\)"),
        ({"learner": LogisticRegression()}, "is a classifier, but y is not a 0/1 outcome"),
        ({"density": "gps"}, "density must be one of 'auto', 'multigps'"),
        ({"density": densities.MultiGPS}, r"an instance, such as MultiGPS\(\)"),
        ({"density": LinearRegression()}, "density must be one of"),
        ({"density": densities.MultiGPS(LogisticRegression())}, "needs a regressor"),
        ({"density": densities.MultiGPS(bandwidth=-1)}, "must be a positive number"),
        ({"method": "aipw"}, "'dml', 'sdml', 'regression', 'ipw'"),
        ({"kernel": "box"}, "'epanechnikov', 'gaussian'"),
        ({"bandwidth": "cv"}, "'auto', 'pointwise', 'undersmooth', 'rule_of_thumb'"),
        ({"bandwidth": 0}, "positive number"),
        ({"bandwidth": np.nan}, "positive number"),
        ({"bandwidth": True}, "positive number"),
        ({"bandwidth": {"dose": 1}}, "'dose', which is not a treatment"),
        ({"step": 1e-20}, "rounding error"),
        ({"step": -1}, "step must be a positive number"),
        ({"dose_scale": "sqrt"}, "'auto', 'linear', 'log'"),
        ({"dose_scale": "log"}, "t is negative in"),
        ({"dose_scale": "log", "step": 0.1}, "cannot be combined"),
        ({"density_floor": 1}, "at least 0 and under 1"),
        ({"repeats": 0}, "repeats"),
        ({"repeats": 2, "folds": np.arange(300) % 3}, "folds must be a count"),
        ({"random_state": -1}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "True or False"),
        ({"density": lambda t, rows: [1, 2]}, "gave 2 values"),
        ({"density": lambda t, rows: -np.ones(len(rows))}, "negative"),
    ],
    ids=lambda value: next(iter(value)) if isinstance(value, dict) else "",
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        dml("y ~ t | .", DATA, **options)


def test_bad_options_of_learners_and_densities():
    with pytest.raises(ValueError, match="degree"):
        learners.Lasso(degree=0)
    with pytest.raises(ValueError, match="epsilon"):
        densities.ReGPS(epsilon=0.7)
    with pytest.raises(ValueError, match="no probabilities"):
        dml("I(y > 0) ~ t | x1", DATA, learner=RidgeClassifier())


def test_what_cannot_serve_a_joint_dose_is_refused_with_the_reason():
    with pytest.raises(ValueError, match="a joint dose has no quantiles"):
        dml("y ~ price + income | x1", two_doses(300), density="regps")
    with pytest.raises(ValueError, match="a number for each of price, income"):
        dml("y ~ price + income | x1", two_doses(300), bandwidth={"price": 0.2})


def test_too_many_predictions_are_refused_before_they_are_allocated():
    with pytest.raises(DataError, match="GB"):
        dml("y ~ t | .", DATA, repeats=10**6)


def test_whole_numbers_may_arrive_as_floats():
    from_r = dml("y ~ t | .", DATA, grid=0, folds=3.0, repeats=2.0, random_state=1.0, **QUICK)
    fit = dml("y ~ t | .", DATA, grid=0, folds=3, repeats=2, random_state=1, **QUICK)
    assert from_r.params.equals(fit.params)


@pytest.mark.parametrize(
    "options",
    [
        {"bandwidth": 0.4},
        {"bandwidth": "undersmooth"},
        {"step": 0.1},
        {"density": densities.MultiGPS(bandwidth=0.3)},
    ],
    ids=str,
)
def test_a_width_in_the_doses_units_keeps_its_scale_linear(options):
    fit = dml("y ~ t | .", skewed_dose(500), grid=1, **(QUICK | options))
    assert fit.glance()["dose_scale"].item() == "linear"
