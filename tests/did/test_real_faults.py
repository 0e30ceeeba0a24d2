"""Panels that contradict themselves or lack a part, and the count of what a fit leaves out."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from rollouts import exposed, fit, rollout, told, words

from dmlcont import compare, dml, dml_did

DATA, EXPOSED = rollout(90), exposed(90)
NEVER, FEW = DATA["start"] == 0, DATA["unit"].isin(DATA.query("start == 2003")["unit"].unique()[:4])
LATE_X = DATA.assign(x=DATA["x"].mask(NEVER & (DATA["year"] < 2005)))
POST = 1.0 * (DATA["year"] >= 2005)
WITH_X = {"formula": "y ~ dose | x", "learner": "linear"}
STEPS = {"first_change": True, "start": None}

WARNED = {
    "switches on in 4 units": (DATA.assign(dose=DATA["now"], start=DATA["start"].mask(FEW)), {}),
    "although their start is later": (
        DATA.assign(dose=DATA["now"], start=DATA["start"] + 2 * FEW),
        {},
    ),
    "The dose log(dose) is 0 in 4 units": (
        DATA.assign(dose=(1 + DATA["dose"]).mask(FEW, 1), start=DATA["start"].mask(NEVER)),
        {"formula": "y ~ log(dose)", "grid": 1},
    ),
    "The dose dose is 0 in 4 units": (
        DATA.assign(dose=(DATA["dose"] - 2).mask(FEW, 0)),
        {"grid": 0.5},
    ),
    "start is 0 in 4 units": (
        DATA.assign(year=DATA["year"] - 2001, start=(DATA["start"] - 2001).clip(0).mask(FEW, 0)),
        {},
    ),
    "That leaves no controls for the units that start in year=2005, or for some cohorts' effects "
    "in year=2005, 2006": (LATE_X, WITH_X),
    "The covariate later is the same for all units before a start": (
        DATA.assign(later=DATA["x"] * POST),
        WITH_X | {"formula": "y ~ dose | later"},
    ),
    "Write x itself, which": (
        DATA.assign(later=DATA["x"] * POST),
        WITH_X | {"formula": "y ~ dose | log1p(abs(later))"},
    ),
    "Write x itself": (DATA.assign(post=POST), WITH_X | {"formula": "y ~ dose | x:post"}),
    "treated, or free to react, from the first period seen": (DATA, {"anticipation": 2}),
}


@pytest.mark.parametrize("warning", WARNED)
def test_a_doubtful_panel_is_named(warning):
    data, options = WARNED[warning]
    assert warning in told(data, **options)[1]


def test_a_covariate_beside_its_product_with_post_needs_no_warning():
    assert not told(DATA.assign(post=POST), "y ~ dose | x * post", learner="linear")[1]


REFUSED = {
    r"missing in 30 units \(unit=.* base period year=2002, 2004": (
        LATE_X,
        WITH_X | {"missing": "raise"},
    ),
    r"60 units \(unit=.* lack the outcome .* base period \(year=2002, 2004\)": (
        DATA[DATA["year"] != DATA["start"] - 1],
        {},
    ),
    r"dose is 0 or missing in 45 units \(unit=": (
        rollout(90, starts=(2004, 0)),
        {"match_dose": True},
    ),
    r"no control with a dose near that of 45 units \(unit=": (
        EXPOSED.assign(dose=EXPOSED["dose"] + 9 * (EXPOSED["start"] == 0)),
        {"match_dose": True},
    ),
    r"never treated and can be used.* Dropped 30 units \(unit=.* whose dose is 0": (
        DATA,
        {"match_dose": True, "controls": "never"},
    ),
    "needs one dose for each control": (
        EXPOSED.assign(dose=EXPOSED["dose"] + EXPOSED["year"] * (EXPOSED["start"] == 0)),
        {"match_dose": True},
    ),
    r"no base period for 60 units \(unit=.* anticipation=3": (DATA, {"anticipation": 4}),
    "anticipation must be a whole number": (DATA, {"anticipation": -1}),
    "match_dose must be True or False": (DATA, {"match_dose": "yes"}),
    "match_dose=True needs start": (DATA, {"match_dose": True, "start": None}),
    "first_change=True cannot be combined with start": (DATA, {"first_change": True}),
    "cannot be combined with match_dose": (DATA, STEPS | {"match_dose": True}),
    "dose never changes within a unit": (DATA, STEPS),
    "follows from its first level": (
        DATA.assign(dose=np.where(DATA["now"] > 0, 9, DATA["dose"] + NEVER)),
        STEPS,
    ),
}


@pytest.mark.parametrize("refusal", REFUSED)
def test_a_bad_design_is_refused(refusal):
    data, options = REFUSED[refusal]
    with pytest.raises(ValueError, match=refusal):
        fit(data, **options)


@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
def test_a_dose_that_moves_again_gets_a_first_change_that_runs():
    data = DATA.assign(dose=DATA["now"] * (1 + (DATA["year"] == 2006)))
    with pytest.raises(ValueError, match="changes after its start") as caught:
        fit(data, cluster="state", weights="w")
    call = re.search(r"dml_did\(.*?\)", str(caught.value))[0]
    row = eval(call, {"dml_did": dml_did, "data": data}).glance().iloc[0]
    assert (row["n_clusters"], row["n_treated"]) == (30, 60)
    assert "weights='w'" in call


@pytest.mark.parametrize(
    "times",
    [
        [2001.10, 2001.11, 2001.12, 2002.01, 2002.02, 2002.03],
        np.float32([2001.10, 2001.11, 2001.12, 2002.01, 2002.02, 2002.03]),
        [2001.2, 2001.3, 2001.4, 2002.1, 2002.2, 2002.3],
        [2001.50, 2001.51, 2001.52, 2002.01, 2002.02, 2002.03],
    ],
    ids=["months", "in single precision", "quarters", "weeks"],
)
def test_a_year_with_its_month_after_a_point_is_a_code(times):
    year, start = (np.array(times)[(DATA[name] - 2001).clip(0)] for name in ("year", "start"))
    found = fit(DATA.assign(year=year, start=np.where(NEVER, np.nan, start))).event_study()
    pd.testing.assert_series_equal(found.params, fit(DATA).event_study().params)


@pytest.mark.parametrize(("years_back", "day"), [(1, "10-01"), (0, "03-01"), (0, "01-15")])
def test_a_start_counts_from_the_first_wave_on_or_after_it(years_back, day):
    start = (DATA["start"].clip(2000) - years_back).astype(str) + f"-{day}"
    dated = DATA.assign(
        year=pd.to_datetime(DATA["year"].astype(str) + "-03-01"),
        start=pd.to_datetime(start).mask(NEVER),
    )
    assert_allclose(fit(dated).event_study().params, fit(DATA).event_study().params)


@pytest.mark.parametrize("seed", range(4))
def test_every_unused_row_unit_and_period_is_counted_once(seed):
    rng = np.random.default_rng(seed)
    data = rollout(150, (2001, 2003, 2004, 2006, 2007 * (seed % 2)), seed).sample(
        frac=0.8, random_state=seed
    )
    data["y"] = data["y"].mask(rng.random(len(data)) < 0.05)
    options = {"weights": 1.0 * (data["unit"] > 5), "window": (-2, 1), "anticipation": seed // 2}
    found = told(data, **options)[0]
    sentence = re.search(r"Rows unused: (\d+ [a-z].*?)\. ", words(found).split("Formula:")[1])[1]
    row = found.glance().iloc[0]
    assert sum(int(part.split()[0]) for part in sentence.split("; ")) == len(data) - row["nobs"]
    for noun, count in (("unit", data["unit"].nunique()), ("period", 6)):
        assert (
            sum(map(int, re.findall(rf"(\d+) whole {noun}", sentence))) == count - row[f"n_{noun}s"]
        )


def test_periods_without_controls_are_counted_with_their_reason():
    found = fit(rollout(90, starts=(2003, 2005)))
    assert "180 of treated units in periods that have too few controls (2 whole periods)" in words(
        found
    )


def test_an_event_table_has_its_base_period_and_no_warning_about_doses():
    found, message = told(DATA, grid=[2, 3.1], bandwidth=0.2)
    assert "Few rows near dose=2, 3.1" in message
    assert "Few rows" in words(found.event_study(2).summary())
    assert "Few rows" not in words(found.event_study().summary())
    assert re.search(
        r"event=-2 .* event=-1 0 \(base\) event=0", words(found.event_study().summary())
    )
    assert "event=-1 0 (base) event=0" in words(compare([found.event_study()]).as_text())


@pytest.mark.parametrize(
    ("first", "frequency", "stamped"),
    [
        ("2001", "Y", False),
        ("2001", "Y", True),
        ("2001", pd.offsets.YearEnd(month=6), False),
        ("2001-11", "M", False),
        ("2001-11", "M", True),
        ("2001-11-05", "W", True),
    ],
)
def test_a_start_within_a_span_counts_from_that_span(first, frequency, stamped):
    spans = pd.period_range(first, periods=6, freq=frequency)
    year, start = (spans[(DATA[name] - 2001).clip(0)] for name in ("year", "start"))
    dated = DATA.assign(
        year=year.start_time if stamped else year,
        start=start.end_time.normalize().where(~NEVER),
    )
    assert_allclose(fit(dated).event_study().params, fit(DATA).event_study().params)


def test_two_months_across_a_new_year_are_spans():
    data = rollout(60, (2004, 0)).query("2003 <= year <= 2004")
    dated = data.assign(year=pd.to_datetime(data["year"].map({2003: "2003-12", 2004: "2004-01"})))
    found, usual = told(dated, start="2004-01-15")[0], told(data)[0]
    assert_allclose(found.overall().params, usual.overall().params)


@pytest.mark.parametrize("start", [2002, 2001.7, 2002.1])
def test_a_start_beside_decimal_codes_is_the_first_code_on_or_after_it(start):
    data = rollout(60, (2004, 0))
    year = np.array([2001.2, 2001.3, 2001.4, 2002.1, 2002.2, 2002.3])[data["year"] - 2001]
    coded = data.assign(year=year, start=np.where(data["start"] > 0, start, 9999))
    found, usual = (told(each)[0].event_study().params for each in (coded, data))
    pd.testing.assert_series_equal(found, usual)


@pytest.mark.parametrize(
    ("first", "step", "counts"),
    [
        (2000.5, 1, [0, 1, 2, 3, 7, 8]),
        (2000.1, 1, [0, 1, 2, 3, 7, 8]),
        (2000.25, 0.25, [0, 1, 4, 5, 8, 13]),
    ],
)
def test_fractions_of_a_year_with_gaps_are_no_codes(first, step, counts):
    data, counts = rollout(60, starts=(2003, 0)), np.array(counts)
    times = first + step * counts
    data = data.assign(year=times[data["year"] - 2001], start=times[2] * (data["start"] > 0))
    assert_allclose(fit(data).event_study().grid["event"], np.delete(counts - counts[2], 1))


@pytest.mark.filterwarnings("ignore::dmlcont.DMLWarning")
def test_a_units_own_trend_counts_decimal_codes_in_months():
    months = np.array([2020.10, 2020.11, 2020.12, 2021.01, 2021.02, 2021.03])
    coded, counted = (
        dml("y ~ now | 1 | unit[m]", DATA.assign(m=m), grid=2, repeats=1).least_squares().params
        for m in (months[DATA["year"] - 2001], DATA["year"] - 2001)
    )
    assert_allclose(coded, counted)
