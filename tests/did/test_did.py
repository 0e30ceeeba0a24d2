"""Difference in differences against other programs, a plain loop and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from rollouts import GRID, fit, rollout, z
from sklearn.linear_model import LinearRegression

from dmlcont import DMLWarning, dml, dml_did


def growth(study):
    events = study.grid["event"]
    return (events >= 0) * (1 + events / 2)


def test_fracking_equals_did(data_folder):
    """The values are from R's did 2.5.1, with not yet treated controls and a universal base."""
    data = pd.read_csv(data_folder / "fracking.csv")
    found = fit(data, "log_employment ~ prospectivity", unit="county", grid=[4], small_sample=False)
    assert found.overall().params.item() == pytest.approx(0.04244536, abs=1e-8)
    assert found.overall().bse.item() == pytest.approx(0.009418, abs=1e-6)
    study, labels = found.event_study(), [f"event={e}" for e in (-4, -2, 0, 2, 4)]
    expected = [0.0019669, 0.0026852, 0.0004384, 0.0194414, 0.0474353]
    assert_allclose(study.params[labels], expected, atol=1e-7)
    assert study.bse["event=4"] == pytest.approx(0.011572, abs=1e-6)


def test_tariffs_equal_pyfixest(data_folder):
    data = pd.read_csv(data_folder / "tariffs.csv")
    found = fit(data, "log_employment ~ tariff_gap", unit="industry", start=2001, grid=None)
    slopes = found.event_study().params[[f"event={e}" for e in (-4, -2, 1, 4)]]
    assert_allclose(slopes, [0.162507, 0.058071, -0.259875, -0.531759], atol=1e-6)


def plain(data, weights, controls):
    """Return the overall effect and the event study, by a loop over cohorts and years."""
    wide, start = (
        data.pivot(index="unit", columns="year", values="y"),
        data.groupby("unit")["start"].first(),
    )
    rows = []
    for g in (2003, 2005):
        for year in wide.columns.drop(g - 1):
            change = (wide[year] - wide[g - 1]).dropna()
            later = (start == 0) | ((start > max(year, g)) & (controls == "not_yet"))
            theirs, own = change[later], change[start == g]
            left = own - np.average(theirs, weights=weights[theirs.index])
            rows.append(pd.DataFrame({"left": left, "event": year - g, "w": weights[own.index]}))
    rows = pd.concat(rows)
    units = rows[rows["event"] >= 0].groupby("unit").mean()
    rows = rows.loc[units.index]
    study = [np.average(each["left"], weights=each["w"]) for _, each in rows.groupby("event")]
    return np.r_[np.average(units["left"], weights=units["w"]), study]


@pytest.mark.filterwarnings("ignore:The effects leave out", "ignore:Dropped")
@pytest.mark.parametrize("controls", ["not_yet", "never"])
def test_an_unbalanced_weighted_panel_equals_a_plain_loop(controls):
    data = rollout(60).sample(frac=0.9, random_state=0)
    weights = data.groupby("unit")["w"].first()
    found = fit(data, weights="w", controls=controls, small_sample=False, grid=[2])
    both = [found.overall(), found.event_study()]
    values = plain(data, weights, controls)
    assert_allclose(pd.concat([each.params for each in both]), values)
    # A unit's influence is the derivative in its weight.
    moved = (
        plain(data, weights * (1 + 1e-6 * (weights.index == u)), controls) for u in weights.index
    )
    influences = (np.array(list(moved)) - values) / 1e-6
    assert found.overall().bse.item() == pytest.approx(np.linalg.norm(influences[:, 0]), rel=1e-4)
    assert_allclose(both[1].cov_params(), influences[:, 1:].T @ influences[:, 1:], atol=1e-6)


