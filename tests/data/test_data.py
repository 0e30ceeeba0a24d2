"""Data in any form gives the result of its clean form, or an error that names the cause."""

import datetime
import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_truth import QUICK
from numpy.testing import assert_allclose, assert_array_equal
from plain_design import assert_same_design, design_of, people
from sklearn.linear_model import LinearRegression

from dmlcont import DataError, DMLWarning, dml

CLEAN = people()
FORMULA = "y ~ t | x + age + I(age^2) + age:kids + region + female"


def with_column(name, values):
    data = CLEAN.copy()
    data[name] = values
    return data


REGIONS = ["west", "unused", "south", "north"]
FORMS = {
    **{
        f"text as {kind}": with_column("region", CLEAN["region"].astype(kind))
        for kind in (object, "string", "string[pyarrow]", pd.ArrowDtype(pa.string()), "category")
    },
    "padded text": with_column("region", CLEAN["region"] + np.where(CLEAN["x"] > 0, " ", "")),
    "unicode forms": with_column(
        "region", CLEAN["region"].mask(CLEAN["x"] > 0, CLEAN["region"].str.replace("t", "\uff54"))
    ),
    "ordered": with_column("region", pd.Categorical(CLEAN["region"], REGIONS, ordered=True)),
    **{
        f"age as {kind}": with_column("age", CLEAN["age"].astype(kind))
        for kind in ("Int64", "Float64", "int8", "uint8", "int32", object, "int64[pyarrow]")
    },
    "decimals": with_column("age", [Decimal(int(age)) for age in CLEAN["age"]]),
    "sparse": with_column("kids", pd.arrays.SparseArray(CLEAN["kids"], fill_value=0)),
    **{
        f"female as {kind}": with_column("female", CLEAN["female"].astype(bool).astype(kind))
        for kind in (bool, "boolean", object, "bool[pyarrow]")
    },
    "duplicated index": CLEAN.set_axis(np.arange(len(CLEAN)) % 7),
    "unsorted index": CLEAN.set_axis(np.arange(len(CLEAN))[::-1]),
    "multi-level index": CLEAN.set_index(["region", "kids"], drop=False),
    "unused duplicate names": pd.concat(
        [CLEAN, CLEAN[["x", "age"]].set_axis(["z"] * 2, axis=1)], axis=1
    ),
    "unused missing values": with_column("unused", np.nan),
    "polars": pl.from_pandas(CLEAN),
    "polars categories": pl.from_pandas(CLEAN).cast({"region": pl.Enum(REGIONS), "age": pl.Int8}),
    "polars decimals": pl.from_pandas(CLEAN).cast({"age": pl.Decimal(5, 1), "female": pl.Boolean}),
    "arrow": pa.Table.from_pandas(CLEAN),
    "dict of lists": CLEAN.to_dict("list"),
    "dict of series": dict(CLEAN.set_axis(np.arange(len(CLEAN)) % 7).items()),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_the_same_data(form):
    assert_same_design(design_of(FORMULA, FORMS[form]), design_of(FORMULA, CLEAN))


def test_the_clean_form_is_what_one_would_write_by_hand():
    age, region = CLEAN["age"], CLEAN["region"]
    expected = [CLEAN["x"], age, age**2, region == "south", region == "west", CLEAN["female"]]
    design = design_of(FORMULA, CLEAN)
    assert_array_equal(design.covariates.T, [*expected, age * CLEAN["kids"]])
    assert design.covariate_names[2:4] == ("I(age^2)", "region[T.south]")


@pytest.mark.parametrize(
    "name",
    ["years of age", "age.years", "âge", "C", "I", "log", "lambda", 3, "1/0", "a~b|c", "_v0_"],
)
def test_names_are_only_names(name):
    data, expected = CLEAN.rename(columns={"age": name}), "y ~ t | I(log(age)) + C(kids) + age"
    formula = expected.replace("age", f"`{name}`")
    assert_same_design(design_of(formula, data), design_of(expected, CLEAN))
    assert_same_design(design_of("y ~ t | .", data), design_of("y ~ t | .", CLEAN))
    if str(name).replace(".", "").isidentifier():
        assert_same_design(design_of(formula.replace("`", ""), data), design_of(expected, CLEAN))


def test_names_and_values_are_never_evaluated(tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    design_of("y ~ t | .", with_column(code, np.where(CLEAN["x"] > 0, code, f"{{{code}}}")))
    assert not list(tmp_path.iterdir())


def test_a_boolean_outcome_is_0_or_1():
    design = design_of("y ~ t", with_column("y", CLEAN["y"] > 0))
    assert_array_equal(design.outcome, np.where(CLEAN["y"] > 0, 1, 0))


DAYS = pd.to_timedelta(CLEAN["age"], unit="D")
TIMES = {
    "duration": DAYS,
    "date": pd.Timestamp(0) + DAYS,
    "zone": (pd.Timestamp(0, tz="UTC") + DAYS).dt.tz_convert("Asia/Tokyo"),
    "objects": [datetime.date(1970, 1, 1) + datetime.timedelta(age) for age in CLEAN["age"]],
    "period": (pd.Timestamp(0) + DAYS).dt.to_period("D"),
    "arrow": (pd.Timestamp(0) + DAYS).astype("timestamp[us][pyarrow]"),
}


@pytest.mark.parametrize("kind", TIMES)
def test_dates_and_durations_are_days(kind):
    data = with_column("age", TIMES[kind])
    assert_allclose(design_of("y ~ t | age", data).covariates[:, 0], CLEAN["age"])
    if kind != "period":
        assert_allclose(
            design_of("y ~ t | age", pl.from_pandas(data)).covariates[:, 0], CLEAN["age"]
        )


def test_constant_and_duplicated_covariates_are_left_out():
    data = CLEAN.assign(
        one=1, word="a", twin=CLEAN["x"], male=1 - CLEAN["female"], same=CLEAN.region
    )
    assert_same_design(design_of("y ~ t | .", data), design_of("y ~ t | .", CLEAN))


@pytest.mark.filterwarnings("ignore:Poor overlap")
@pytest.mark.parametrize("learner", ["auto", "lasso", "series", "kernel", "forest", "boosting"])
def test_a_category_in_one_fold_and_more_covariates_than_rows(learner):
    noise = pd.DataFrame(np.random.default_rng(0).standard_normal((120, 150)))
    data = pd.concat([CLEAN.head(120), noise], axis=1)
    data.loc[0, "region"] = "island"
    fit = dml("y ~ t | .", data, grid=[-0.5, 0.5], learner=learner, folds=2)
    assert np.abs(fit.params - [-0.5, 0.5]).max() < 4 * fit.bse.min() < 3


MISSING = {
    "x": np.nan,
    "region": None,
    "age": pd.NA,
    "kids": -(2**31),
    "y": np.nan,
    "female": None,
}
NULLABLE = CLEAN.astype({"age": "Int64", "kids": "int32", "female": "boolean"})
LIBRARIES = [lambda d: d, pl.from_pandas, pa.Table.from_pandas, lambda d: d.to_dict("list")]


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    holes=st.lists(
        st.tuples(st.integers(0, len(CLEAN) - 1), st.sampled_from([*MISSING])), max_size=9
    ),
    library=st.sampled_from(LIBRARIES),
    text=st.sampled_from([object, "string", "category"]),
)
def test_incomplete_rows_go_before_any_term_is_evaluated(holes, library, text):
    data = NULLABLE.astype({"region": text})
    for row, name in holes:
        data.loc[row, name] = MISSING[name]
    before, rows = data.copy(), sorted({row for row, _ in holes})
    formula = "y ~ t | scale(x) + I(x > 0) + poly(age, 2) + bs(kids, df=3) + region + female"
    design = design_of(formula, library(data))
    assert_same_design(design, design_of(formula, CLEAN.drop(index=rows)))
    assert design.n_dropped == len(rows)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize("library", [pl.DataFrame, pa.table])
def test_nan_is_missing_where_it_is_not_null(library):
    columns = CLEAN.to_dict("list")
    columns["x"][:2] = [float("nan"), None]
    assert design_of("y ~ t | x", library(columns)).n_dropped == 2


def test_dropped_rows_are_reported_with_their_columns():
    data = CLEAN.assign(w=1.0, school=np.arange(len(CLEAN)) % 50 + 0.0)
    for rows, name in [([0, 1, 2], "x"), ([2, 3], "w"), ([4], "school"), ([9], "age")]:
        data.loc[rows, name] = np.nan
    options = QUICK | {"grid": 0, "weights": "w", "cluster": "school"}
    with pytest.warns(
        DMLWarning, match=r"Dropped 5 of 300 rows .* x \(3\), w \(2\), school \(1\)\."
    ):
        fit = dml("y ~ t | . - age", data, **options)
    assert fit.nobs == 295
    assert "Rows dropped: 5 " in " ".join(str(fit.summary()).split())
    with pytest.raises(DataError, match=r"5 of 300 rows have a missing value, in x \(3\)"):
        dml("y ~ t | . - age", data, missing="raise", **options)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        (["North", *CLEAN["region"][1:]], "differ only in spelling, 'North' and 'north'"),
        (["west.", *CLEAN["region"][1:]], "'west' and 'west.'"),
        ([f"2020-0{k + 1}-15" for k in CLEAN["kids"]], "looks like dates.*5 unordered"),
    ],
)
def test_doubtful_categories_get_a_warning_unless_forced(region, message):
    with pytest.warns(DMLWarning, match=message):
        dml("y ~ t | region", with_column("region", region), grid=0, **QUICK)
    assert design_of("y ~ t | C(region)", with_column("region", region)).notes == ()


