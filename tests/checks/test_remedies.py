"""Each remedy is cut out of its message, pasted into the call, and gives what was meant."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_design import assert_same_design, design_of, people

import dmlcont
from dmlcont import DataError, language

N = 300
UNIT, YEAR = np.divmod(np.arange(N), 6)
CLEAN = people(N).assign(unit=UNIT, year=2000 + YEAR, z=np.sin(np.arange(N)))
AGE, DAYS = CLEAN["age"], pd.to_timedelta(CLEAN["age"], "D")


def message(formula, data=CLEAN, **roles):
    try:
        return " ".join(map(str, design_of(formula, data, **roles).notes))
    except DataError as error:
        return str(error)


def cut(pattern, text):
    found = re.search(pattern, text)
    assert found, text
    return found[1]


def quiet(formula, data=CLEAN, **roles):
    design = design_of(formula, data, **roles)
    assert design.notes == ()
    return design


def assert_means(found, formula, data=CLEAN, **roles):
    expected = design_of(formula, data, **roles)
    assert_same_design(found, expected)
    assert_array_equal(found.instruments, expected.instruments)
    assert (found.effects is None) == (expected.effects is None)
    if found.effects:
        assert_allclose(found.effects.sweep(found.dose), expected.effects.sweep(found.dose))


SPACED = CLEAN.assign(**{"firm id": UNIT, "gross pay": np.exp(CLEAN["y"])})
REST = "x + age + kids + female + z"
FORMULAS = {
    "y ~ t + x + age | unit + year": "y ~ t | x + age | unit + year",
    "y ~ t + female | unit^female": "y ~ t | female | unit:female",
    "y ~ t + x + age + kids + z | unit": "y ~ t | x + age + kids + z | unit",
    "y ~ t + log(age):x | unit": "y ~ t | log(age):x | unit",
    "y ~ t + x | unit[year] + year": "y ~ t | x | unit[year] + year",
    "y ~ t | unit[year] + year": "y ~ t | 1 | unit[year] + year",
    "y ~ t | x + unit[year] | year": "y ~ t | x | unit[year] + year",
    "y ~ t | unit + year": "y ~ t | 1 | unit + year",
    "y ~ I(t) | (x + `firm id`) + age | year": "y ~ t | x + age | unit + year",
    "y ~ t | . - `firm id` - `gross pay` - region": f"y ~ t | {REST} | unit + year",
    "y ~ t | x + `firm id`:year | year": "y ~ t | x | unit[year] + year",
    "y ~ t | x + `gross pay` | unit": "y ~ t | x | unit",
    "y ~ t | . - `firm id` - region | unit + year": f"y ~ t | {REST} | unit + year",
    "y ~ t | x + (1 | unit)": "y ~ t | x | unit",
    "y ~ t | x | unit * year": "y ~ t | x | unit + year",
    "y ~ t | x + age^year": "y ~ t | x | kids:year",
}


@pytest.mark.parametrize("written", FORMULAS)
def test_a_formula_that_is_shown(written):
    shown = cut(r".*'(y ~ [^']*)'", message(written, SPACED))
    if "(1 |" in written or "age^" in written:  # these examples have names of their own
        shown = shown.replace("group", "unit").replace("state", "kids")
    found = design_of(shown, SPACED, cluster="unit")
    assert all(note.problem.startswith("Dropped") for note in found.notes)
    assert_means(found, FORMULAS[written], SPACED)


def test_an_identifier_at_whose_level_the_dose_is_set():
    data = CLEAN.assign(t=np.sin(UNIT))
    shown = cut(r"'(y ~ [^']*)'", message("y ~ t | x + unit", data, cluster="unit"))
    assert_means(quiet(shown, data, cluster="unit"), "y ~ t | x", data)


def test_in_r_a_formula_has_no_quotes_and_its_terms_are_calls_again():
    with language.speaking_r():
        text = message("y ~ t | `log(x)` + unit", CLEAN.assign(**{"log(x)": CLEAN["x"]}))
    assert "write y ~ t | log(x) | unit." in text


def column(values):
    return CLEAN.assign(**{"my v": values})


V = "`my v`"
AFTER = r"(?:[Ww]rite|as in) "
# The formula with a gap, what first fills it, the column, where the remedy is, and what is meant.
TERMS = [
    ("y ~ t | {}", V, AGE.astype(str), rf"{AFTER}(C\(.*\))", "C(age)"),
    ("y ~ t | {}", V, CLEAN["kids"].astype(str), rf"{AFTER}(C\(.*\))", "C(kids)"),
    ("y ~ t | {}", V, [f"2020-01-1{k}" for k in CLEAN["kids"]], rf"{AFTER}(C\(.*\))", "C(kids)"),
    ("y ~ t | {}", V, np.where(CLEAN["female"], "a", "A"), rf"{AFTER}(C\(.*\))", "female"),
    ("y ~ t | {}", f"{V}.str.strip()", AGE.astype(str), rf"{AFTER}(C\(.*\))", "C(age)"),
    ("y ~ t | {} - unit", ".", [f"p{k}" for k in range(N)], r"as in (\. - .*?);", f". - {V}"),
    ("{} ~ t", V, np.where(CLEAN["female"], "yes", "no"), rf"{AFTER}(I\(.*\))", "female"),
    ("{} ~ t", "after - before", 0, rf"{AFTER}(I\(.*\))", "I(y + x - x)"),
    ("y ~ t | {}", f"{V}^2", AGE, rf"{AFTER}(I\(.*?\))", "I(age * age)"),
    ("y ~ t | {}", "unit", 0, r"quantity, write (I\(.*\))", "unit"),
    ("y ~ t | {} | unit", "unit:year", 0, r"meant, write (I\(.*\))", "unit:year"),
    ("y ~ t + x | {}", "year", 0, r"meant, write (C\(.*?\))", "C(year)"),
    ("y ~ t + x | {}", "year", 0, r"or (I\(.*?\))", "year"),
    ("y ~ t | {}", "i(kids, ref=1)", 0, r"write (C\(.*?\));", "C(kids)"),
    ("y ~ t | {}", "i(kids, age)", 0, r"write (C\(\w+\):\w+)", "C(kids):age"),
    ("y ~ t | {}", "ordered(kids)", 0, rf"{AFTER}(factor\(.*?\))", "C(kids)"),
    ("y ~ t | {}", "agee", 0, r"Did you mean (.*)\?", "age"),
    ("y ~ t | {}", "my_v", AGE, r"Did you mean (.*)\?", "age"),
    ("y ~ t | x | {}", "unit[[year]]", 0, r"write (.*)\.", "unit[year]"),
    ("y ~ t | x | {}", "unit[log(year)]", 0, r"as in (unit\[.*\])", "unit[year]"),
]


@pytest.mark.parametrize(("frame", "written", "values", "pattern", "meant"), TERMS)
def test_a_term_that_is_shown(frame, written, values, pattern, meant):
    data = column(values).assign(after=CLEAN["y"] + CLEAN["x"], before=CLEAN["x"])
    if written == ".":
        data = data.drop(columns=["after", "before"])
    shown = cut(pattern, message(frame.format(written), data))
    assert_means(quiet(frame.format(shown), data), frame.format(meant), data)


@pytest.mark.parametrize(
    ("written", "pattern", "mended", "meant"),
    [
        ("log(kids)", r"such as (\w+),", "{}(kids)", "log(kids + 1)"),
        ("cut(kids, c(0, 2, 4))", r"add (.*)$", "cut(kids, c(0, 2, 4), {})", "I(kids > 2)"),
        ("cut(kids, c(0, 2))", r"as to (\S+) and", "cut(kids, c({}, 2, Inf))", "I(kids > 2)"),
        ("I(if (x > 0) 1 else 0)", r"write (\w+)\(", "{}(x > 0, 1, 0)", "I(x > 0)"),
        ("relevel(region, 9)", r"such as ('\w+')", "relevel(region, {})", "region"),
    ],
)
def test_a_function_or_an_option_that_is_named(written, pattern, mended, meant):
    shown = mended.format(cut(pattern, message(f"y ~ t | {written}")))
    assert_means(quiet(f"y ~ t | {shown}"), f"y ~ t | {meant}")


def run(code, data):
    return eval(code, {"data": data, "pandas": pd, "dml": quiet, "dict": dict})


CONVERSION = r"(?:with|use) ((?:pandas\.\w+)?\(?data\[.*?)(?:, and give|, or read|\. |\.$)"
LABELLED = pd.Categorical(AGE.astype(object).where(AGE > 18, "refused"))
DATES = pd.Timestamp("2001-01-01") + DAYS


@pytest.mark.parametrize(
    ("formula", "values", "expected"),
    [
        (f"y ~ t | {V}", AGE.astype(str), AGE),
        (f"y ~ t | log({V})", AGE.astype(str), AGE),
        (f"y ~ {V}", AGE.astype("category"), AGE),
        (f"y ~ t | {V}", AGE.astype(str).where(AGE > 18, "n/a"), AGE.where(AGE > 18)),
        (f"y ~ t | {V}", LABELLED, AGE.where(AGE > 18)),
        (f"{V} ~ t", LABELLED, AGE.where(AGE > 18)),
        (f"y ~ {V}", DAYS, AGE),
        (f"y ~ {V}", DATES, AGE - AGE.min()),
        (f"y ~ t | {V}", DATES.astype(str), DATES),
    ],
)
def test_a_conversion_that_is_shown(formula, values, expected):
    converted = run(cut(CONVERSION, message(formula, column(values))), column(values))
    assert_means(design_of(formula, column(converted)), formula, column(expected))


def test_a_conversion_that_would_lose_numbers_is_not_offered_but_an_option_of_the_reader_is():
    text = column([f"{40 * age:,}" for age in AGE]).to_csv(index=False)
    told = message(f"y ~ t | {V}", pd.read_csv(io.StringIO(text)))
    assert "to_numeric" not in told
    data = pd.read_csv(io.StringIO(text), **{cut(r"(thousands)=", told): ","})
    assert_means(quiet(f"y ~ t | {V}", data), "y ~ t | I(40 * age)")


@pytest.mark.parametrize(
    ("data", "pattern"),
    [
        (CLEAN.set_index("x"), r"Use (data.*)\."),
        (pd.concat([CLEAN, CLEAN[:40]]), r"use (data\S*)\."),
    ],
)
def test_a_frame_that_is_shown(data, pattern):
    mended = run(cut(pattern, message("y ~ t | x", data)), data)
    assert_means(quiet("y ~ t | x", mended), "y ~ t | x")


@pytest.mark.parametrize("lag", ["lag(y)", "L.y", "y.shift(1)"])
def test_a_lag(lag):
    data = CLEAN.sample(frac=1, random_state=0)
    exec(cut(r"(data\[.*)\.$", message(f"y ~ t | {lag}")), {"data": data})
    assert_array_equal(
        data["lagged"].sort_index(), np.where(YEAR > 0, np.roll(CLEAN["y"], 1), np.nan)
    )
    assert design_of("y ~ t | lagged", data).n_dropped == N / 6


@pytest.mark.parametrize(
    ("written", "meant", "instruments"),
    [
        ("y ~ x | t ~ z", "y ~ t | x", "z"),
        ("y ~ 1 | unit[year] | t ~ z + `my v`", "y ~ t | 1 | unit[year]", ["z", "age"]),
        ("y ~ x | t ~ C(kids) + log(`my v`)", "y ~ t | x", ["C(kids)", "log(age)"]),
    ],
)
def test_fixests_instruments(written, meant, instruments):
    found = run(cut(r"(dml\(.*\))\.", message(written, column(AGE))), column(AGE))
    assert_means(found, meant, instruments=instruments)


def test_an_instrument_that_is_text():
    data = column(AGE.astype(str))
    shown = cut(r"write (C\(.*\))", message("y ~ t", data, instruments="my v"))
    assert_means(quiet("y ~ t", data, instruments=shown), "y ~ t", instruments="C(age)")


def test_an_offset():
    told = message("kids ~ t | x + offset(log(age)) | unit")
    found = run(
        f"dml({cut(r'as in (.*), and pass', told)}, data, {cut(r'pass (.*).', told)})", CLEAN
    )
    assert_means(found, "rate ~ t | x | unit", CLEAN.assign(rate=CLEAN["kids"] / AGE), weights=AGE)
    assert "model the rate" in message("kids ~ t | offset(x)")


def test_arguments_that_are_shown():
    data = CLEAN.assign(t=np.sin(UNIT))
    for told in (message("y ~ t", data), message("y ~ t | cluster(unit)", data)):
        found = run(f"dml('y ~ t', data, {cut(r'(cluster=.[a-z]+.)', told)})", data)
        assert_array_equal(found.cluster, UNIT)
    data = data.drop(columns="unit")
    assert "the dose's own column serves" in message("y ~ t", data)
    assert_array_equal(quiet("y ~ t", data, cluster="t").cluster, UNIT)

    data = CLEAN.assign(x=CLEAN["x"].where(YEAR > 0))
    options = run(f"dict({cut(r'pass (.*).', message('y ~ t | x', data, missing='raise'))})", data)
    assert design_of("y ~ t | x", data, **options).n_dropped == N / 6

    weights = AGE[::-1]
    method = cut(r"add (\S+)", message("y ~ t", weights=weights))
    assert_allclose(
        quiet("y ~ t", weights=run(f"data{method}", weights)).weights * AGE.mean(), weights
    )


def test_a_suggested_call_keeps_the_users_other_arguments():
    rng = np.random.default_rng(0)
    unit, year = np.divmod(np.arange(1200), 6)
    data = pd.DataFrame(
        {"unit": unit, "year": year, "state": unit // 5, "y": rng.normal(size=1200)}
    )
    data["t"] = (2 + np.sin(unit)) * (year > 1 + unit % 5)
    weights = 1.0 + unit % 3
    options = {"cluster": "state", "weights": weights, "grid": np.array([2.0]), "random_state": 3}
    with pytest.warns(dmlcont.DMLWarning, match="dml_did") as caught:
        dmlcont.dml("y ~ t | 1 | unit + year", data, **options)
    call = re.search(r"dml_did\(.*\)", " ".join(str(each.message) for each in caught))[0]
    pasted = eval(call, {"dml_did": dmlcont.dml_did, "data": data, "weights": weights})
    meant = dmlcont.dml_did("y ~ t", data, unit="unit", time="year", **options)
    pd.testing.assert_frame_equal(pasted.tidy(), meant.tidy())
