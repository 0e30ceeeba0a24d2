"""Inputs that could pass for something else get the right value or a message; clean ones none."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from plain_design import assert_same_design, design_of, people

from dmlcont import DataError

N = 600
CLEAN = people(N)
GROUP = np.arange(N) % 60


def notes(formula="y ~ t | x", data=CLEAN, **roles):
    return " ".join(map(str, design_of(formula, data, **roles).notes))


def draws(seed=1):
    return np.random.default_rng(seed)


# Labels

IDS = [None, *(10**17 + int(k) for k in GROUP[1:] % 12)]
LISTS = CLEAN.to_dict("list")
LONG_IDS = {
    "polars": pl.DataFrame(LISTS | {"id": IDS}),
    "polars, 128 bits": pl.DataFrame(LISTS).with_columns(id=pl.Series(IDS, dtype=pl.Int128)),
    "arrow": pa.table(LISTS | {"id": IDS}),
    "lists": LISTS | {"id": IDS},
    **{
        f"pandas {kind}": CLEAN.assign(id=pd.Series(IDS, dtype=kind))
        for kind in ("Int64", "UInt64", "int64[pyarrow]", object)
    },
    "decimals": CLEAN.assign(id=[k and Decimal(k) for k in IDS]),
}


@pytest.mark.parametrize("form", LONG_IDS)
def test_long_identifiers_stay_exact_in_every_role(form):
    data, short = LONG_IDS[form], CLEAN.assign(id=GROUP % 12)[1:]
    design = design_of("y ~ t | x | id", data, cluster="id", by="id")
    for codes in (design.cluster, design.effects.codes[0]):
        assert_array_equal(codes, pd.factorize(short["id"])[0])
    assert_array_equal(design.groups.codes, short["id"])
    assert len(design.notes) == 1
    for terms in ("C(id)", "factor(id):x", "I(id %% 100)", "C(id.astype(str))"):
        found, expected = (design_of(f"y ~ t | {terms}", each) for each in (data, short))
        assert_same_design(found, expected)
    assert_same_design(
        design_of("y ~ t | I(id == 100000000000000001)", data),
        design_of("y ~ t | I(id == 1)", short),
    )


@pytest.mark.parametrize("kind", [list, pl.Series, pa.array])
def test_long_identifiers_beside_the_data(kind):
    assert design_of("y ~ t", CLEAN, cluster=kind(IDS)).cluster.max() == 11


def test_integers_of_128_bits_are_numbers():
    data = pl.DataFrame(LISTS).cast({"age": pl.Int128})
    assert_same_design(design_of("y ~ t | log(age)", data), design_of("y ~ t | log(age)", CLEAN))


@pytest.mark.parametrize(("kind", "start"), [("float64", 10**17), ("float32", 10**8)])
def test_identifiers_that_came_as_floats_may_have_merged(kind, start):
    data = CLEAN.assign(id=(start + 3 * GROUP).astype(kind))
    assert "may have merged" in notes(data=data, cluster="id")
    assert "may have merged" in notes("y ~ t | x | id", data)
    assert "may have merged" in notes("y ~ t | C(id)", data)
    assert "may have merged" not in notes("y ~ t | id", data)


@pytest.mark.parametrize("kind", [object, "string", "category"])
@pytest.mark.parametrize("blank", ["", "  ", "\t", "\xa0", "\0"])
def test_blank_labels_are_missing(blank, kind):
    padded = [blank if k < 7 else f"s{k % 10}" + " " * (k % 3) for k in range(N)]
    data = CLEAN.assign(id=pd.Series(padded, dtype=kind))
    for formula, role in [("y ~ t", "cluster"), ("y ~ t", "by"), ("y ~ t", "folds")]:
        assert design_of(formula, data, **{role: "id"}).n_dropped == 7
    assert design_of("y ~ t | x | id", data).effects.counts == (10,)


@pytest.mark.parametrize("code", ["nan", ".", -99, 9999])
def test_a_label_that_means_missing(code):
    labels = [code if k < 5 else type(code)(k) for k in GROUP]
    assert f"cluster is '{code}' in 50 rows" in notes(cluster=labels)


def test_namibia_is_a_country():
    assert not notes(cluster=np.array(["NA", "ZA", "BW", "ZM", "AO", "MZ"])[GROUP % 6])


# Files from other programs


@pytest.fixture(scope="module")
def stata(tmp_path_factory):
    path = tmp_path_factory.mktemp("stata") / "survey.dta"
    data = CLEAN.assign(income=(300 + 60 * CLEAN["x"]).round(), score=np.arange(N) % 7 + 1)
    data = data.assign(school=np.arange(N) % 19).astype({"income": "int32"})
    data.loc[:4, "income"] = 999
    labels = {"income": {999: "refused"}, "score": {1: "low", 7: "high"}, "school": {0: "none"}}
    data.to_stata(path, value_labels=labels)
    return pd.read_stata(path)


@pytest.mark.parametrize(
    "formula", ["y ~ t | income", "y ~ t | log(income)", "income ~ t", "y ~ income"]
)
def test_a_number_with_value_labels(stata, formula):
    for data in (stata, stata[stata["income"] != "refused"]):
        with pytest.raises(DataError, match=r"the label 'refused'.*convert_categoricals=False"):
            design_of(formula, data)


def test_a_short_scale_with_value_labels_may_be_categories(stata):
    assert not notes("y ~ t | score + C(school)", stata)
    assert "18 numbers and the label 'none'" in notes("y ~ t | school", stata)


@pytest.mark.parametrize("odd", ["-", "\uff14\uff12", "years", "1 200", "−3"])
@pytest.mark.parametrize("formula", ["y ~ t | age", "y ~ t | log(age)", "age ~ t", "y ~ age"])
def test_what_is_not_a_number_is_shown_first(formula, odd):
    data = CLEAN.assign(age=[odd, *CLEAN["age"][1:].astype(str)])
    for weights in (None, [None] + [1] * (N - 1)):  # a row of units is often incomplete too
        with pytest.raises(DataError, match=f"(numbers:|such as) '{odd}', '18'"):
            design_of(formula, data, weights=weights)


@pytest.mark.parametrize(
    "form", ["%d.%m.%Y", "%d.%m.%y", "%Y.%m.%d", "%d. %m. %Y %H:%M", "%d%b%Y", "%B %d, %Y"]
)
def test_dates_as_text_are_called_dates(form):
    def dates(days):
        return CLEAN.assign(
            day=(pd.Timestamp("2020-05-04") + pd.to_timedelta(days, "D")).strftime(form)
        )

    assert "looks like dates" in notes("y ~ t | day", dates(GROUP))
    for formula in ("y ~ t | day", "y ~ day"):
        with pytest.raises(DataError, match="looks like dates"):
            design_of(formula, dates(np.arange(N)))


def test_a_title_above_the_header():
    with pytest.raises(DataError, match="skiprows="):
        design_of("pay ~ hours", pd.read_csv(io.StringIO("Report,\npay,hours\n1,2")))


def test_thousands_with_dots_are_not_dates():
    with pytest.raises(DataError, match="looks like numbers"):
        design_of("y ~ t | pay", CLEAN.assign(pay=[f"1.0{age}.200" for age in CLEAN["age"]]))


# Codes for a missing outcome

PAY = np.exp(7 + 0.5 * CLEAN["y"]).round()


@pytest.mark.parametrize(
    ("outcome", "codes", "shown"),
    [
        (CLEAN["y"], [-999] * 6, "-999 in 6 rows"),
        (CLEAN["y"], [9999], "9999 in 1 row."),
        (CLEAN["y"], [-999] * 200, "-999 in 200 rows"),
        (CLEAN["y"], [-99, 998, 999, 999], "-99 or 998 or 999 in 4 rows"),
        (CLEAN["y"].astype("float32"), [999.9] * 2, "999.9 in 2 rows"),
        (CLEAN["y"], [-32768] * 3, "-32768 in 3 rows"),
        (CLEAN["female"], [9] * 4, "9 in 4 rows"),
        (CLEAN["kids"], [98, 99, 99], "98 or 99 in 3 rows"),
        (PAY, [-9, -8, -1] * 4, "-9 or -8 or -1 in 12 rows"),
        (PAY, [999999] * 2, "999999 in 2 rows"),
        (PAY, [9999] * 20, "9999 in 20 rows"),
    ],
)
def test_a_code_in_the_outcome(outcome, codes, shown):
    values = outcome.to_numpy().copy()
    values[: len(codes)] = codes
    assert f"it is {shown}" in notes(data=CLEAN.assign(y=values))


def test_a_code_counts_only_if_it_reaches_the_outcome():
    data = CLEAN.assign(y=[9999] * 5 + list(CLEAN["age"][5:]))
    assert "9999" in notes("log(y) ~ t", data)
    assert "9999" in notes("I(x - y) ~ t", data)
    assert not notes("pmin(y, 80) ~ t", data)


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.lognormal(0, 3, N),
        lambda rng: rng.lognormal(2, 1, N).round(),
        lambda rng: rng.lognormal(4, 1.5, N).round() * (rng.random(N) < 0.2),
        lambda rng: rng.standard_cauchy(N).round(),
        lambda rng: rng.poisson(1.5, N),
        lambda rng: rng.poisson(20, N) - 12,
        lambda rng: rng.integers(-1, 2, N),
        lambda rng: rng.normal(80, 15, N).round().clip(1, 99),
        lambda rng: rng.integers(1, 40, N) * 1000 - 1,
    ],
)
def test_skewed_or_bounded_outcomes_are_clean(draw):
    assert not any(notes(data=CLEAN.assign(y=draw(draws(seed)))) for seed in range(1, 11))


# A dose that is set by group


@pytest.mark.parametrize("digits", [0, 1, 9])
@pytest.mark.parametrize("labels", [GROUP, [f"state {k}" for k in GROUP]], ids=["codes", "text"])
def test_a_dose_set_by_group_names_the_column(labels, digits):
    dose = draws().normal(20, 5, 60).round(digits)[GROUP]
    data = CLEAN.assign(
        t=dose, gdp=draws(2).random(60)[GROUP], town=np.arange(N) % 120, state=labels
    )
    assert "Pass cluster='state'" in notes(data=data)
    assert not notes(data=data, cluster="state")


def test_a_dose_set_by_group_without_a_column_or_by_the_cells_of_fixed_effects():
    assert "only 60 values" in notes(data=CLEAN.assign(t=draws().normal(size=60)[GROUP]))
    data = CLEAN.assign(t=draws().integers(7, 20, 60)[GROUP], state=GROUP // 6, year=GROUP % 6)
    assert "each level of state:year" in notes("y ~ t | x | state + year", data)


@pytest.mark.parametrize(
    "coarsen",
    [
        lambda fine: fine.round(),
        lambda fine: (fine / 5).round(1) * 5,
        lambda fine: np.log(fine.round()),
        lambda fine: fine.round() / 52 * 1.0371,
        lambda fine: np.where(fine < 24, 0, fine),
        lambda fine: np.where(fine % 1 < 0.8, fine // 5 * 5, fine.round(2)),
        lambda fine: fine.round() % 9 / (1 + (fine * 100).round() % 9),
    ],
    ids=["whole", "halves", "logs", "other units", "mostly zero", "heaped", "shares"],
)
def test_a_rounded_dose_is_clean_even_beside_columns_made_from_it(coarsen):
    for seed in range(5):
        dose = coarsen(draws(seed).uniform(5, 35, N).round(6))
        made = {
            "square": (dose - 11.1) ** 2,
            "text": [f"{d} h" for d in dose],
            "part": dose * CLEAN["x"],
        }
        assert not notes(data=CLEAN.assign(t=dose, school=GROUP, **made))


def test_a_dose_that_is_a_rounded_column_is_clean():
    assert not notes(data=CLEAN.assign(t=CLEAN["age"] // 4))


# fixest's order

PANEL = CLEAN.assign(year=2000 + np.arange(N) // 60, g=GROUP, firm=GROUP % 5)


@pytest.mark.parametrize("effects", ["year", "g + year", "firm", "firm:year"])
def test_covariates_before_the_bar_and_effects_after_it(effects):
    assert f"write 'y ~ t | x + age | {effects}'" in notes(f"y ~ t + x + age | {effects}", PANEL)


@pytest.mark.parametrize("rest", ["age", "kids + region", "age + year", "C(year)", "1 | year", "."])
def test_a_joint_dose_with_ordinary_covariates_is_clean(rest):
    assert not notes(f"y ~ t + x | {rest}", PANEL)
