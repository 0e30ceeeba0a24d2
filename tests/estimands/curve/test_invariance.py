"""What must not change a result: units, the other doses asked for, and the global generator."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_truth import GRID, QUICK, normal_dose, skewed_dose
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import ExtraTreesRegressor

from dmlcont import dml

pytestmark = pytest.mark.filterwarnings("ignore:Poor overlap")

SCALES = st.sampled_from([1e-6, 0.01, 1.0, 7.0, 1e9])
SHIFTS = st.sampled_from([-300.0, 0.0, 41.5])
OPTIONS = [
    {},
    {"learner": "lasso", "density": "regps", "bandwidth": "pointwise"},
    {"learner": "lasso", "density": "multigps", "method": "sdml", "kernel": "gaussian"},
]


def assert_close(found, expected, errors):
    """Equal to a thousandth of a standard error."""
    assert np.abs((np.asarray(found) - np.asarray(expected)) / np.asarray(errors)).max() < 1e-3


@pytest.mark.parametrize("skewed", [False, True])
@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_units(options, skewed):
    data, grid = (skewed_dose(500), np.exp(GRID / 2)) if skewed else (normal_dose(500), GRID)
    base = dml("y ~ t | .", data, grid=grid, folds=2, **options)
    slope = base.partial_effects()

    @settings(max_examples=4, derandomize=True, deadline=None)
    @given(y=SCALES, t=SCALES, x=SCALES, y_shift=SHIFTS, x_shift=SHIFTS)
    def check(y, t, x, y_shift, x_shift):
        other = data.assign(y=y * (data.y + y_shift), t=t * data.t, x1=x * (data.x1 + x_shift))
        fit = dml("y ~ t | .", other, grid=t * grid, folds=2, **options)
        assert_close(fit.params / y - y_shift, base.params, base.bse)
        assert_close(fit.bse / y, base.bse, base.bse)
        assert_close(fit.partial_effects().params * t / y, slope.params, slope.bse)
        assert_allclose(fit.bandwidth / t, base.bandwidth, rtol=1e-3)

    check()


def test_a_shifted_dose():
    data = normal_dose(500)
    base = dml("y ~ t | .", data, grid=GRID, folds=2)
    fit = dml("y ~ t | .", data.assign(t=data.t - 1000), grid=GRID - 1000, folds=2)
    assert_close(fit.params, base.params, base.bse)


@pytest.mark.parametrize("learner", ["auto", "lasso"])
def test_an_estimate_does_not_depend_on_the_rest_of_the_grid(learner):
    data = normal_dose(600)
    alone = dml("y ~ t | .", data, grid=0.5, learner=learner, folds=2)
    among = dml("y ~ t | .", data, grid=[-1, -0.9, 0, 0.5], learner=learner, folds=2)
    assert_close(among.params["t=0.5"], alone.params, alone.bse)


def test_scaling_the_weights_changes_nothing():
    data = normal_dose(500)
    weights = np.random.default_rng(0).uniform(0.5, 2, 500)
    one, other = (dml("y ~ t | .", data, weights=c * weights, folds=2) for c in (1, 1e6))
    assert_close(other.params, one.params, one.bse)
    assert_close(other.bse, one.bse, one.bse)


def test_the_seed_decides_everything():
    data = normal_dose(500)

    def band(random_state, global_seed):
        np.random.seed(global_seed)  # noqa: NPY002
        before = np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002
        options = {"learner": ExtraTreesRegressor(5, min_samples_leaf=20), "method": "sdml"}
        fit = dml("y ~ t | .", data, grid=GRID, folds=2, random_state=random_state, **options)
        band = fit.conf_int(uniform=True).to_numpy()
        assert_array_equal(np.random.get_state()[1], before[0])  # noqa: NPY002
        assert random.getstate() == before[1]
        return band

    assert_array_equal(band(3, global_seed=1), band(3, global_seed=2))
    assert (band(3, global_seed=1) != band(4, global_seed=1)).all()


def test_a_drawn_seed_is_kept_and_repeats_the_fit():
    data = normal_dose(500)
    fit = dml("y ~ t | .", data, random_state=None, **QUICK)
    again = dml("y ~ t | .", data, random_state=fit.glance()["random_state"].item(), **QUICK)
    assert_array_equal(fit.params, again.params)
