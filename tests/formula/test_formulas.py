"""Formulas mean what R and Stata users expect, or are refused with the cause."""

import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from known_truth import QUICK
from numpy.testing import assert_allclose, assert_array_equal
from plain_design import assert_same_design, design_of, people
from scipy.interpolate import CubicSpline

from dmlcont import DataError, dml
from dmlcont.plan.grid import make_grid

DATA = people()
x, age, kids, female, region = (DATA[name] for name in ("x", "age", "kids", "female", "region"))

TERMS = {
    "I(age^2)": [age**2],
    "I(-age^2 + 1)": [1 - age**2],
    "{age**2}": [age**2],
    "I(age %% 7)": [age % 7],
    "sqrt(age) + log1p(kids)": [np.sqrt(age), np.log(kids + 1)],
    "log(age, 10)": [np.log10(age)],
    "log(age, base=2)": [np.log2(age)],
    "np.exp(x)": [np.exp(x)],
    "poly(x, 2, raw=TRUE)": [x, x**2],
    "scale(age) + center(x)": [(age - age.mean()) / age.std(), x - x.mean()],
    "factor(kids)": [kids == k for k in range(1, 5)],
    "as.factor(kids)": [kids == k for k in range(1, 5)],
    "C(5 * kids, Treatment(reference=10))": [kids == k for k in range(1, 5)],
    "I(x > 0 & female)": [(x > 0) & (female == 1)],
    "I(x > 1 | age < 30 & !female)": [(x > 1) | ((age < 30) & (female == 0))],
    "I((x > 0) + (age > 40))": [(x > 0) * 1 + (age > 40)],
    "I(region %in% c('north', 'west'))": [region != "south"],
    "I(region == 'a~b|c' | region == \"west\")": [region == "west"],
    "ifelse(kids > 0, log(kids), -1)": [np.log(kids.where(kids > 0, 1 / math.e))],
    "pmin(x, 1) + x.clip(lower=0)": [np.minimum(x, 1), np.maximum(x, 0)],
    "region.str.startswith('n')": [region == "north"],
    "Q('age')": [age],
    "x * female": [x, female, x * female],
    "(x + age + kids)^2 - age:kids": [x, age, kids, x * age, x * kids],
    "x + x:region": [x, x * (region == "south"), x * (region == "west")],
    "0 + region": [region == "south", region == "west"],
    "region - 1": [region == "south", region == "west"],
    ". - region - x": [age, kids, female],
    "x +\n  age": [x, age],
    # R's precedence, and its values
    "I(2 * kids %% 3) + I(100 * age %/% 10)": [2 * (kids % 3), 100 * (age // 10)],
    "I(x + kids %in% 1:2)": [x + kids.isin([1, 2])],
    "I(!kids == 2) + I(x * !female)": [kids != 2, x * (1 - female)],
    "I(2^-kids^2)": [0.5 ** (kids**2)],
    "(age > 40):x": [x * (age <= 40), x * (age > 40)],
    "x %in% region": [x * (region == name) for name in ("north", "south", "west")],
    "scale(age, center=1, scale=2)": [(age - 1) / 2],
    "round(0.15 + kids, digits=1)": [np.array([0.1, 1.1, 2.1, 3.1, 4.2])[kids]],
    "as.numeric(factor(10 * kids^2))": [kids + 1],
    "I(factor(kids) == 1)": [kids == 1],
    "relevel(factor(region), 'west')": [region == "north", region == "south"],
    # Plain Python
    "I(2 * kids % 3) + I(100 * age // 7)": [(2 * kids) % 3, (100 * age) // 7],
    "I(~female * 2 + x) + I(30 < age <= 50)": [2 * (1 - female) + x, (age > 30) & (age <= 50)],
    "I(kids not in {1, 2} and not female)": [~kids.isin([1, 2]) & (female == 0)],
    "age.map(lambda v: v**2 if v > 40 else -1)": [(age**2).where(age > 40, -1)],
    "region.map(lambda name: 'th' in name)": [region != "west"],
    "np.array([max(x, 0) for x in x])": [x.clip(0)],
    "region.str[:1].map({'n': 1, 's': 5, 'w': 2})": [
        region.map({"north": 1, "south": 5, "west": 2})
    ],
    "sum([x, age]) + x.groupby(region).transform('max')": [
        x + age,
        x.groupby(region).transform("max"),
    ],
    "I(" + " + ".join(["x"] * 120) + ")": [120 * x],
}


@pytest.mark.parametrize("terms", TERMS)
def test_terms(terms):
    assert_allclose(design_of(f"y ~ t | {terms}", DATA).covariates.T, np.array(TERMS[terms], float))


def test_ns_spans_the_natural_splines_with_knots_at_quantiles():
    basis = np.column_stack([np.ones(len(x)), design_of("y ~ t | ns(x, df=3)", DATA).covariates])
    splines = CubicSpline(np.quantile(x, [0, 1 / 3, 2 / 3, 1]), np.eye(4), bc_type="natural")(x)
    assert basis.shape[1] == 4
    assert_allclose(basis @ np.linalg.lstsq(basis, splines, rcond=None)[0], splines, atol=1e-9)


def test_a_dot_leaves_out_a_transformed_outcome_and_dose_and_the_options_columns():
    data = DATA.assign(**{"hours.worked": np.exp(DATA["t"])}).drop(columns="t")
    design = design_of("I(2 * y) ~ log(hours.worked) | .", data, weights="age", folds="kids")
    assert design.covariate_names == ("x", "region[T.south]", "region[T.west]", "female")
    assert (design.outcome_name, design.treatments) == ("I(2 * y)", ("log(hours.worked)",))
    assert_allclose(design.dose[:, 0], DATA["t"])
    assert design_of("y ~ t | .", DATA[["y", "t"]]).covariates.shape == (300, 0)


def test_a_baseline_that_is_part_of_the_outcome_may_be_a_covariate():
    assert design_of("I(y - x) ~ t | x", DATA).covariate_names == ("x",)


def test_terms_see_the_callers_variables_and_functions():
    def bend(values):
        return np.minimum(values, knot)

    knot, C, log = 40, 1.0, math.log  # noqa: F841  (the last two must not hide the formula's)
    outside, matrix = x.where(x.index > 0).to_numpy(), DATA[["kids", "female"]].to_numpy()  # noqa: F841
    with pytest.warns(UserWarning, match=r"outside \(1\)"):
        fit = dml("y ~ t | bend(age) + outside + log(age) + I(matrix) + C(region)", DATA, **QUICK)
    ready = DATA.assign(bent=bend(age), logged=np.log(age))[1:]
    expected = dml("y ~ t | bent + x + logged + kids + female + region", ready, **QUICK)
    assert_allclose(fit.params, expected.params)


def test_a_function_that_reorders_its_rows_keeps_them_matched():
    design = design_of("y ~ t | x.sort_values()", DATA)
    assert_same_design(design, design_of("y ~ t | x", DATA))


def test_anything_that_the_caller_can_call_comes_before_the_less_common_functions():
    design = design_of("y ~ t | rank(x)", DATA, {"rank": np.exp})
    assert_allclose(design.covariates[:, 0], np.exp(x))


def test_c_forces_categories_on_numbers_in_text():
    design = design_of("y ~ t | C(kids)", DATA.astype({"kids": str}))
    assert_same_design(design, design_of("y ~ t | C(kids)", DATA))


BAD_FORMULAS = {
    "y ~ t | agee": "no column agee. Did you mean age?",
    "y ~ t | log(Age)": "no column Age. Did you mean age?",
    "y ~ t | i.region": "Did you mean region?",
    "y ~ t | . - idd": "no column idd",
    "y ~ t | C": "no column C",
    "y ~ t | bend(x)": r"calls bend\(\), which is not defined",
    "y = t | x": "exactly one ~",
    "y ~ t | x | region | age": "4 parts",
    "y ~ t | x + (1 | region)": "inside parentheses",
    "y ~ t |": r"nothing after the \|",
    "~ t | x": "one outcome",
    "y - x ~ t": r"inside I\(\)",
    "y ~ . | x": "comes the dose",
    "y ~ t * x": r"Covariates go after a \|",
    "y ~ t + female": r"only 2 distinct values.*put it after a \|",
    "y ~ t + x + age + kids + female": "5 doses",
    "y ~ t + I(t^2)": "same column",
    "y ~ y": "same column",
    "y ~ poly(t, 2)": "has 2 columns",
    "y ~ t | x + t": "dose t is also among the covariates",
    "y ~ t | x:scale(t)": "dose t is also among",
    "y ~ exp(t) | bs(t, df=4)": r"dose exp\(t\) is also among",
    "y ~ t | I(y > 0)": "outcome y is also among",
    "y ~ t | age^2": r"write I\(age\^2\)",
    "y ~ t | x age": "cannot be read",
    "y ~ t | x, age": "cannot be read at ','",
    "y ~ t | 2 * x": "cannot be read",
    "y ~ t | log(x": "never closes",
    "y ~ t | I(x +)": "cannot be read",
    "y ~ t | log(kids)": rf"log\(kids\) is infinite or undefined in {(kids == 0).sum()} rows",
    "y ~ t | scale(log(x))": rf"log\(x\) is infinite or undefined in {(x < 0).sum()} rows",
    "y ~ t | I(sqrt(x) > 1)": rf"sqrt\(x\) is infinite or undefined in {(x < 0).sum()} rows",
    "y ~ t | log(region)": r"log\(region\) failed",
    "y ~ t | mean(x)": "one value for each of the 300 rows",
    "y ~ t | poly(x, 10**9)": "from 1 to 100",
    "y ~ t | .^30": "limits are 10,000 columns",
    "y ~ t | C(x):C(age)": r"limits are 10,000 columns",
    **dict.fromkeys(
        [f"y ~ t | x + {lag}" for lag in ("y.shift(1)", "lag(y)", "L.y", "l(y, 1)", "diff(y)")],
        r"Make the lag a column, within units.*\['y'\]",
    ),
    "y ~ t | t.groupby(region).shift()": r"within units.*\['t'\]",
    "y ~ t | log(age.shift(1))": r"within units.*\['age'\]",
    "y ~ y.shift(1)": "within units",
    "y ~ t | ifelse(is.na(x), 0, x)": r"calls is\.na\(\).*dropped before",
    "y ~ t | ifelse(x > 0, x, NA)": "is NA in some rows",
    "y ~ t | data$x": r"R's \$ is not supported",
    "y ~ t | dplyr::ntile(x, 4)": "dplyr:: names an R package",
    "y ~ t | I(x %o% age)": "operator %o% is not supported",
    "y ~ t | I(if (x > 0) 1 else 0)": "write ifelse",
    "y ~ t | poly(x, 2)[, 1]": r"index \[, j\]",
    "y ~ t | I(x:age)": r"for a product, a\*b",
    "y ~ t | I(region == 1)": "compares numbers with labels such as",
    "y ~ t | I(factor(kids) > 1)": "categories have no order",
    "y ~ t | cut(age, c(30, 50, 99))": "rows fall in no band",
    "y ~ t | factor(kids, levels=0:3)": "leaves out '4'",
    "y ~ t | as.numeric(factor(ifelse(x > 0, 'a', 'B')))": "no one order",
    "y ~ t + female | region": r"write 'y ~ t \| female \| region'",
    "y ~ t + x * age | region^kids": r"write 'y ~ t \| x \* age \| region:kids'",
}


@pytest.mark.parametrize("formula", BAD_FORMULAS)
def test_bad_formulas(formula):
    with pytest.raises(DataError, match=BAD_FORMULAS[formula]):
        dml(formula, DATA)


PIECES = [
    *DATA,
    *"~|+-*:/^.,()[]{}`'\"012!& ",
    "log(",
    "C(",
    "I(",
    "poly(",
    "%in%",
    "ns(",
    "é",
    "=",
]


@settings(max_examples=500, derandomize=True, deadline=None)
@given(
    start=st.sampled_from(["", "y ~ ", "y ~ t | ", "y ~ t | x + ", "y ~ t | I("]),
    pieces=st.lists(st.sampled_from(PIECES), max_size=7),
    end=st.sampled_from(["", ")", " | x"]),
)
def test_random_formulas_raise_only_our_errors(start, pieces, end):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            design = design_of(start + "".join(pieces) + end, DATA)
        except DataError:
            return
    assert np.isfinite(design.covariates).all()
    assert design.covariates.shape == (300, len(design.covariate_names))


@settings(max_examples=60, derandomize=True, deadline=None)
@given(scale=st.floats(-7, 9), shift=st.floats(-1000, 1000))
def test_the_default_grid_is_10_to_25_even_doses_between_the_deciles(scale, shift):
    dose = (DATA["t"] + shift) * 10**scale
    grid = make_grid(design_of("y ~ t", DATA.assign(t=dose)), None)[:, 0]
    low, high = np.quantile(dose, [0.1, 0.9])
    step = grid[1] - grid[0]
    assert 10 <= len(grid) <= 25
    assert low - 1e-6 * step <= grid[0] < low + step
    assert high - step < grid[-1] <= high + 1e-6 * step
    assert f"{step:.3e}"[:5] in ("1.000", "2.000", "2.500", "5.000")


def test_the_default_grid_follows_the_weights():
    design = design_of("y ~ t", DATA, weights=np.where(DATA["t"] > 0, 100, 1))
    assert make_grid(design, None).min() > 0


def test_grids_keep_their_order_and_may_be_points_or_crossed():
    assert make_grid(design_of("y ~ t", DATA), (1, -1, 1.0)).tolist() == [[1], [-1]]
    joint = design_of("y ~ t + age", DATA)
    crossed = make_grid(joint, {"age": [30, 40], "t": 0})
    assert crossed.tolist() == [[0, 30], [0, 40]]
    assert_array_equal(make_grid(joint, DATA[["age", "x", "t"]][:3]), DATA[["t", "age"]][:3])
    assert 16 <= len(make_grid(joint, None)) <= 25
    with pytest.raises(DataError, match="a value of t, age at each point"):
        make_grid(joint, [0, 30])


@pytest.mark.parametrize("spline", ["bs", "ns"])
def test_given_knots_have_the_limit_of_a_basis(spline):
    with pytest.raises(DataError, match="the limit is 100"):
        dml(f"y ~ t | {spline}(x, knots=np.linspace(-1, 1, 200))", DATA)
