"""Reading a long panel: its clock, its starts, its covariates, and what is refused."""

import re
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from rollouts import GRID, fit, rollout, told
from sklearn.linear_model import LogisticRegression

from dmlcont import DataError, DMLWarning, dml, dml_did

DATA = rollout(120)
NEVER, STEP, FIRST = DATA["start"] == 0, DATA["year"] - 2001, DATA["start"] - 2001
TREATED = DATA.loc[~NEVER, "unit"].iloc[0]
OF_ONE = DATA["unit"] == TREATED


@pytest.fixture(scope="module")
def expected():
    return fit(DATA).event_study().tidy()


def on_clock(*periods):
    times = pd.Series(periods)
    start = times.take(FIRST.clip(0)).reset_index(drop=True).mask(NEVER)
    return DATA.assign(year=times.take(STEP).to_numpy(), start=start)


SEASONS = pd.CategoricalDtype(["spring", "summer", "fall", "winter", "thaw", "bloom"], ordered=True)
FORMS = {
    "a dose that is 0 until it starts": (DATA.assign(dose=DATA["now"]), {"start": None}),
    "that with a start": (DATA.assign(dose=DATA["now"]), {}),
    "a dose that is missing until then": (DATA.assign(dose=DATA["now"].replace(0, np.nan)), {}),
    "never as missing": (
        DATA.assign(start=DATA["start"].mask(NEVER), dose=DATA["dose"] + NEVER),
        {},
    ),
    "never as late": (
        DATA.assign(start=DATA["start"].mask(NEVER, 9999), dose=DATA["dose"] + NEVER),
        {},
    ),
    "never as no dose": (DATA.assign(start=DATA["start"].mask(NEVER, 2004)), {}),
    "months as dates": (on_clock(*pd.date_range("2019-11-01", periods=6, freq="MS")), {}),
    "quarters' ends": (on_clock(*pd.period_range("2019Q3", periods=6, freq="Q").end_time), {}),
    "weeks": (on_clock(*pd.date_range("2019-12-11", periods=6, freq="7D")), {}),
    "yyyymm": (on_clock(201910, 201911, 201912, 202001, 202002, 202003), {}),
    "yyyyq": (on_clock(20193, 20194, 20201, 20202, 20203, 20204), {}),
    "yyyymmdd": (on_clock(20191130, 20191231, 20200131, 20200229, 20200331, 20200430), {}),
    "rounded twelfths": (on_clock(*np.round(2019 + np.arange(6) / 12, 3)), {}),
    "ordered categories": (on_clock(*SEASONS.categories).astype({"year": SEASONS}), {}),
    "years as a factor": (DATA.astype({"year": str}).astype({"year": "category"}), {}),
    "text units": (DATA.assign(unit="u" + DATA["unit"].astype(str)), {}),
    "shuffled": (DATA.sample(frac=1, random_state=0), {}),
    "polars": (pl.DataFrame(DATA.to_dict("list")), {}),
    "clustered by unit": (DATA, {"cluster": "unit"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_panel_gives_the_same_event_study(form, expected):
    data, options = FORMS[form]
    pd.testing.assert_frame_equal(fit(data, **options).event_study().tidy(), expected)


def test_the_data_are_not_changed():
    data = DATA.copy()
    fit(data, "y ~ dose | x", weights="w")
    pd.testing.assert_frame_equal(data, DATA)


def test_one_start_may_be_a_number_or_a_date():
    data = rollout(120, starts=(2004, 0))
    dated = data.assign(year=pd.to_datetime(data["year"].astype(str) + "-12-31"))
    expected = fit(data).params
    assert_allclose(fit(data, start=2004).params, expected)
    assert_allclose(fit(dated, start="2004-07-01").params, expected)
    assert_allclose(fit(data.assign(year=data["year"] - 2004), start=0).params, expected)


def test_a_gap_in_time_moves_the_base_period(expected):
    study = fit(DATA[DATA["year"] != 2004]).event_study()
    assert list(study.grid["event"]) == [-4, -3, -2, 0, 1, 2, 3]
    assert study.params["event=3"] == pytest.approx(expected["estimate"].iloc[-1])


def test_a_window_limits_the_event_times_and_the_overall_effect(expected):
    found = fit(DATA, window=(-2, 0))
    assert_allclose(found.event_study().params, expected.set_index("event")["estimate"][[-2, 0]])
    assert found.overall().params.item() == pytest.approx(found.event_study().params["event=0"])


def test_a_covariate_that_changes_takes_its_value_before_the_start():
    data = rollout(150, starts=(2004, 0), trend=lambda x: x)
    # After the start it holds the outcome itself, or what no model could use.
    later = data["y"].mask(data["year"] == 2006, np.inf)
    found = fit(data.assign(x=data["x"].where(data["year"] == 2003, later)), "y ~ dose | x")
    assert_allclose(found.params, fit(data, "y ~ dose | x").params)
    assert "change over time (x) take their last value" in " ".join(str(found).split())


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (
            DATA.assign(start=DATA["start"].mask(OF_ONE, 2001)),
            {},
            "Dropped {}: treated from the first",
        ),
        (DATA[~OF_ONE | ~DATA["year"].isin([2002, 2004])], {}, "The effects leave out {}"),
        (DATA.assign(dose=DATA["dose"].mask(OF_ONE)), {}, "Dropped {} for lack of a dose"),
        (DATA.assign(x=DATA["x"].mask(OF_ONE)), {}, "Dropped {} for lack of a row with every"),
        (DATA.assign(w=DATA["w"] + OF_ONE * STEP), {"weights": "w"}, "weights vary within {}"),
    ],
)
def test_units_that_are_left_out_or_changed_are_named(data, options, words):
    with pytest.warns(DMLWarning, match=re.escape(words.format(f"1 unit (unit={TREATED})"))):
        found = fit(data, "y ~ dose | x", **options)
    assert found.glance()["n_treated"].item() == 79 + ("weights" in options)


def test_two_untreated_units_are_too_few_to_be_controls():
    data = rollout(120, starts=(2004,))
    data.loc[data["unit"] < 2, "now"] = 0
    with pytest.warns(DMLWarning, match=r"Dropped 2 units \(unit=0, 1\): never treated"):
        assert fit(data, "y ~ now", start=None).glance()["controls"].item() == "none"


def test_a_start_of_zero_beside_negative_times_is_doubted():
    data = DATA.assign(year=DATA["year"] - 2003, start=(DATA["start"] - 2003).mask(NEVER))
    assert re.search("start is 0 in 40 units .* which means never treated", told(data)[1])


LAST = OF_ONE & (DATA["year"] == 2006)
REFUSED = {
    "two or more rows for one year in {}": (pd.concat([DATA, DATA[LAST]]), {}),
    "changes after its start in {}": (DATA.assign(dose=DATA["dose"] + LAST), {}),
    "changes after its start in {}, as between": (
        DATA.assign(dose=DATA["now"] * ~LAST),
        {"start": None},
    ),
    "changes before its start": (DATA.assign(dose=DATA["now"] + (STEP == 0) * OF_ONE), {}),
    "The start (start) varies within {}": (DATA.assign(start=DATA["start"] + LAST), {}),
    "cluster varies within {}": (DATA.assign(state=DATA["state"] + LAST), {"cluster": "state"}),
    "no period before any start: the dose is there from the first year in 80": (
        DATA,
        {"start": None},
    ),
    "There is no period before any start": (DATA, {"start": 2001}),
    "No unit is treated": (DATA, {"start": 2030}),
    "For repeated cross-sections": (DATA.assign(unit=np.arange(len(DATA))), {}),
    "holds '2003.5', which is not a period": (DATA, {"start": 2003.5}),
    "no column begin": (DATA, {"start": "begin"}),
    "which have no order": (DATA.assign(year="y" + DATA["year"].astype(str)), {}),
    "Every treated unit has dose=1": (DATA.assign(dose=1.0 * ~NEVER), {}),
    "Only 6 treated units": (
        DATA[NEVER | DATA["unit"].isin(DATA.loc[~NEVER, "unit"].unique()[:6])],
        {},
    ),
    "controls='not_yet'": (DATA[~NEVER], {"controls": "never"}),
    "treated units are in one cluster": (
        DATA.assign(state=DATA["state"].where(NEVER, 99)),
        {"cluster": "state"},
    ),
    "takes no fixed effects": (DATA, {"formula": "y ~ dose | x | state"}),
    "no joint dose": (DATA, {"formula": "y ~ dose + x"}),
    "year is the time": (DATA, {"formula": "y ~ dose | x + C(year)"}),
    "no row with every covariate": (
        DATA.assign(x=DATA["x"].mask(OF_ONE)),
        {"formula": "y ~ dose | x", "missing": "raise"},
    ),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_bad_panel_is_refused(words):
    data, options = REFUSED[words]
    with pytest.raises(DataError, match=re.escape(words.format(f"1 unit (unit={TREATED})"))):
        fit(data, **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"window": (1, 3)}, "with 0 between them"),
        ({"controls": "all"}, "controls must be one of"),
        ({"method": "ipw"}, "method must be one of 'auto', 'dml', 'additive'"),
        ({"learner": LogisticRegression()}, "models changes in the outcome"),
    ],
)
def test_a_bad_option_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        fit(DATA, **options)


