"""Intervals, bands and tests on results whose numbers the test chooses."""

import pickle

import numpy as np
import pandas as pd
import pytest
from known_truth import QUICK, normal_dose
from made_up import made_up_fit
from numpy.testing import assert_allclose
from scipy import stats

from dmlcont import DMLWarning, dml

FIT = made_up_fit()
JOINT = made_up_fit([(2, 30), (2, 40), (3, 30), (3, 40)])


def test_labels():
    assert FIT.params.index[1] == "hours=400"
    assert JOINT.params.index[0] == "price=2, income=30"
    close = made_up_fit([0.1 + 0.2, 1e9, 1e9 + 1, 1e-6]).params.index
    assert list(close) == ["hours=0.3", "hours=1000000000", "hours=1000000001", "hours=1e-06"]
    for frame in (FIT.grid, FIT.bandwidth, FIT.diagnostics, FIT.conf_int(), FIT.cov_params()):
        assert frame.index.equals(FIT.params.index)


def test_pointwise_inference_is_normal():
    fit = made_up_fit(values=[-3, 0, 1, 2, 5])
    assert_allclose(fit.bse**2, np.diag(fit.cov_params()))
    assert_allclose(fit.pvalues, stats.chi2.sf((fit.params / fit.bse) ** 2, 1))
    assert_allclose(fit.conf_int(0.1).T, stats.norm.interval(0.9, fit.params, fit.bse))
    tidy = fit.tidy(0.1)
    assert list(tidy) == [
        *(
            "term",
            "hours",
            "estimate",
            "std.error",
            "statistic",
            "p.value",
            "conf.low",
            "conf.high",
        ),
        "reliable",
        "df",
    ]
    assert_allclose(tidy[["conf.low", "conf.high"]], fit.conf_int(0.1))
    assert_allclose(fit.tidy(uniform=True)["conf.low"], fit.conf_int(uniform=True)[0])
    with pytest.raises(ValueError, match="alpha must lie between 0 and 1"):
        fit.conf_int(95)


@pytest.mark.parametrize(
    ("covariance", "critical"),
    [(np.eye(5), stats.norm.isf((1 - 0.95**0.2) / 2)), (np.ones((5, 5)), 1.96)],
    ids=["independent", "identical"],
)
def test_the_uniform_band_has_the_exact_critical_value(covariance, critical):
    fit = made_up_fit(covariance=4 * covariance)
    assert_allclose((fit.conf_int(uniform=True)[1] - fit.params) / 2, critical, atol=0.03)


def test_the_flat_test_has_its_size_and_some_power():
    draws = np.random.default_rng(0).multivariate_normal(np.full(5, 7), FIT.cov_params(), 300)
    pvalues = [made_up_fit(values=values).test_flat().pvalue for values in draws]
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01
    assert made_up_fit(values=[0, 3, 6, 9, 12]).test_flat().pvalue < 0.001


def test_linear_hypotheses():
    b, v = FIT.params.to_numpy(), FIT.cov_params().to_numpy()
    r = np.array([[-1, 1, 0, 0, 0], [0, 0, -1, 0, 2.0]])
    gap = r @ b - [2, 50]
    for given in [(r, [2, 50]), "hours=400 - hours=200 = 2, 2 * hours=1600 = hours=800 + 50"]:
        assert_allclose(FIT.t_test(given).statistic, gap / np.sqrt(np.diag(r @ v @ r.T)))
        wald = FIT.wald_test(given)
        assert_allclose(wald.statistic, gap @ np.linalg.inv(r @ v @ r.T) @ gap)
        assert_allclose(wald.pvalue, stats.chi2.sf(wald.statistic, 2))
    assert_allclose(FIT.t_test(r[0]).conf_int(), FIT.contrast().conf_int()[:1])
    assert "c0" in str(FIT.t_test(r))
    with pytest.warns(DMLWarning, match="rank 2"):
        assert_allclose(FIT.wald_test(r[[0, 1, 1]]).statistic, FIT.wald_test(r).statistic)


