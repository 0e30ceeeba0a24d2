"""Summaries and the paragraph on methods say what the fit did."""

import numpy as np
import pandas as pd
import pytest

from dmlcont import DMLWarning, dml

X, W, A, B = np.random.default_rng(0).normal(size=(4, 800))
LINEAR = pd.DataFrame({"y": 2 * X + A + B, "t": X + A, "x": X, "w": W, "unit": np.arange(800) // 8})
BENT = LINEAR.assign(t=LINEAR.t + W**2 / 2, y=LINEAR.y + 2 * W**2)


def texts(formula, data, **options):
    fit = dml(formula, data, **{"grid": [0, 1], "repeats": 1, "folds": 3} | options)
    return fit, [" ".join(text.split()) for text in (str(fit), fit.describe_methods())]


@pytest.mark.parametrize(
    ("formula", "why"), [("y ~ t | x", "gave it no weight"), ("y ~ t", "no covariates")]
)
def test_an_average_effect_that_is_least_squares(formula, why):
    fit, both = texts(formula, LINEAR)
    assert fit.average_effect().params.item() == pytest.approx(fit.least_squares().params.item())
    assert all(why in text and "is that of least squares" in text for text in both)
    assert "fit.smoothed()" in both[0]


def test_an_average_effect_that_is_far_from_least_squares():
    fit, both = texts("y ~ t | x + w", BENT, method="additive")
    ours, line = fit.average_effect(), fit.least_squares()
    gap = abs(ours.params.item() - line.params.item()) / ours.bse.item()
    for text in both:
        assert "1.00 for y and 1.00 for t" in text
        assert f"{gap:.1f} standard errors from that of least squares" in text
        assert "the effect of w bends" in text


def test_a_users_own_learner_has_no_pretest():
    assert not any("pre-test" in text for text in texts("y ~ t | x", LINEAR, learner="linear")[1])


def test_a_panels_summary_shows_contrasts():
    fit, (summary, methods) = texts("y ~ t | x | unit", LINEAR, cluster="unit")
    ((label, estimate, error, *_),) = fit.summary().tables[1].data[1:]
    assert (label, "against t=0" in summary) == ("t=1", True)
    expected = fit.contrast().params.item(), fit.contrast().bse.item()
    assert (float(estimate), float(error)) == pytest.approx(expected, abs=1e-3)
    assert "Bell, R. M." in methods
    assert "0.3 times the variance" in methods


@pytest.mark.parametrize(("noise", "asks"), [(0.55, False), (0.25, True)])
def test_only_a_covariate_that_nearly_fixes_the_dose_may_be_computed_from_it(noise, asks):
    with pytest.warns(DMLWarning, match="Poor overlap") as caught:
        texts("y ~ t | x", LINEAR.assign(t=X + noise * A))
    assert any("computed from" in str(warning.message) for warning in caught) == asks