@pytest.mark.filterwarnings("ignore:The comparison with no dose")
def test_the_slopes_event_study_is_least_squares_within_cohorts():
    data = rollout(trend=lambda x: x)
    found = fit(data, "y ~ dose | x", learner=LinearRegression(), small_sample=False, folds=1)
    wide = data.pivot(index="unit", columns="year", values="y")
    units = data.groupby("unit").first().assign(change=wide[2006] - wide[2002])
    expected = smf.ols("change ~ dose + x", units[units["start"] == 2003]).fit(cov_type="HC0")
    study = found.event_study(slope=True)
    assert study.params["event=3"] == pytest.approx(expected.params["dose"])
    assert study.bse["event=3"] == pytest.approx(expected.bse["dose"])


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "additive"}, {"weights": "w", "cluster": "state"}, {"learner": "series"}],
    ids=str,
)
def test_growing_effects_are_recovered_under_a_trend_that_bends(options):
    data = rollout(600, trend=lambda x: x + x**2)
    found = fit(data, "y ~ dose | x", **options)
    mean_growth = (1.75 + 1.25) / 2
    assert z(found, mean_growth * np.array(GRID)) < 3
    assert z(found.partial_effects(), mean_growth) < 3
    assert z(found.average_effect(), mean_growth) < 3
    slopes, at_dose = found.event_study(slope=True), found.event_study(2.5)
    assert z(slopes, growth(slopes)) < 3.3
    assert z(at_dose, 2.5 * growth(at_dose)) < 3.3
    assert max(found.bse.max(), slopes.bse.max(), at_dose.bse.max()) < 0.3
    assert found.test_pretrends().pvalue > 0.001


def test_a_trend_that_is_left_out_is_caught():
    with pytest.warns(DMLWarning, match="test of pre-trends rejects"):
        found = dml_did(
            "y ~ now", rollout(trend=lambda x: x), unit="unit", time="year", grid=GRID, repeats=1
        )
    assert found.test_pretrends().pvalue < 0.001


def test_the_curve_agrees_with_diff_diff():
    from diff_diff import ContinuousDiD

    data = rollout(600)
    model = ContinuousDiD(dvals=np.array(GRID), control_group="not_yet_treated")
    theirs = model.fit(data, "y", "unit", "year", "start", "dose").dose_response_att
    found = fit(data)
    assert np.all(np.abs(found.params - theirs.effects) < np.maximum(theirs.se, found.bse))


def test_with_nobody_untreated_the_effects_are_against_the_first_dose():
    data = rollout(starts=(2004,), trend=lambda x: x)
    found = fit(data, "y ~ dose | x")
    assert (found.params.iloc[0], found.bse.iloc[0]) == (0, 0)
    assert z(found.contrast(), 1.5 * np.array([0.5, 1])) < 3
    assert_allclose(found.contrast().bse, found.bse[1:])
    pd.testing.assert_series_equal(found.event_study().params, found.event_study(slope=True).params)
    study = found.event_study(2.5)
    assert z(study, growth(study)) < 3
    assert found.test_flat().pvalue < 0.001 < found.test_linear().pvalue
    assert list(found.best_dose()["plausible"]) == [False, False, True]
    assert "The effects are against dose=1.5" in " ".join(str(found).split())
    with pytest.raises(ValueError, match="nobody is untreated"):
        found.overall()


def test_where_all_are_treated_in_the_end_the_last_cohort_is_the_control():
    found = fit(rollout(starts=(2003, 2005)))
    assert list(found.event_study().grid["event"]) == [-2, 0, 1]
    assert z(found, 1.25 * np.array(GRID)) < 3
    assert "120 units start too late" in str(found)


def test_a_few_doses_are_arms():
    data = rollout(noise=0)
    data["y"] += (data["dose"].round() / data["dose"] - 1).fillna(0) * data["effect"]
    data["y"] += 0.1 * np.random.default_rng(0).normal(size=len(data))
    found = fit(data.assign(dose=data["dose"].round()), grid=None)
    assert list(found.grid["dose"]) == [1, 2, 3]
    assert z(found, 1.5 * np.array([1, 2, 3])) < 3
    study = found.event_study(3)
    assert z(study, 3 * growth(study)) < 3