@pytest.mark.parametrize("given", [[1, 2], "hours=300 = 0", "hours=200 * hours=400", np.zeros(5)])
def test_bad_hypotheses(given):
    with pytest.raises(ValueError, match=r"5 columns|some dose"):
        FIT.t_test(given)


def test_contrasts_take_any_reference_on_the_grid():
    assert_allclose(
        FIT.contrast(800).params, (FIT.params - FIT.params["hours=800"]).drop("hours=800")
    )
    for reference in [(3, 30), {"income": 30, "price": 3}, "price=3, income=30"]:
        assert (
            JOINT.contrast(reference).params.iloc[0] == JOINT.params.iloc[0] - JOINT.params.iloc[2]
        )
    with pytest.raises(ValueError, match=r"not on the grid.*grid=sorted\(\[600.0, "):
        FIT.contrast(600)
    with pytest.raises(ValueError, match="'price', 'income'"):
        JOINT.partial_effects("wage")


def test_a_dose_without_an_estimate_spoils_no_other():
    fit = made_up_fit(missing=[2])
    without = made_up_fit(
        FIT.grid["hours"].drop("hours=800"),
        FIT.params.drop("hours=800"),
        FIT.cov_params().drop(index="hours=800", columns="hours=800"),
    )
    assert_allclose(fit.conf_int(uniform=True).dropna(), without.conf_int(uniform=True))
    assert_allclose(fit.contrast().bse.dropna(), without.contrast().bse)
    assert fit.test_flat() == without.test_flat()
    assert np.isfinite(fit.t_test([1, -1, 0, 0, 0]).pvalue)
    with pytest.raises(ValueError, match="no estimate at the reference"):
        fit.contrast(800)


def test_the_regression_estimator_has_no_tests():
    fit = made_up_fit(method="regression")
    assert fit.conf_int(uniform=True).isna().all(axis=None)
    with pytest.raises(ValueError, match="needs standard errors"):
        fit.test_flat()


def test_changing_what_a_result_returned_does_not_change_the_result():
    fit = made_up_fit()
    for returned in (fit.params, fit.grid, fit.cov_params(), fit.diagnostics[["ess"]]):
        returned.iloc[0] = -1
    pd.testing.assert_frame_equal(fit.tidy(), FIT.tidy())


def test_a_result_pickles_and_does_not_grow_with_the_rows():
    small, large = (dml("y ~ t | .", normal_dose(n), grid=[0, 0.5], **QUICK) for n in (500, 20_000))
    assert len(pickle.dumps(large)) < len(pickle.dumps(small)) + 500 < 10_000
    for estimates in (small, small.partial_effects().conventional):
        assert str(pickle.loads(pickle.dumps(estimates))) == str(estimates)


def test_an_unreliable_reference_is_not_taken_in_silence():
    fit = made_up_fit(unreliable=[0])
    with pytest.warns(DMLWarning, match="hours=200, which is not reliable.*'hours=400'"):
        assert not fit.contrast().tidy()["reliable"].any()
    assert fit.contrast(400).tidy()["reliable"].tolist() == [False, True, True, True]


def test_a_treatment_called_reliable_does_not_hide_that_column():
    tidy = made_up_fit(treatments=("reliable",), unreliable=[1]).tidy()
    assert tidy["reliable_dose"].tolist() == FIT.grid["hours"].tolist()
    assert tidy["reliable"].sum() == 4


def test_a_risk_gets_wilsons_limits():
    trials, events = 400, np.array([2, 12, 200, 390, 398])
    risks = events / trials
    fit = made_up_fit(values=risks, covariance=np.diag(risks * (1 - risks) / trials), binary=True)
    expected = [stats.binomtest(k, trials).proportion_ci(method="wilson") for k in events]
    assert_allclose(fit.conf_int(), expected)
