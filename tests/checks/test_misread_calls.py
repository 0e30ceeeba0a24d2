"""Calls that would mean something else than their writer does are mended, or get a message."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from plain_design import design_of, people

from dmlcont import DataError

N = 600
RNG = np.random.default_rng(24)
CLEAN = people(N)
SHOP, WEEK = np.divmod(np.arange(N), 8)
LEVEL = RNG.standard_normal(N)[SHOP]
SHOPS = CLEAN.assign(y=CLEAN["y"] + LEVEL, t=CLEAN["t"] + LEVEL, shop=SHOP + 1, week=WEEK)
NOISE = RNG.standard_normal(N)


def notes(formula, data, **roles):
    return " ".join(map(str, design_of(formula, data, absorb=True, **roles).notes))


# Numbers that are labels


@pytest.mark.parametrize(
    ("name", "codes", "roles"),
    [
        ("shop", SHOP + 1, {}),
        ("k", 501 + 2 * SHOP, {}),
        ("firm", SHOP**2, {}),
        ("storeID", SHOP**2, {}),
        ("gvkey", RNG.integers(40, size=N) * 37, {}),
        ("k", SHOP % 7, {"cluster": "k"}),
        ("k", SHOP**2, {"cluster": SHOP**2}),
    ],
)
def test_a_numeric_identifier_among_the_covariates(name, codes, roles):
    data = SHOPS.assign(**{name: codes})
    found = notes(f"y ~ t | x + {name} + week", data, **roles)
    assert f"write 'y ~ t | x | {name} + week'" in found
    assert not notes(f"y ~ t | x + I({name})", data, **roles)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("school", RNG.binomial(20, 0.6, N)),
        ("tenure", np.arange(N) % 30),
        ("year", 1950 + np.arange(N) % 60),
        ("staff", RNG.lognormal(7, 1, N).round()[SHOP]),
        ("rent", RNG.choice(np.arange(10_000, 90_000), N, replace=False)[SHOP]),
        ("city", SHOP % 2),
    ],
)
def test_a_whole_quantity_is_no_identifier_even_if_it_has_a_strong_effect(name, values):
    bend = np.sin(3 * (values - values.min()) / np.ptp(values))
    data = SHOPS.assign(**{name: values}, y=SHOPS["y"] + 4 * bend, t=SHOPS["t"] + 2 * bend)
    assert not notes(f"y ~ t | x + {name}", data, cluster="shop")


def test_an_identifier_that_the_effects_already_fix_does_no_harm():
    assert not notes("y ~ t | x + chain_id | shop", SHOPS.assign(chain_id=SHOP // 3))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("x + week:shop | shop + week", "x | shop[week] + week"),
        ("x*shop | shop", "x*shop - x:shop | shop[x]"),
        ("fips:week | shop", "1 | shop + fips[week]"),
        ("town:week | town", "1 | town[week]"),
    ],
)
def test_a_product_with_an_identifier(written, meant):
    found = notes(f"y ~ t | {written}", SHOPS.assign(fips=SHOP // 5, town=SHOP % 4))
    assert f"write 'y ~ t | {meant}'" in found.replace(" * ", "*")


@pytest.mark.parametrize("rest", ["x:week | shop + week", "age:week | week", "kids:female | kids"])
def test_an_ordinary_product_is_clean(rest):
    assert not notes(f"y ~ t | {rest}", SHOPS)


DUMMIES = pd.get_dummies(SHOPS["shop"], prefix="s")
RARE = pd.Series(np.arange(N) % 97 == 96, name="rare")


@pytest.mark.parametrize(
    "dummies",
    [
        DUMMIES,
        DUMMIES.iloc[:, 1:].astype(int),
        DUMMIES.sample(frac=1, axis=1, random_state=0),
        pd.concat([DUMMIES.iloc[:, :5], RARE, DUMMIES.iloc[:, 5:]], axis=1),
        pd.concat([pd.get_dummies(WEEK), DUMMIES.iloc[:, 1:]], axis=1),
    ],
    ids=["all", "one left out", "shuffled", "another among them", "after the weeks'"],
)
def test_ready_made_dummies_of_clusters_become_their_fixed_effect(dummies):
    data = SHOPS[["y", "t", "x", "shop"]].join(dummies)
    design = design_of("y ~ t | .", data, cluster="shop", absorb=True)
    assert_array_equal(design.effects.codes, [SHOP])
    assert {*design.covariate_names} == {"x", *(str(c) for c in dummies if c not in DUMMIES)}
    assert design_of("y ~ t | .", data, cluster="shop").unlearnt == design.absorbed != ()


def test_a_matrix_of_dummies_does_too_but_not_those_that_can_be_learnt():
    matrix = {"m": DUMMIES.to_numpy()[:, 1:]}
    design = design_of("y ~ t | I(m)", SHOPS, matrix, cluster="shop", absorb=True)
    assert_array_equal(design.effects.codes, [SHOP])
    assert design_of("y ~ t | I(m)", SHOPS, matrix, absorb=True).effects is None
    rare = CLEAN.join(pd.DataFrame(RNG.random((N, 900)) < 0.004))
    design = design_of("y ~ t | .", rare, absorb=True)
    assert (design.effects, design.unlearnt) == (None, ())


# Covariates that determine the outcome

PAY, HOURS = np.exp(2 + CLEAN["y"] / 4), 20 + 30 * RNG.random(N)
BEFORE = 50 + 10 * NOISE


@pytest.mark.parametrize(
    ("columns", "named"),
    [
        ({"y": np.log(PAY), "pay": PAY.round(2)}, "pay"),
        ({"y": PAY, "place": PAY.rank(ascending=False)}, "place"),
        ({"y": CLEAN["y"] > 0, "hours": HOURS * (CLEAN["y"] > 0)}, "hours"),
        ({"a": BEFORE, "b": BEFORE + CLEAN["y"]}, "a, b"),
        (
            {"y": CLEAN["y"].round(1), "a": BEFORE.round(1), "b": (BEFORE + CLEAN["y"]).round(1)},
            "a, b",
        ),
        ({"y": PAY, "hours": HOURS, "pay": (PAY * HOURS).astype("float32")}, "hours, pay"),
        ({"y": np.log(PAY + HOURS), "base": PAY, "bonus": HOURS}, "base, bonus"),
    ],
    ids=["log", "rank", "indicator", "gain", "rounded gain", "ratio", "log of a sum"],
)
def test_covariates_that_determine_the_outcome_are_named(columns, named):
    assert f" {named}, so nothing is left" in notes("y ~ t | .", CLEAN.assign(**columns))


def test_a_covariate_that_determines_the_outcome_beside_the_fixed_effects():
    data = pd.concat([SHOPS.assign(shop=SHOP + 100 * k, y=np.roll(NOISE, k)) for k in range(3)])
    data["nominal"] = np.exp(data["y"]) * 1.3 ** data["week"]
    assert "nominal and the fixed effects" in notes("y ~ t | x + nominal | shop + week", data)
    assert not notes("y ~ t | x + nominal | shop", data, cluster="shop")


def test_covariates_that_only_predict_the_outcome_well_are_clean():
    assert not notes("y ~ t | x + lag", CLEAN.assign(lag=CLEAN["y"] + 0.003 * NOISE))
    growing = np.cumsum(RNG.random((2, N)), axis=1)
    assert not notes("y ~ t | x + prices", CLEAN.assign(y=growing[0], prices=growing[1]))
    wide = CLEAN.head(40).join(pd.DataFrame(RNG.random((40, 150))))
    assert not notes("y ~ t | .", wide)


# Instruments


@pytest.mark.parametrize(
    ("z", "covariate"),
    [
        (CLEAN["x"] < -1.5, "x"),
        (CLEAN["x"].between(0, 1), "x"),
        (((CLEAN["x"] - 0.3) ** 2).round(2), "x"),
        (CLEAN["age"] >= 65, "age"),
        (CLEAN["kids"] ** 2, "kids"),
        (pd.cut(CLEAN["age"], 4), "age"),
    ],
)
def test_an_instrument_that_is_a_function_of_a_covariate_is_noticed(z, covariate):
    design = design_of("y ~ t | female + x + age + kids", CLEAN.assign(z=z), instruments="z")
    assert design.determined == {"instrument z": covariate}


def test_instruments_with_variation_of_their_own_are_kept():
    size = RNG.random(N)[SHOP // 5]  # of 15 chains, the largest of which is treated
    own = {"a": CLEAN["x"] + 0.1 * NOISE > 0, "b": size == size.max(), "c": np.sin(SHOP // 5)}
    data = CLEAN.assign(size=size, **own)
    design = design_of("y ~ t | x + size", data, instruments=["a + b", "c", "I(c * x)"])
    assert not design.determined
    assert_allclose(design.instruments.T, [*own.values(), own["c"] * CLEAN["x"]])


def test_instruments_as_categories():
    data = CLEAN.assign(court=np.arange(N) % 14)
    expected = pd.get_dummies(data["court"], drop_first=True)
    for form in (data, data.astype({"court": str})):
        design = design_of("y ~ t | .", form, instruments="C(court)")
        assert_array_equal(design.instruments, expected)
        assert "court" not in design.covariate_names


def test_instruments_that_are_too_wide_only_together():
    data = people(9000).assign(**{name: RNG.permutation(9000) // 2 for name in "abc"})
    with pytest.raises(DataError, match=r"the instruments make about 13,501 columns.*limits are"):
        design_of("y ~ t | x", data, instruments=["C(a)", "C(b)", "C(c)"])


# Labels, and the arguments that name them


def labelled(second):
    names = [f"Café no {k % 10}" for k in SHOP]
    return SHOPS.assign(g=[second(name) if k % 3 else name for k, name in enumerate(names)])


ROLES = [("x", "cluster"), ("x", "by"), ("x | g", None), ("g", None)]


@pytest.mark.parametrize("kind", [object, "category"])
@pytest.mark.parametrize(
    "second",
    [
        lambda name: unicodedata.normalize("NFD", name),
        lambda name: name.replace(" ", "\xa0"),
        lambda name: f"\ufeff{name}\u200b ",
        str.encode,
    ],
)
def test_forms_of_one_text_are_one_label_in_every_role(second, kind):
    data = labelled(second).astype({"g": kind})
    design = design_of("y ~ t | x | g", data, cluster="g", by="g", folds="g")
    for codes in (design.cluster, design.folds, design.effects.codes[0]):
        assert_array_equal(codes, SHOP % 10)
    assert [design.groups.levels[k] for k in design.groups.codes] == list(labelled(str)["g"])
    assert design.notes == ()
    assert design_of("y ~ t | g", data).covariates.shape[1] == 9


@pytest.mark.parametrize("second", [str.upper, lambda name: name.replace("o ", "o"), "{}.".format])
@pytest.mark.parametrize(("rest", "role"), ROLES)
def test_two_spellings_get_the_same_warning_in_every_role(second, rest, role):
    found = notes(f"y ~ t | {rest}", labelled(second), **({role: "g"} if role else {}))
    assert "g has 2 levels that differ only in spelling" in found


def test_keys_that_differ_in_capitals_or_in_where_their_numbers_part_are_clean():
    keys = ["".join(RNG.choice(list("abcABC"), 4)) for _ in range(N)]
    assert not notes("y ~ t", CLEAN, cluster=keys)
    assert not notes("y ~ t", CLEAN, cluster=[f"{k // 25} {k % 25}" for k in range(N)])


@pytest.mark.parametrize("cluster", ["shop+week", "~ week + shop", ["C(shop)", "`week`"]])
def test_two_way_clusters_as_fixest_writes_them(cluster):
    design = design_of("y ~ t | .", SHOPS, cluster=cluster, by=["female"])
    assert_array_equal(design.clusters, [WEEK, SHOP])
    assert_array_equal(design.groups.codes, SHOPS["female"])
    assert not {"shop", "week", "female"} & {*design.covariate_names}


def test_a_column_whose_name_has_a_plus_is_that_column():
    data = SHOPS.assign(**{"shop+week": SHOP // 2})
    assert_array_equal(design_of("y ~ t", data, cluster="shop+week").clusters, [SHOP // 2])


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"cluster": "shop+wek"}, "no column wek. Did you mean week"),
        ({"cluster": "shop^week"}, "make their combination a column"),
        ({"cluster": "shop + week + age"}, "3 dimensions"),
        ({"cluster": "log(shop)"}, r"log\(shop\) is not one"),
        ({"by": ["female", "region"]}, "by takes one column, and got female, region"),
        ({"instruments": "log(t)"}, "is made of the dose"),
    ],
)
def test_arguments_that_cannot_be_read(roles, message):
    with pytest.raises(DataError, match=message):
        design_of("y ~ t", SHOPS, **roles)


@pytest.mark.parametrize("levels", [["<1", "1", "2", "3", "4+"], ["1", "2", "3", "refused"]])
def test_a_short_scale_in_text_is_categories(levels):
    design = design_of("y ~ t | rooms", CLEAN.assign(rooms=np.resize(levels, N)))
    assert design.covariates.shape[1] == len(levels) - 1
    assert f"so it is {len(levels)} categories" in str(design.notes[0])


@pytest.mark.parametrize("levels", [["900", "1,200", "1,500"], ["0,5", "1,5"], [*range(30), "n/a"]])
def test_numbers_that_were_misread_as_text_are_still_refused(levels):
    with pytest.raises(DataError, match="mostly looks like numbers"):
        design_of("y ~ t | rooms", CLEAN.assign(rooms=np.resize(levels, N)))


# Doubled rows

COARSE = CLEAN.assign(y=CLEAN["y"].round(), t=(3 * CLEAN["t"]).round())


@pytest.mark.parametrize(
    ("formula", "data"),
    [
        ("y ~ t | x", CLEAN),
        ("y ~ t | female", COARSE.assign(y=CLEAN["y"])),
        ("y ~ t | x", COARSE.assign(y=COARSE["y"] > 0)),
        ("y ~ t | x | shop + week", SHOPS),
    ],
    ids=["fine", "coarse dose", "coarse dose and outcome", "panel"],
)
@pytest.mark.parametrize("copies", [2, 6])
def test_rows_doubled_by_a_merge_are_counted(formula, data, copies):
    keys = [*range(N), *list(range(0, N, 4)) * (copies - 1)]
    other = pd.DataFrame({"key": keys, "phone": RNG.random(len(keys))})
    found = design_of(formula, data.assign(key=range(N)).merge(other)).notes
    assert len(found) == 1
    assert found[0].problem.startswith(f"{len(keys) - N} of {len(keys):,} rows duplicate")


@pytest.mark.parametrize("n", [300, 5000])
def test_coarse_data_repeats_by_chance(n):
    data, state = people(n), np.arange(n) % 40
    dose, policy = (3 * data["t"]).round(), RNG.random(40)[state]
    kinds = [
        {"t": dose, "y": (2 * data["y"]).round()},
        {"t": dose, "y": data["y"] > 2},
        {"t": dose, "y": 7 * dose + data["kids"] % 2},
        {"t": dose.clip(0) * 3 + (dose > 0) * data["kids"], "y": data["y"].round(2) * (dose > 0)},
        {"t": policy, "y": data["y"] > 0},
    ]
    for columns in kinds:
        some = data[["female", "region"]].assign(**columns, state=state.astype(str))
        for formula in ("y ~ t", "y ~ t | female + region + C(state)"):
            assert "duplicate" not in notes(formula, some)


def test_a_unit_that_stays_as_it_was_is_no_copy():
    sticky = SHOPS.iloc[np.arange(N) // 2 * 2].assign(week=WEEK)
    assert not notes("y ~ t | x | shop", sticky, cluster="shop")
    assert "300 of 600 rows duplicate" in notes("y ~ t | x | shop", sticky.drop(columns="week"))
