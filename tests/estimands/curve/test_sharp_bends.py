"""The slope's standard errors allow for the bias that is left where the curve bends sharply."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dmlcont import dml, load


def fitted(curve, grid=(-0.5, 0, 0.5), **options):
    x, shock, noise = np.random.default_rng(0).standard_normal((3, 2000))
    t = 0.6 * x + shock
    data = pd.DataFrame({"y": curve(t) + x + 0.5 * noise, "t": t, "x": x})
    return dml("y ~ t | x", data, grid=grid, folds=2, **options)


def s_shaped(t):
    return np.tanh(1.5 * t)


def slopes_without_allowance(monkeypatch, *arguments, **options):
    monkeypatch.setattr("dmlcont.estimands.curve.bandwidths.MOST_ALLOWANCE", 1)
    return fitted(*arguments, **options).partial_effects()


@pytest.mark.parametrize("curve", [lambda t: t, lambda t: t + t**2 / 2], ids=["line", "parabola"])
def test_a_curve_that_the_correction_fits_needs_no_allowance(curve, monkeypatch):
    fit = fitted(curve)
    assert_allclose(fit.partial_effects().bse, slopes_without_allowance(monkeypatch, curve).bse)
    assert "bends sharply" not in fit.describe_methods()


@pytest.mark.parametrize("method", ["dml", "additive"])
def test_an_s_shape_widens_the_slopes_errors_and_says_so(method, monkeypatch, tmp_path):
    fit = fitted(s_shaped, method=method)
    fit.save(tmp_path / "fit.json")
    slopes, alone = fit.partial_effects(), fitted(s_shaped, grid=0, method=method).partial_effects()
    assert alone.bse.item() == pytest.approx(slopes.bse.iloc[1])
    plain = slopes_without_allowance(monkeypatch, s_shaped, method=method)
    assert_allclose(slopes.params, plain.params)
    factor = slopes.bse.iloc[0] / plain.bse.iloc[0]
    assert 1.25 < factor < 1.5001
    assert_allclose(slopes.cov_params(), factor**2 * plain.cov_params())
    assert_allclose(slopes.conventional.bse, plain.conventional.bse)
    for text in fit.describe_methods(), load(tmp_path / "fit.json").partial_effects().summary():
        assert f"multiplied by {factor:.2f}" in " ".join(str(text).split())
    for other in fit, slopes.conventional, fit.smoothed().partial_effects():
        assert "multiplied" not in str(other.summary())


def test_a_bandwidth_that_the_user_gave_gets_none():
    assert "bends sharply" not in fitted(s_shaped, bandwidth=0.8).describe_methods()


def test_points_taken_a_few_at_a_time_give_the_same_numbers(monkeypatch):
    whole = fitted(s_shaped)
    monkeypatch.setattr("dmlcont.estimands.curve.repeats.PIECE_CELLS", 4000)
    pieces = fitted(s_shaped)
    pd.testing.assert_frame_equal(pieces.bandwidth_sensitivity(), whole.bandwidth_sensitivity())
    assert_allclose(pieces.partial_effects().bse, whole.partial_effects().bse)