def test_a_zero_weight_is_a_dropped_row():
    weights = np.where(CLEAN["kids"] == 0, 0, CLEAN["age"])
    data = with_column("x", CLEAN["x"].where(weights > 0))
    design = design_of("y ~ t | scale(x)", data, weights=weights, missing="raise")
    assert_same_design(design, design_of("y ~ t | scale(x)", CLEAN[weights > 0], weights="age"))


def test_options_by_row_take_names_lists_and_any_labels():
    school = np.arange(len(CLEAN)) % 40
    data = CLEAN.assign(w=CLEAN["age"], school=2**60 + school, part=school % 3)
    named = design_of("y ~ t | .", data, weights="w", cluster="school", folds="part")
    lists = {"weights": list(CLEAN["age"]), "cluster": [f"s{k}" for k in school]}
    assert_same_design(named, design_of("y ~ t | .", CLEAN, folds=list(school % 3 + 0.0), **lists))
    assert_array_equal(named.cluster, school)
    assert_array_equal(named.folds, school % 3)


def test_the_users_data_is_unchanged_even_by_functions_that_work_in_place():
    def spoil(column):
        column[:] = column**3
        return column

    def density(t, rows):
        rows["x"] = 0
        return 0.3

    data, weights = CLEAN.copy(), np.linspace(1, 2, len(CLEAN))
    learner = LinearRegression(copy_X=False)
    dml("y ~ t | spoil(x) + age", data, grid=0, learner=learner, density=density, weights=weights)
    pd.testing.assert_frame_equal(data, CLEAN)
    assert_array_equal(weights, np.linspace(1, 2, len(CLEAN)))


