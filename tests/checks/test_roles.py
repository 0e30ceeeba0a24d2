"""Variables that are functions of one another are noticed, whatever their roles."""

import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.api import OLS

from dmlcont import dml

N = 600
RNG = np.random.default_rng(0)
X, A, B = RNG.normal(size=(3, N))
DATA = pd.DataFrame({"y": 2 * X + A + B, "t": X + A, "x": X, "pupils": RNG.integers(8, 161, N)})


def told(formula, data, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = dml(formula, data, **{"repeats": 1, "folds": 2} | options)
    return fit, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("formula", "role", "named"),
    [
        ("y ~ t | x", {"instruments": "wage"}, "instrument wage"),
        ("y ~ t | x", {"instruments": "rich"}, "instrument rich"),
        ("y ~ t | x", {"by": "rich"}, "groups rich"),
        ("y ~ t | x + rich", {}, "covariate rich"),
        ("y ~ t | x | band", {}, "fixed effect band"),
    ],
)
def test_the_outcome_in_another_role(formula, role, named):
    band = pd.qcut(DATA.y, 8, labels=list("dagbhcfe"))
    data = DATA.assign(wage=np.exp(DATA.y / 3), rich=DATA.y > 0, band=band)
    assert f"{named} can be computed from the outcome y" in told(formula, data, grid=0, **role)[1]


def test_a_group_that_lies_far_from_the_rest_is_no_cut():
    data = DATA.assign(large=DATA.index < 30).eval("y = y + 50 * large")
    assert told("y ~ t | x + large", data, grid=0)[1] == ""


def test_an_instrument_that_is_cut_from_the_dose():
    message = told("y ~ t | x", DATA.assign(z=DATA.t > 0), grid=0, instruments="z")[1]
    assert "z can be computed from the dose t" in message


RULES = {
    "sawtooth": ("pupils", DATA.pupils / np.ceil(DATA.pupils / 40)),
    "remainder": ("pupils", 4.0 * (DATA.pupils % 7)),
    "step": ("pupils", 20.0 * (DATA.pupils > 80)),
    "wave": ("x", 10 * np.sin(6 * X)),
}


@pytest.mark.parametrize(("covariate", "rule"), RULES.values(), ids=RULES)
def test_an_instrument_that_is_a_function_of_a_covariate(covariate, rule):
    data = DATA.assign(rule=rule, t=DATA.t + 0.3 * rule, y=DATA.y + 0.3 * rule)
    options = {"instruments": "rule", "grid": data.t.median()}
    fit, message = told("y ~ t | x + pupils", data, **options)
    assert f"function of the covariate {covariate}" in message
    assert "learner='linear'" in message
    assert not fit.average_effect().tidy().reliable.any()
    assert not fit.tidy().reliable.any()

    linear = told("y ~ t | x + pupils", data, learner="linear", **options)[0]
    found, usual = linear.average_effect().tidy().iloc[0], linear.least_squares().params.item()
    assert found.reliable
    assert found.estimate == pytest.approx(usual, abs=found["std.error"] / 2)


def test_a_dose_that_is_a_function_of_a_covariate():
    fit, message = told("y ~ t | x + pupils", DATA.assign(t=RULES["sawtooth"][1]), grid=30)
    assert "dose t is an exact function of the covariate pupils" in message
    assert not fit.average_effect().tidy().reliable.any()


def test_an_instrument_and_a_covariate_that_are_set_for_the_same_states():
    state, (z, income) = DATA.index % 40, RNG.normal(size=(2, 40))
    data = DATA.assign(state=state, z=z[state], income=income[state], t=DATA.t + z[state])
    assert told("y ~ t | x + income", data, instruments="z", cluster="state", grid=0)[1] == ""


BLOCKS = DATA.assign(t=DATA.index % 9, block=DATA.index % 9 // 3).eval("y = x + 2 * block**2 - t")
BLOCKS["y"] += B


@pytest.mark.parametrize("learner", ["auto", "linear"])
@pytest.mark.parametrize(
    ("covariates", "method"),
    [
        ("x + C(block)", "additive"),
        ("x + block", "additive"),
        ("x | block", "auto"),
        ("x + C(block)", "dml"),
    ],
)
def test_arms_that_belong_to_one_block_each(covariates, method, learner):
    fit, message = told(f"y ~ t | {covariates}", BLOCKS, method=method, learner=learner)
    assert not fit.tidy().reliable.any()
    assert "by='block'" in message
    assert "Too few rows" not in message


def test_the_remedy_compares_arms_within_their_block():
    fit = told("y ~ t | x", BLOCKS, by="block", method="additive")[0]
    found = fit.groups[1].contrast(3).tidy().query("reliable")
    assert found.t.tolist() == [4, 5]
    assert np.all(abs(found.estimate - [-1, -2]) < 3 * found["std.error"])


def test_arms_that_belong_to_sets_of_blocks():
    site = 2 * BLOCKS.block + RNG.integers(0, 2, N)
    fit, message = told("y ~ t | x + C(site)", BLOCKS.assign(site=site), method="additive")
    assert not fit.tidy().reliable.any()
    assert "site" in message


@pytest.mark.parametrize("learner", ["auto", "linear"])
@pytest.mark.parametrize("dose", [0.0, 5 + 2 * X], ids=["constant", "set by x"])
def test_a_group_whose_dose_never_varies(dose, learner):
    data = DATA.assign(g=DATA.index % 2, t=np.where(DATA.index % 2, DATA.t + 5, dose))
    fit = told("y ~ t | x", data, by="g", grid=5, learner=learner)[0]
    assert fit.groups[0].average_effect().params.isna().all()
    assert fit.group_differences(of="average").params.isna().all()
    assert fit.groups[1].average_effect().tidy().reliable.all()
    assert "g=0, none" in str(fit)


UNIT, STEP = np.divmod(np.arange(N), 12)
CODES = {
    "months": np.where(STEP < 6, 202007, 202095) + STEP,
    "quarters": 10 * (2020 + STEP // 4) + STEP % 4 + 1,
    "days": (pd.Timestamp("2020-12-26") + pd.to_timedelta(STEP, "D"))
    .strftime("%Y%m%d")
    .astype(int),
}


@pytest.mark.parametrize("codes", CODES.values(), ids=CODES)
def test_a_trend_in_codes_of_periods(codes):
    trend = RNG.normal(size=50)[UNIT] * STEP
    data = DATA.assign(unit=UNIT, when=codes, t=DATA.t + trend, y=DATA.y + 4 * trend)
    fit = told("y ~ t | x | unit[when]", data, cluster="unit", grid=0)[0]
    dummies = np.eye(50)[UNIT]
    plain = OLS(data.y, np.column_stack([data.t, X, dummies, dummies * STEP[:, None]])).fit()
    assert fit.least_squares().params.item() == pytest.approx(plain.params.iloc[0])
    message = told("y ~ t | x + C(unit):when | unit", data, cluster="unit", grid=0)[1]
    assert "when seems to hold codes" in message
