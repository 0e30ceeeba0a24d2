"""Curves by group, and their differences."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from known_truth import GRID, QUICK, curve, normal_dose, panel, with_zeros, z_scores
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from dmlcont import DataError, DMLWarning, dml, load

DATA = normal_dose(2400).assign(sex=np.resize(["woman", "man"], 2400), g=np.arange(2400) // 24)
DATA["y"] += (DATA["sex"] == "woman") * (1 + DATA["t"])


@pytest.fixture(scope="module")
def fit():
    return dml("y ~ t | x1 + x2", DATA, by="sex", grid=GRID, cluster="g", learner="lasso")


@pytest.mark.parametrize(
    "options", [{}, QUICK, {"method": "additive"}], ids=["auto", "linear", "additive"]
)
def test_each_group_gets_its_own_curve(options):
    fit = dml("y ~ t | x1 + x2", DATA, by="sex", grid=GRID, **options)
    assert list(fit.groups) == ["man", "woman"]
    assert z_scores(fit, curve(GRID) + (1 + GRID) / 2).max() < 3.5
    assert z_scores(fit.groups["man"], curve(GRID)).max() < 3.5
    assert z_scores(fit.groups["woman"].partial_effects(), 2 + GRID).max() < 3.5
    assert z_scores(fit.groups["woman"].average_effect(), 2).max() < 3.5
    assert z_scores(fit.group_differences(), 1 + GRID).max() < 3.5
    assert fit.test_parallel().pvalue < 0.001


@pytest.mark.parametrize("groups", ["unit", "year"])
def test_groups_in_a_panel(groups):
    data = panel(300).assign(late=lambda d: d[groups] % 6 > 2)
    data["y"] += data["late"] * data["t"]
    fit = dml("y ~ t | x1 + x2 | unit + year", data, by="late", cluster="unit", grid=GRID)
    assert z_scores(fit.groups[False].partial_effects(), 1 + GRID).max() < 3.5
    assert z_scores(fit.groups[True].partial_effects(), 2 + GRID).max() < 3.5
    later_years = 0.6 * (groups == "year")
    assert z_scores(fit.group_differences(), GRID + later_years).max() < 3.5


def test_the_whole_is_the_fit_with_the_groups_as_a_covariate(fit):
    plain = dml("y ~ t | x1 + x2 + sex", DATA, grid=GRID, cluster="g", learner="lasso")
    pd.testing.assert_frame_equal(fit.tidy(), plain.tidy())
    assert plain.groups == {}
    with pytest.raises(ValueError, match="Fit again with by="):
        plain.group_differences()


def test_without_covariates_a_group_is_the_fit_to_its_own_rows():
    options = {"grid": GRID, "bandwidth": 0.5, "method": "ipw", "density": lambda t, rows: 0.4}
    fit = dml("y ~ t", DATA, by="sex", correction="paper", step=0.2, **options)
    alone = [dml("y ~ t", rows, correction="paper", **options) for _, rows in DATA.groupby("sex")]
    assert_allclose(fit.groups["man"].cov_params(), alone[0].cov_params())
    differences = fit.group_differences()
    assert_allclose(differences.params, alone[1].params - alone[0].params)
    assert_allclose(differences.cov_params(), alone[0].cov_params() + alone[1].cov_params())


def test_a_shock_that_clusters_share_cancels_in_the_difference():
    data = DATA.assign(y=DATA["y"] + 5 * np.sin(DATA["g"]))
    fit = dml("y ~ t | x1 + x2", data, by="sex", grid=0, cluster="g", **QUICK)
    apart = np.hypot(*(group.bse.item() for group in fit.groups.values()))
    assert fit.group_differences().bse.item() < 0.7 * apart


def test_labels_frames_and_references(fit):
    differences = fit.group_differences("woman")
    assert differences.params.index[0] == "sex=man, t=-0.8"
    assert_allclose(differences.params, -fit.group_differences().params)
    assert differences.tidy()[["sex", "t"]].iloc[0].tolist() == ["man", -0.8]
    assert set(fit.groups["woman"].contrast().tidy()["sex"]) == {"woman"}
    assert fit.groups["man"].nobs == 1200
    with pytest.raises(ValueError, match="one of 'man', 'woman'; got 'child'"):
        fit.group_differences("child")


def test_one_summary_and_one_plot_show_all_the_groups(fit):
    for text in (fit.summary().as_text(), fit.summary().as_html(), fit.summary().as_latex()):
        assert text.count("woman") > 3
        assert "Test of parallel curves" in text
    assert max(map(len, str(fit).splitlines())) <= 80
    assert {"All", "sex=man", "sex=woman"} < set(fit.plot().get_legend_handles_labels()[1])
    assert fit.group_differences().plot().get_ylabel() == "Difference in y from sex=man"
    plt.close("all")


@pytest.mark.parametrize("method", ["dml", "additive"])
@pytest.mark.parametrize("size", [1, 12])
def test_a_small_group_is_flagged_and_spoils_no_other(method, size):
    data = with_zeros().assign(kind=np.where(np.arange(2000) < size, 2, np.arange(2000) % 2))
    options = {"grid": [0, 0.8, 1.2], "method": method, "learner": LinearRegression()}
    with pytest.warns(DMLWarning, match="Not reliable within groups: kind=2 at t=0, 0.8, 1.2"):
        fit = dml("y ~ t | x1", data, by="kind", **options)
    tidy = fit.group_differences().tidy()
    assert tidy["reliable"].tolist() == [True] * 3 + [False] * 3
    assert tidy["statistic"][:3].abs().max() < 3.5
    assert fit.test_parallel().pvalue > 0.01
    assert "kind=2" in str(fit)
    fit.plot()
    plt.close("all")


@pytest.mark.parametrize(
    ("labels", "levels"),
    [
        (np.resize([1.0, 0.0], 2400), [0, 1]),
        (np.resize([True, False], 2400), [False, True]),
        (
            pd.Categorical(np.resize(["low", "high"], 2400), ["low", "none", "high"]),
            ["low", "high"],
        ),
        (np.resize([10**17 + 1, 10**17], 2400), [10**17, 10**17 + 1]),
    ],
)
def test_levels_keep_their_values_through_a_file(labels, levels, tmp_path):
    fit = dml("y ~ t | x1", DATA, by=labels, grid=GRID, **QUICK)
    fit.save(tmp_path / "fit.json")
    opened = load(tmp_path / "fit.json")
    assert list(map(repr, opened.groups)) == list(map(repr, levels))
    assert str(opened) == str(fit)
    assert (
        opened.group_differences()
        .confounding_bounds()
        .equals(fit.group_differences().confounding_bounds())
    )


@pytest.mark.parametrize(
    ("by", "message"),
    [("g", "2 to 20 groups, and g has 100"), ("t", "also the dose"), (np.ones(2400), "has 1 in")],
)
def test_bad_groups(by, message):
    with pytest.raises(DataError, match=message):
        dml("y ~ t | x1", DATA, by=by)


def test_too_many_estimates_are_refused():
    with pytest.raises(DataError, match="2 groups at 1,500 doses"):
        dml("y ~ t | x1", DATA, by="sex", grid=np.linspace(-1, 1, 1500))


def test_groups_with_a_joint_dose():
    grid = {"t": [-0.5, 0.5], "x2": [-0.5, 0.5]}
    fit = dml("y ~ t + x2 | x1", DATA, by="sex", grid=grid, **QUICK)
    assert z_scores(fit.group_differences(), [0.5, 0.5, 1.5, 1.5]).max() < 3.5
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.group_differences().plot().get_ylabel() == "x2"
    plt.close("all")


def test_the_difference_of_average_effects_is_an_interaction_in_least_squares():
    found = dml("y ~ t", DATA, by="sex", grid=GRID, cluster="g", small_sample=False)
    expected = smf.ols("y ~ t * sex", DATA).fit(cov_type="cluster", cov_kwds={"groups": DATA["g"]})
    gap = found.group_differences(of="average")
    assert list(gap.params.index) == ["sex=woman, t"]
    assert gap.params.item() == pytest.approx(expected.params["t:sex[T.woman]"])
    assert gap.bse.item() == pytest.approx(expected.bse["t:sex[T.woman]"], rel=0.005)
    assert found.group_differences("woman", of="average").params.item() == -gap.params.item()
    assert "difference from that of sex=man: sex=woman" in " ".join(str(found).split())
    with pytest.raises(ValueError, match="of must be one of 'curve', 'average'"):
        found.group_differences(of="slope")


def test_groups_are_drawn_with_bars_and_can_be_told_apart_in_grey(fit):
    ax = fit.plot()
    lines = [line for line in ax.lines if line.get_label().startswith("sex=")]
    assert len({line.get_marker() for line in lines}) == 2
    assert len({line.get_linestyle() for line in lines}) == 2
    assert [type(each).__name__ for each in ax.collections] == ["LineCollection"] * 2
    plt.close(ax.figure)
