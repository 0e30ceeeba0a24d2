"""The slope's bandwidth is the curve's, but narrower where the curve bends sharply."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dmlcont import dml


def fitted(curve, grid=(-0.5, 0, 0.5), **options):
    x, shock, noise = np.random.default_rng(0).standard_normal((3, 2000))
    t = 0.6 * x + shock
    data = pd.DataFrame({"y": curve(t) + x + 0.5 * noise, "t": t, "x": x})
    return dml("y ~ t | x", data, grid=grid, folds=2, **options)


def share(fit):
    return (fit.partial_effects().bandwidth / fit.bandwidth).to_numpy()


def s_shaped(t):
    return np.tanh(1.5 * t)


@pytest.mark.parametrize("curve", [lambda t: t, lambda t: t + t**2 / 2], ids=["line", "parabola"])
def test_a_curve_that_the_correction_fits_keeps_one_bandwidth(curve):
    assert_allclose(share(fit := fitted(curve)), 1)
    assert "narrower" not in fit.describe_methods()


def test_an_s_shape_narrows_the_slope_whatever_the_grid():
    fit = fitted(s_shaped)
    assert_allclose(share(fit), 0.7, atol=0.1)
    assert "its slope has a narrower bandwidth" in fit.describe_methods()
    peak = fit.partial_effects().params.iloc[1]
    assert fitted(s_shaped, grid=0).partial_effects().params.item() == pytest.approx(peak)


def test_a_bandwidth_that_the_user_gave_is_kept():
    assert_allclose(share(fitted(s_shaped, bandwidth=0.8)), 1)


def test_points_taken_a_few_at_a_time_give_the_same_numbers(monkeypatch):
    whole = fitted(s_shaped)
    monkeypatch.setattr("dmlcont.estimands.curve.repeats.PIECE_CELLS", 4000)
    pieces = fitted(s_shaped)
    pd.testing.assert_frame_equal(pieces.bandwidth_sensitivity(), whole.bandwidth_sensitivity())
    assert_allclose(pieces.partial_effects().bse, whole.partial_effects().bse)
