"""Exposed controls, attrition, anticipation and doses that step."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from rollouts import GRID, exposed, fit, high_doses_leave, rollout, told, words, z

from dmlcont import DMLWarning, compare, load, pool
from dmlcont.did.findings import exposure_p_value

LINEAR = {"learner": "linear", "folds": 1}


def stepping(n=150, **options):
    """The dose steps from a level of each unit's own, and steps again in 2006 for a few."""
    data = rollout(n, **options)
    first = 5 + np.random.default_rng(5).normal(size=n)[data["unit"]]
    again = (data["unit"] % 5 == 0) & (data["year"] == 2006) & (data["start"] > 0)
    return data.assign(first=first, level=first + data["now"] + again, again=again)


def answers(found):
    each = [found, found.partial_effects(), found.average_effect(), found.event_study(2.5)]
    each += [found.event_study(), found.event_study(slope=True)]
    return pd.concat([one.tidy()[["estimate", "std.error"]] for one in each])


DESIGNS = {
    "nobody untreated": (rollout(120, starts=(2004,)), "y ~ dose | x", {}),
    "matched": (exposed(150, (2003, 2005, 0)), "y ~ dose | x", {"match_dose": True}),
    "anticipated": (rollout(150, starts=(2004, 2005, 0)), "y ~ dose", {"anticipation": 1}),
    "steps": (stepping(), "y ~ level", {"first_change": True, "start": None}),
}