def test_too_many_event_times_are_refused():
    unit, day = np.divmod(np.arange(20 * 600), 600)
    data = {"unit": unit, "year": day, "dose": unit / 7, "y": np.sin(unit * day)}
    with pytest.raises(DataError, match=r"600 event times.*window=\(-12, 12\)"):
        fit(data, start=300)


@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
def test_a_moving_dose_gets_a_call_that_runs():
    data = DATA.assign(dose=DATA["now"] * (1 + STEP))
    with pytest.raises(DataError) as caught:
        fit(data)
    found = eval(re.search(r"dml\(.*\)", str(caught.value))[0], {"dml": dml, "data": data})
    assert found.glance()["fixed_effects"].item() == "unit, year"


@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
@pytest.mark.parametrize("rest", ["x | unit + year", "x + C(year) | unit", "x + C(unit) + C(year)"])
def test_fixed_effects_on_a_rollout_warn_with_a_call_that_runs(rest):
    text = " ".join(str(dml(f"y ~ now | {rest}", DATA, cluster="unit", repeats=1)).split())
    assert "now starts at 2 different times" in text
    assert "still holds" not in text
    names = {"dml_did": partial(dml_did, repeats=1), "data": DATA}
    found = eval(re.search(r"dml_did\(.*?'year'.*?\)", text)[0], names)
    assert found.glance()["formula"].item() == "y ~ now | x"
    assert found.overall().params.item() == pytest.approx(3, abs=0.3)


@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
@pytest.mark.parametrize(
    "data",
    [
        rollout(120, starts=(2004, 0)).sample(frac=0.8, random_state=0),
        DATA.assign(now=DATA["now"] * (1 + STEP)),
        DATA.assign(now=DATA["now"] * (STEP < 5)),
    ],
    ids=["one start", "a dose that moves", "a dose that stops"],
)
def test_other_panels_get_no_such_warning(data):
    assert "dml_did" not in str(dml("y ~ now | 1 | unit + year", data, cluster="unit", grid=GRID))