def spoilt(name, *values):
    column = CLEAN[name].astype(object)
    column[: len(values)] = values
    return with_column(name, column)


N = len(CLEAN)
BAD_DATA = {
    "data is a ndarray": CLEAN.to_numpy(),
    "Collect it first": pl.from_pandas(CLEAN).lazy(),
    "data has no rows": CLEAN.head(0),
    "y has 300 values and x has 2": {"y": CLEAN["y"], "x": [1, 2]},
    "different indices": {"y": CLEAN["y"], "t": CLEAN["t"][::-1]},
    "2 columns called x": pd.concat([CLEAN, CLEAN["x"]], axis=1),
    "outcome y holds text, such as 'none'": spoilt("y", "none"),
    r"write I\(y == 'yes'\)": with_column("y", np.where(CLEAN["y"] > 0, "yes", "no")),
    "t is the index of data": CLEAN.set_index("t"),
    "dose t holds text, such as '1,5'": spoilt("t", "1,5"),
    "dose t holds categories": with_column("t", CLEAN["age"].astype("category")),
    "dose t holds dates or durations": with_column("t", DAYS),
    r"age is text, but mostly looks like numbers: '\.'.*C\(age\)": spoilt("age", "."),
    "age is text, but mostly looks like numbers: 'n/a'": spoilt("age", "n/a"),
    "age is text, .* '1,018'": with_column("age", [f"1,{age:03}" for age in CLEAN["age"]]),
    "age is text, .* '18,5'": with_column("age", [f"{age},5" for age in CLEAN["age"]]),
    "age is text, .* '-'": spoilt("age", *["-"] * 200),
    r"id has 300 levels in 300 rows.*'p0'.*C\(id\)": with_column("id", [f"p{i}" for i in range(N)]),
    "x holds a list": spoilt("x", [1], [2, 3]),
    "x holds complex": with_column("x", CLEAN["x"] + 1j),
    "outcome y is constant": with_column("y", 2.0),
    "t has only 2 distinct values.*binary": with_column("t", np.arange(N) % 2),
    "x is infinite or undefined in 2 rows": spoilt("x", np.inf, -np.inf),
    "y is infinite": spoilt("y", np.inf),
    "x has values of size 9.0e.307": spoilt("x", 9e307),
    "covariate twin is an exact copy of the dose t": with_column("twin", CLEAN["t"]),
    "covariate twin is an exact copy of the outcome y": with_column("twin", 5 - 60 * CLEAN["y"]),
    r"No row is left.* empty \(300\)": with_column("empty", np.nan),
    "Too few rows for 5 folds: there are 15": CLEAN.head(15),
}