@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
@pytest.mark.parametrize("design", DESIGNS)
def test_no_function_of_the_period_or_of_the_unit_changes_an_estimate(design):
    data, formula, options = DESIGNS[design]
    data, rng = high_doses_leave(data).sample(frac=0.95, random_state=0), np.random.default_rng(0)
    added = 9 * rng.normal(size=6)[data["year"] - 2001] + 9 * rng.normal(size=150)[data["unit"]]
    usual, other = (
        fit(data.assign(y=y), formula, weights="w", folds=2, **options)
        for y in (data["y"], data["y"] + added)
    )
    assert_allclose(answers(other), answers(usual), rtol=1e-5, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The test of additivity")
@pytest.mark.parametrize("starts", [(2003,), (2003, 2003, 0)])
@pytest.mark.slow
def test_doses_are_compared_over_the_same_periods(starts):
    data = high_doses_leave(rollout(600, starts, noise=0.1))
    after = data[data["now"] > 0]
    growth = (after["effect"] / after["dose"]).groupby(after["unit"]).mean().mean()
    found = fit(data, method="additive")
    # Without the periods seen, high doses lose their late effects, and it is 0.15 or more too low.
    assert found.average_effect().params.item() == pytest.approx(growth, abs=0.06)
    assert "compared given the periods seen" in words(found)


def test_matched_arms_are_a_triple_difference_of_means():
    data = exposed(300, shock=lambda dose: dose.round() ** 2)
    data = data.assign(dose=data["dose"].round()).query("2003 <= year <= 2004")
    found = fit(data, grid=None, match_dose=True, small_sample=False, **LINEAR)
    units = data.groupby("unit").agg(
        start=("start", "first"), dose=("dose", "first"), change=("y", lambda y: y.diff().iloc[1])
    )
    cells = units.groupby(["start", "dose"])["change"]
    means, variances = cells.mean(), cells.var(ddof=0) / cells.size()
    assert_allclose(found.params, means[2004] - means[0])
    assert_allclose(found.bse, np.sqrt(variances[2004] + variances[0]), rtol=0.03)

    own = units[units["start"] > 0]
    left, centred = own["change"] - own["dose"].map(means[0]), own["dose"] - own["dose"].mean()
    shares = centred / (centred @ centred)
    errors = left - left.mean() - (shares @ left) * centred
    variance = shares**2 @ errors**2 + shares.groupby(own["dose"]).sum() ** 2 @ variances[0]
    for slope in (found.average_effect(), found.least_squares(), found.event_study(slope=True)):
        assert slope.params.item() == pytest.approx(shares @ left)
        assert slope.bse.item() == pytest.approx(np.sqrt(variance), rel=0.02)


@pytest.mark.parametrize("method", ["dml", "additive"])
@pytest.mark.slow
def test_every_matched_estimate_has_the_controls_error(method):
    data = exposed(300, noise=0.01)
    noise = np.random.default_rng(1).normal(size=len(data)) * (data["start"] == 0)
    data["y"] += noise - data["effect"]  # so that all the error is the controls'
    found = fit(data, match_dose=True, method=method, bandwidth=0.5, **LINEAR)
    slopes = found.partial_effects()
    each = [found.contrast(), slopes, slopes.conventional, found.smoothed().contrast()]
    for estimates in (*each, found.average_effect(), found.event_study(2.5)):
        assert z(estimates, 0) < 3
        assert estimates.bse.min() > 0.03


def test_a_bent_shock_is_caught_and_then_taken_out():
    data = exposed(400, shock=lambda dose: (dose - 2) ** 2)  # a line would miss it
    with pytest.warns(DMLWarning, match="follow their own dose .* Pass match_dose=True"):
        plain = fit(data)
    for estimates in (plain, plain.overall(), plain.average_effect(), plain.event_study(2)):
        assert not estimates.tidy()["reliable"].any()
    found = fit(data, match_dose=True, weights="w", cluster="state")
    assert z(found, 1.5 * np.array(GRID)) < 3 < z(plain.partial_effects(), 1.5)
    assert z(found.partial_effects(), 1.5) < 3
    assert found.tidy()["reliable"].all()
    assert "do not follow their own dose: p = " in words(fit(exposed()))


@pytest.mark.slow
def test_later_cohorts_are_tested_and_matched_too():
    data = rollout(300)
    data["y"] += data["dose"] * (data["year"] >= 2003)
    assert "each unit's first treated period as start" in told(data, "y ~ now", start=None)[1]
    found, message = told(data, match_dose=True)
    assert "Dropped 100 units" in message
    assert z(found.average_effect(), 1.25) < 3


@pytest.mark.slow
def test_doses_that_no_control_has_are_not_reliable():
    data = exposed(400)
    found, message = told(data.query("start > 0 or dose < 2.1"), match_dose=True)
    assert "the effects at dose=2.5, and the overall and the average effect" in message
    assert list(found.tidy()["reliable"]) == [True, True, False]
    assert not found.average_effect().tidy()["reliable"].any()


def test_anticipation_is_an_earlier_start_with_the_same_event_times():
    data = rollout(150, starts=(2004, 2006, 2007, 0))  # the last reacts in the data's last year
    data["y"] += 5 * (data["year"] == data["start"] - 1)
    found = fit(data, anticipation=1)
    earlier = told(data.assign(start=(data["start"] - 1).clip(0)))[0].event_study().tidy()
    study = found.event_study().tidy().set_index("event")
    assert_allclose(study.loc[[0, 1, 2], "estimate"], earlier["estimate"][-3:])
    assert study.loc[-1, "estimate"] == pytest.approx(5, abs=0.2)
    assert -2 not in study.index
    assert found.test_pretrends().pvalue > 0.001
    assert "event=-2 0 (base)" in words(found.event_study().summary())


@pytest.mark.slow
def test_anticipation_counts_waves():
    data = rollout(120, starts=(2004, 0))
    sparse = data.assign(year=5 * data["year"], start=5 * data["start"])
    assert_allclose(fit(sparse, anticipation=2).params, fit(data, anticipation=2).params)


def test_a_first_change_is_its_step_with_the_first_level_as_a_covariate():
    data = stepping()
    data["y"] += 0.3 * data["first"] * data["year"] + 50 * data["again"]
    found = fit(data, "y ~ level", start=None, first_change=True, **LINEAR)
    by_hand = fit(data[~data["again"]], "y ~ dose | first", **LINEAR)
    assert_allclose(answers(found), answers(by_hand), rtol=1e-6)
    assert f"{data['again'].sum()} from a second change of level on" in words(found)


def test_steps_down_count_with_their_sign_reversed():
    data = rollout(90, starts=(2004, 0)).query("2003 <= year <= 2004")
    signs = np.where(data["unit"] % 3, 1, -1)
    data = data.assign(level=9 + signs * data["now"], y=data["y"] + (signs - 1) * data["effect"])
    found = told(data, "y ~ level", start=None, first_change=True, small_sample=False, grid=None)[0]
    change, step = (data.groupby("unit")[name].diff().dropna() for name in ("y", "level"))
    theirs, signs = change[step == 0], np.sign(step[step != 0])
    left = signs * (change[step != 0] - theirs.mean())
    variance = left.var(ddof=0) / len(left) + signs.mean() ** 2 * theirs.var(ddof=0) / len(theirs)
    for estimates in (found.overall(), found.event_study()):
        assert estimates.params.item() == pytest.approx(left.mean())
        assert estimates.bse.item() == pytest.approx(np.sqrt(variance))
    assert z(found.average_effect(), 1) < 3


@pytest.mark.slow
def test_steps_that_differ_by_their_levels_rounding_are_one_arm():
    data = stepping()
    level = (100 * data["first"]).round(2) + 0.1 * data["now"].round()
    found = told(
        data.assign(level=level.astype("float32")),
        "y ~ level",
        **{"start": None, "first_change": True, "grid": None} | LINEAR,
    )[0]
    assert_allclose(found.grid["level"], [0.1, 0.2, 0.3], rtol=1e-3)


@pytest.mark.parametrize("bare", [range(5), [0]], ids=["five", "the one without a dummy"])
@pytest.mark.slow
def test_regions_without_controls_leave_no_level_reliable(bare):
    data = rollout(400, starts=(2004, 0))
    region = data["unit"] % (25 if len(bare) > 1 else 10)
    data = data.assign(region=region)[(data["start"] > 0) | ~region.isin(bare)]
    found, message = told(data, "y ~ dose | C(region)", **LINEAR)
    assert "with no control that resembles them" in message
    assert not found.overall().tidy()["reliable"].any()
    assert found.average_effect().tidy()["reliable"].all()


def test_five_states_with_a_dose_each_give_no_reliable_slope():
    data = rollout(200, starts=(2004, 0))
    data["state"] = np.where(data["start"] > 0, data["unit"] % 5, 5 + data["unit"] % 20)
    data["dose"] = (data["start"] > 0) * (1 + data["state"] / 2)
    found, message = told(data, cluster="state", grid=None)
    assert "Only 5 doses were set apart" in message
    for slope in (found.average_effect(), found.least_squares(), found.event_study(slope=True)):
        assert not slope.tidy()["reliable"].any()
    assert found.overall().tidy()["reliable"].all()


@pytest.mark.slow
def test_the_outcome_model_is_never_worse_than_none():
    data, rng = rollout(21, starts=(2004,), noise=3), np.random.default_rng(0)
    data = data.assign(**{name: rng.normal(size=21)[data["unit"]] for name in "abcde"})
    own, users = (
        told(data, "y ~ dose | x + a + b + c + d + e", learner=learner)[0].glance()["outcome_r2"]
        for learner in ("auto", "linear")
    )
    assert users.item() < -0.1 < -1e-9 < own.item()


def test_units_outside_a_subpopulation_stay_in_their_strata():
    data = rollout(120, starts=(2004, 0)).assign(layer=lambda d: d["unit"] % 3)
    data["y"] += 3 * data["layer"] * (data["now"] > 0)
    inside = data["unit"] < 60
    none, tiny = (
        told(
            data, weights=data["w"] * np.where(inside, 1, rest), strata="layer", small_sample=False
        )
        for rest in (0, 1e-9)
    )
    for ask in ("overall", "average_effect"):
        assert_allclose(getattr(none[0], ask)().bse, getattr(tiny[0], ask)().bse, rtol=1e-5)
    assert "360 with a weight of zero (60 whole units)" in words(none[0])


def test_the_new_options_are_saved_described_and_never_pooled_with_others(tmp_path):
    data = exposed(120)
    found, plain = fit(data, match_dose=True, anticipation=1, window=(-3, 1)), fit(data)
    found.save(tmp_path / "fit.json")
    assert str(load(tmp_path / "fit.json")) == str(found)
    for cited in ("Journal of Econometrics 225", "Zhao, J. (2020)", "NBER", "2 periods before"):
        assert cited in found.describe_methods()
    assert "Matched on the dose" in words(compare([found, plain]).as_text())
    with pytest.raises(ValueError, match="different match_dose"):
        pool([plain, fit(data, match_dose=True)])


@pytest.mark.parametrize("cluster", [None, "state"])
@pytest.mark.slow
def test_medicaids_slope_is_net_of_the_other_states(data_folder, cluster):
    """pyfixest gives -0.386 for the exposure times a dummy for the states of 2014."""
    data = pd.read_csv(data_folder / "medicaid.csv").query("start == 2014 or start != start")
    options = {"formula": "uninsured ~ exposure", "unit": "county", "grid": 16, "cluster": cluster}
    assert "match_dose=True" in told(data, **options)[1]
    slope = fit(data, match_dose=True, **options).average_effect().tidy().iloc[0]
    assert slope["estimate"] == pytest.approx(-0.386, abs=0.06)
    assert slope["reliable"]


@pytest.mark.slow
def test_branching_has_a_reliable_overall_effect(data_folder):
    data = pd.read_csv(data_folder / "branching.csv")
    options = {"unit": "county", "start": None, "grid": None, "cluster": "state"}
    found = told(data, "loan_growth ~ deregulation", first_change=True, weights="weight", **options)
    assert found[0].overall().tidy()["reliable"].all()


def test_the_periods_that_anticipate_a_second_change_are_left_out():
    data = stepping(90, starts=(2003, 0))
    early = data.groupby("unit")["again"].transform("any") & (data["year"] >= 2005)
    data["y"] += 50 * early
    options = {"start": None, "first_change": True, "anticipation": 1} | LINEAR
    found, by_hand = (told(each, "y ~ level", **options)[0] for each in (data, data[~early]))
    assert_allclose(answers(found), answers(by_hand))
    assert f"{early.sum()} from a second change of level on, or that may" in words(found)


@pytest.mark.parametrize("first_change", [False, True])
def test_a_start_that_falls_in_a_gap_gives_no_base_and_no_control_that_reacts(first_change):
    data = rollout(120, starts=(2004, 2005, 0), noise=1e-3)
    data["y"] += 5 * ((data["start"] > 0) & (data["year"] >= data["start"] - 1)) - data["effect"]
    gap = (data["unit"] % 3 == 0) & (data["year"] == data["start"])
    found, message = told(
        data[~gap], "y ~ now", start=None, anticipation=1, first_change=first_change
    )
    study = found.event_study().tidy()
    assert_allclose(study["estimate"], 5 * (study["event"] >= -1), atol=0.01)
    assert f"leave out {gap.sum()} units" in message
    assert "whose start falls in a gap" in words(found)


@pytest.mark.parametrize("sign", [1, -1])
def test_labels_say_when_changes_are_signed(sign):
    data = rollout(60, starts=(2004, 0)).assign(level=lambda d: 9 + sign * d["now"])
    found = told(data, "y ~ level", start=None, first_change=True, grid=2 * sign)[0]
    label = found.event_study().plot(ax=Figure().subplots()).get_ylabel()
    for text in (words(found).split(" changes y by")[0], words(label)):
        assert ("each change signed as a step up" in text) == (sign < 0)
    assert found.plot(ax=Figure().subplots()).get_xlabel() == "First change in level"


@pytest.mark.parametrize("heap", [0, 0.8])
def test_a_matched_shock_may_bend_over_a_dozen_doses(heap):
    data, rng = rollout(400, (2004, 0), noise=0.1), np.random.default_rng(0)
    is_heaped = (data["start"] == 0) & (rng.random(400) < heap)[data["unit"]]
    data["dose"] = np.where(is_heaped, 1, rng.integers(1, 13, 400)[data["unit"]])
    data["y"] += ((data["dose"] - 6.5) / 3.5) ** 2 * (data["year"] >= 2004) - data["effect"]
    found = told(data, match_dose=True, grid=[2, 6, 11], **LINEAR)[0]
    assert_allclose(found.params, 0, atol=0.15)  # a line leaves 0.7 or more
    assert found.tidy()["reliable"].all()


def is_any_reliable(found):
    each = [found, found.partial_effects(), found.overall(), found.average_effect()]
    each += [found.event_study(), found.event_study(slope=True), found.event_study(2)]
    return any(one.tidy()["reliable"].any() for one in each)


@pytest.mark.parametrize("cluster", [None, "state"])
def test_too_few_controls_for_a_bend_leave_nothing_reliable(cluster):
    data = exposed(120)
    if cluster:  # sixty controls, in fifteen states with a dose each
        data["state"] = data["unit"].where(data["start"] > 0, 200 + data["unit"] % 15)
        data["dose"] = data["dose"].where(data["start"] > 0, 1 + data["unit"] % 15 / 7)
    else:
        data = data.query("start > 0 or unit < 30")
    found, message = told(data, match_dose=True, cluster=cluster, **LINEAR)
    assert "too few controls for match_dose=True to learn how their changes bend" in message
    assert not is_any_reliable(found)


def test_covariates_that_the_controls_cannot_bear_leave_no_match_reliable():
    data = exposed(90)
    data["region"] = data.groupby("start")["unit"].rank(method="dense") % 35
    found, message = told(data, "y ~ dose | C(region)", match_dose=True, **LINEAR)
    assert "too many columns (34) for match_dose=True" in message
    assert not is_any_reliable(found)


def test_controls_whose_exposure_is_zero_are_tested_too():
    data = exposed(120)
    data["dose"] = data["dose"].mask((data["start"] == 0) & (data["unit"] % 2 == 0), 0)
    assert "follow their own dose" not in told(data)[1]
    data["y"] += (data["dose"] > 0) * (data["year"] >= 2004)
    assert "follow their own dose" in told(data)[1]


@pytest.mark.parametrize("path", [{2004: 1, 2006: -1}, {2003: 1}], ids=["reversed", "anticipated"])
def test_a_shock_that_the_overall_effect_misses_is_caught(path):
    data = exposed(120)
    data["y"] += data["dose"] * data["year"].map(path).fillna(0)
    found, message = told(data, anticipation=1)
    assert "follow their own dose" in message
    assert not found.event_study(slope=True).tidy()["reliable"].any()


def test_the_test_of_exposure_always_corrects_for_small_samples():
    fits = (told(exposed(50), small_sample=each)[0] for each in (True, False))
    corrected, plain = (words(each).split("their own dose: p = ")[1][:5] for each in fits)
    assert corrected == plain != "1.000"


def test_controls_that_step_later_are_tested_on_that_step():
    data = rollout(150, starts=(2003, 2006))
    data["y"] += data["dose"] * (data["year"] >= 2003)
    plain, steps = (
        told(data.assign(now=base + data["now"]), "y ~ now", start=None, first_change=bool(base))
        for base in (0, 5)
    )
    assert exposure_p_value(steps[0]._view.findings) == pytest.approx(
        exposure_p_value(plain[0]._view.findings), rel=1e-4, abs=0
    )
    assert "follow their own later step in now (p < 0.001)" in steps[1]
    assert "in place of first_change" in steps[1]
    assert not steps[0].overall().tidy()["reliable"].any()


@pytest.mark.parametrize("n_states", [5, 30])
def test_the_test_of_exposure_says_when_it_has_little_power(n_states):
    data = exposed(240)
    data["state"] = np.where(data["start"] > 0, 99 + data["state"], data["unit"] % n_states)
    summary = words(told(data, cluster="state")[0])
    assert "do not follow their own dose" in summary
    assert ("has little power" in summary) == (n_states == 5)


def test_units_whose_earlier_step_cannot_be_seen_are_named():
    data, options = rollout(90, starts=(2002, 2005, 0)), {"start": None, "first_change": True}
    unseen = (data["unit"] < 20) & (data["year"] < 2003)
    n_never = data[unseen & (data["start"] != 2005)]["unit"].nunique()
    found, message = told(data[~unseen], "y ~ now", **options)
    for text in (message, words(found)):
        assert "after the first period in 20 units (unit=0, 1, 2, 3, 4, ...)" in text
        assert f"{n_never} of them as never treated. That assumes" in text
    with_doses = data.assign(y=data["y"].mask(unseen))
    assert "cannot be seen" not in told(with_doses, "y ~ now", **options)[1]


@pytest.mark.parametrize("first_change", [False, True])
def test_a_dose_that_is_set_by_state_asks_for_that_cluster(first_change):
    data = rollout(180, starts=(2004, 0))
    dose = np.random.default_rng(0).uniform(1, 3, 30)[data["state"]]
    data = data.assign(now=dose * (data["now"] > 0), lists=[[]] * len(data))
    data = data.sample(frac=1, random_state=0)
    options = {"formula": "y ~ now", "start": None, "first_change": first_change}
    for cluster in (None, "unit"):
        assert re.search(
            r"groups of state.*cluster=.state", told(data, cluster=cluster, **options)[1]
        )
    assert "is constant within" not in told(data, cluster="state", **options)[1]


def arms(starts, doses):
    data = rollout(150, starts)
    dose = np.array(doses)[data["unit"] // 7 % len(doses)] * (data["start"] > 0)
    return data.assign(dose=dose, y=data["y"] + (dose - data["dose"]) * (data["now"] > 0))


@pytest.mark.parametrize(
    ("starts", "doses", "last"),
    [((2003, 0), (1, 2), 2), ((2003, 2005, 0), (1, 2), 0), ((2003, 0), (1, 1.5, 2), 2)],
)
def test_an_arm_that_lacks_the_last_wave_marks_the_curve_and_spares_the_events(starts, doses, last):
    whole = arms(starts, doses)
    data = whole[(whole["dose"] < 2) | (whole["year"] < 2006)]
    found, message = told(data, grid=None)
    assert f"window=({2001 - max(starts)}, {last})" in message
    assert "periods seen" not in words(found)
    assert message.startswith("The periods that a treated unit is seen in")
    for estimates in (found, found.average_effect()):
        assert not estimates.tidy()["reliable"].any()
    assert found.overall().tidy()["reliable"].all()
    ours, theirs = (f.event_study(slope=True) for f in (found, told(whole, grid=None)[0]))
    assert ours.params["event=0"] == pytest.approx(theirs.params["event=0"])
    narrow, message = told(data, grid=None, window=(-2, last))
    assert "window" not in message
    assert narrow.tidy()["reliable"].all()


def test_an_event_slope_does_not_depend_on_who_leaves_later():
    whole = rollout(150, starts=(2003, 0))
    data = whole[(whole["dose"] < 2) | (whole["year"] < 2006)]
    base, first = (whole[whole["year"] == year].set_index("unit") for year in (2002, 2003))
    treated = base["start"] > 0
    terms = base.loc[treated, ["dose", "x"]].assign(one=1)
    plain = np.linalg.lstsq(terms, (first["y"] - base["y"])[treated], rcond=None)[0][0]
    found = told(data, "y ~ dose | x", **LINEAR)[0].event_study(slope=True)
    assert found.params["event=0"] == pytest.approx(plain)
