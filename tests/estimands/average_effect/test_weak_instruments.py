"""The first stage's test, and the Anderson-Rubin set."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from known_truth import QUICK, normal_dose
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

import dmlcont
from dmlcont import DMLWarning, dml
from dmlcont.inference.cr2 import Hat

LINEAR = {"learner": LinearRegression(), "folds": 1, "grid": 0}
pytestmark = pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")


def instrumented(slope, n=400, count=1, seed=0):
    rng = np.random.default_rng(seed)
    x, hidden, noise, *z = rng.normal(size=(3 + count, n))
    t = slope * np.sum(z, axis=0) + 0.5 * x + hidden
    data = pd.DataFrame({"y": t + x + hidden + noise, "t": t, "x": x, "g": np.arange(n) % 40})
    return data.join(pd.DataFrame(np.transpose(z)).add_prefix("z"))


def holds(pieces, value):
    return ((pieces["conf.low"] <= value) & (value <= pieces["conf.high"])).any()


@pytest.mark.parametrize(("slope", "seed"), [(0.4, 0), (0.03, 3), (0.03, 5)])
def test_the_set_holds_what_a_robust_regression_does_not_reject(slope, seed):
    data = instrumented(slope, seed=seed)
    pieces = dml("y ~ t | x", data, instruments="z0", small_sample=False, **LINEAR).anderson_rubin(
        0.2
    )
    assert list(pieces) == ["conf.low", "conf.high"]

    def pvalue(effect):
        return smf.ols(f"I(y - {effect} * t) ~ z0 + x", data).fit(cov_type="HC0").pvalues["z0"]

    for limit in pieces.to_numpy()[np.isfinite(pieces)]:
        assert_allclose(pvalue(limit), 0.2, rtol=1e-6)
    for effect in (-30, -1, 0.9, 2, 30):
        assert holds(pieces, effect) == (pvalue(effect) > 0.2)


def test_settlers_beside_ivmodels(data_folder):
    """With equal variances, ivmodels 0.10 gives 0.676 to 1.670. A robust set is wider."""
    data = pd.read_csv(data_folder / "settlers.csv")
    ((low, high),) = (
        dml("GDP ~ Exprop | Latitude", data, instruments="logMort").anderson_rubin().to_numpy()
    )
    assert 0.5 < low < 0.75
    assert 1.6 < high < 4


def test_many_useless_instruments_rule_nothing_out():
    names = [f"z{k}" for k in range(30)]
    fits = [
        dml("y ~ t | x", instrumented(0, count=30, seed=s), instruments=names, **LINEAR)
        for s in range(10)
    ]
    assert sum(holds(fit.anderson_rubin(), 1) for fit in fits) >= 8
    assert np.mean([fit.average_effect().params.item() for fit in fits]) > 1.7


@pytest.mark.parametrize("cluster", [None, np.arange(60) // 6])
def test_a_row_is_fitted_by_the_other_clusters(cluster):
    rng = np.random.default_rng(0)
    terms, values, weights = rng.normal(size=(60, 3)), rng.normal(size=60), rng.uniform(1, 2, 60)
    found = Hat(terms, np.linalg.inv(terms.T * weights @ terms), weights).fitted_by_others(
        values, cluster
    )
    labels = np.arange(60) if cluster is None else cluster
    for label in set(labels):
        others = labels != label
        model = LinearRegression(fit_intercept=False).fit(
            terms[others], values[others], weights[others]
        )
        assert_allclose(found[~others], model.predict(terms[~others]), atol=0.01)


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize("instruments", ["C(g)", [f"z{k}" for k in range(38)], "I(g == 3)"])
def test_useless_instruments_cannot_pass(instruments, small_sample):
    data = instrumented(0, n=800, count=38).assign(t=lambda d: d["t"] + (d["g"] == 3))
    fit = dml(
        "y ~ t", data, instruments=instruments, cluster="g", small_sample=small_sample, **LINEAR
    )
    assert fit.glance()["first_stage_f"].item() < 3
    assert not fit.average_effect().tidy()["reliable"].item()
    assert holds(fit.anderson_rubin(), 1) or (not small_sample and instruments == "I(g == 3)")


def test_the_summary_gives_the_set_only_for_a_weak_instrument():
    with pytest.warns(DMLWarning, match=r"Report fit.anderson_rubin\(\)"):
        weak = dml("y ~ t | x", instrumented(0.06), instruments="z0", **LINEAR)
    assert "Anderson-Rubin 95% set" in str(weak)
    assert "Anderson" not in str(dml("y ~ t | x", instrumented(0.5), instruments="z0", **LINEAR))


def test_with_a_strong_instrument_it_is_the_usual_interval(tmp_path):
    data = instrumented(1.5, n=1200, count=2).assign(
        half=lambda d: d["g"] % 2, year=lambda d: d.index // 40
    )
    fit = dml(
        "y ~ t | x | year",
        data,
        instruments=["z0", "z1"],
        cluster="g",
        by="half",
        grid=0,
        repeats=2,
    )
    fit.save(tmp_path / "fit.json")
    for each in (dmlcont.load(tmp_path / "fit.json"), fit.groups[1], dmlcont.pool([fit, fit])):
        average = each.average_effect()
        assert_allclose(each.anderson_rubin(), average.conf_int(), atol=0.4 * average.bse.item())


def test_it_needs_instruments():
    with pytest.raises(ValueError, match="needs instruments"):
        dml("y ~ t | .", normal_dose(200), **QUICK).anderson_rubin()