def test_cohorts_of_one_unit_are_used_and_flagged_where_they_stand_alone():
    data = rollout(90, starts=(2004, 2004, 0))
    lone = data["unit"] == data.query("start > 0")["unit"].iloc[0]
    study = fit(data.assign(start=data["start"].mask(lone, 2002))).event_study().tidy()
    assert list(study["event"]) == [-3, -2, 0, 1, 2, 3, 4]
    assert list(study["reliable"]) == [True] * 5 + [False] * 2


def test_controls_that_are_unlike_the_treated_leave_no_dose_reliable():
    data = rollout(starts=(2004, 0))
    data["coast"] = (data["start"] > 0) & (data["unit"] % 2 == 0)
    with pytest.warns(DMLWarning, match="cannot be made like the treated units: coast"):
        found = fit(data, "y ~ dose | coast")
    assert not found.diagnostics["reliable"].any()
    assert found.average_effect().tidy()["reliable"].all()


@pytest.mark.parametrize("seed", range(2))
def test_levels_common_shocks_units_and_the_order_of_periods_do_not_matter(seed):
    data, rng = rollout(150, seed=seed, trend=lambda x: x), np.random.default_rng(seed)
    y = 1000 * (data["y"] + rng.normal(size=150)[data["unit"]] + 5 * np.cos(data["year"]))
    other = data.assign(y=y, dose=data["dose"] / 10, x=7 + 100 * data["x"])
    other = other.sort_values(["unit", "year"], ascending=[True, False])
    a, b = fit(data, "y ~ dose | x"), fit(other, "y ~ dose | x", grid=np.divide(GRID, 10))
    for ours, theirs in [(a, b), (a.event_study(2), b.event_study(0.2))]:
        assert_allclose(theirs.params, 1000 * ours.params, rtol=1e-5)
        assert_allclose(theirs.bse, 1000 * ours.bse, rtol=1e-5)


def test_a_change_against_a_dose_of_zero_is_the_same_idea_in_two_periods():
    data = rollout(900, starts=(2004, 0), trend=lambda x: x).query("2003 <= year <= 2004")
    wide = data.pivot(index="unit", columns="year", values="y")
    units = data.groupby("unit").first().assign(change=wide[2004] - wide[2003])
    assert z(dml("change ~ dose | x", units, grid=[0, *GRID]).contrast(0), GRID) < 3
    found = fit(data, "y ~ dose | x")
    assert z(found, GRID) < 3
    with pytest.raises(ValueError, match="needs two periods before a start"):
        found.test_pretrends()


def test_one_treated_unit_gets_no_standard_error_from_its_controls_alone():
    data = rollout(60, starts=(2004, 2005, 0))
    data.loc[data["unit"] == data.query("start == 2004")["unit"].iloc[0], "start"] = 2002
    # Far from the controls, it gives a few of them large weights, and seems to rest on those too.
    data.loc[data["start"] == 2002, "x"] = 3
    table = fit(data, "y ~ dose | x").event_study().tidy().set_index("event")
    assert table.loc[[3, 4], "estimate"].notna().all()
    assert table.loc[[3, 4], "std.error"].isna().all()
    assert not table.loc[[3, 4], "reliable"].any()
    assert table.loc[[0, 1, 2], "std.error"].notna().all()


def test_one_treated_cluster_gets_no_standard_error():
    data = rollout(90, starts=(2004, 0, 0))
    data["state"] = np.where(data["start"] > 0, -1, data["unit"] % 4)
    data.loc[data["unit"].isin(data.query("start > 0")["unit"].unique()[:4]), "state"] = (
        data["unit"] + 10
    )
    weights = np.where(data["state"] >= 10, 0.01, 1)
    with pytest.warns(DMLWarning):
        found = fit(data, cluster="state", weights=weights)
    assert found.overall().bse.isna().all()
    assert found.bse.isna().all()