@pytest.mark.parametrize("message", BAD_DATA)
def test_bad_data(message):
    with pytest.raises(DataError, match=message):
        dml("y ~ t | .", BAD_DATA[message])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": "agee"}, "no column agee. Did you mean age"),
        ({"weights": "x"}, r"weights \(x\) are negative in \d+ rows"),
        ({"weights": np.zeros(N)}, "all zero"),
        ({"weights": np.full(N, np.inf)}, "infinite in 300 rows"),
        ({"weights": "region"}, "weight region holds text"),
        ({"weights": [1, 2]}, "weights has 2 values, but data has 300 rows"),
        ({"weights": CLEAN["age"][::-1]}, "another index"),
        ({"cluster": np.ones((N, 2))}, "cluster must have one value for each row"),
        ({"cluster": "region"}, "Too few clusters for 5 folds: there are 3"),
        ({"cluster": "age", "folds": np.arange(N) % 2}, "folds split some clusters"),
        ({"folds": 301}, "Too few rows for 301 folds"),
        ({"folds": np.arange(N) > 5}, "Too few rows for 2 folds"),
        ({"grid": [0, 50]}, "t=50, outside the observed doses"),
        ({"grid": 20}, "one number is a dose, not a count"),
        ({"grid": []}, "at least one dose"),
        ({"grid": [0, np.nan]}, "missing or infinite"),
        ({"grid": "auto"}, "as numbers"),
        ({"grid": {"dose": [0]}}, "must name exactly the treatments, t"),
        ({"grid": range(10**12)}, "limit is 2,000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_arrays_and_grids(options, message):
    with pytest.raises(DataError, match=message):
        dml("y ~ t | x", CLEAN, **options)


@pytest.mark.parametrize(
    "options", [{"missing": "fill"}, {"folds": 2.5}, {"folds": 0}, {"folds": -1}]
)
def test_bad_row_options(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be"):
        dml("y ~ t | x", CLEAN, **options)


def test_the_national_medical_expenditure_survey(data_folder):
    data = pd.read_csv(data_folder / "nmes.csv")
    categories = ["RACE3", "beltuse", "educate", "marital", "SREGION", "POVSTALB"]
    formula = "TOTALEXP ~ packyears | AGESMOKE + LASTAGE + MALE + "
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DMLWarning)
        fit = dml(formula + " + ".join(f"C({c})" for c in categories), data, weights="HSQACCWT")
    mean = np.average(data["TOTALEXP"], weights=data["HSQACCWT"])
    assert fit.params.between(mean / 2, 2 * mean).all()
    assert fit.bse.between(0, mean / 3).all()
