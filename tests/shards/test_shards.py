"""Fits to a Dask frame. Shards are made small here, so that a few thousand rows need several."""

import os

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression

from dmlcont import DataError, DMLWarning, dml, learners, load
from dmlcont.shards import fit as sharding

GRID, N = [-1, 0, 1], 12_000
QUICK = {"grid": GRID, "learner": LinearRegression(), "density": "location_scale"}


@pytest.fixture(autouse=True)
def small_shards(monkeypatch):
    monkeypatch.setattr(sharding, "SHARD_ROWS", 4000)


def claims():
    rng = np.random.default_rng(0)
    x, z, noise, shock = rng.normal(size=(4, N))
    unit, year = np.divmod(np.arange(N), 6)
    t = 0.4 * x + 0.6 * z + 0.6 * shock
    y = np.sin(t) + x + 0.5 * rng.normal(size=N // 6)[unit] + noise
    more = {"w": rng.uniform(0.5, 2, N), "sex": np.where(unit % 2, "f", "m"), "state": unit % 9}
    return pd.DataFrame({"y": y, "t": t, "x": x, "z": z, "unit": unit, "year": year, **more})


DATA = claims()


def lazy(data=DATA):
    return dd.from_pandas(data.reset_index(drop=True), npartitions=7)


@pytest.mark.filterwarnings("ignore:Only 6 clusters")
def test_a_frame_that_makes_one_shard_gives_the_result_in_memory():
    data, options = DATA.head(3000), {"cluster": ["unit", "year"], "weights": DATA["w"].head(3000)}
    ours, theirs = (dml("y ~ t | x", each, **options, **QUICK) for each in (lazy(data), data))
    assert str(ours) == str(theirs)
    assert ours.cov_params().equals(theirs.cov_params())


@pytest.mark.parametrize(
    ("formula", "order", "options"),
    [
        ("y ~ t | x", "t", {"grid": GRID}),
        ("y ~ t | x", "sex", QUICK | {"weights": "w", "cluster": "unit", "by": "sex"}),
        ("y ~ t | x | unit + year", "year", {"grid": GRID, "cluster": "unit"}),
        ("y ~ t | x", "t", {"grid": GRID, "instruments": "z", "learner": "lasso"}),
    ],
    ids=["sorted by the dose", "groups", "a panel", "an instrument"],
)
def test_shards_agree_with_the_fit_in_memory(formula, order, options):
    data = DATA.sort_values(order)
    ours, theirs = (dml(formula, each, **options) for each in (lazy(data), data))
    pairs = [(ours, theirs), (ours.average_effect(), theirs.average_effect())]
    pairs += [(ours.least_squares(), theirs.least_squares())]
    pairs += zip(ours.groups.values(), theirs.groups.values(), strict=True)
    for a, b in pairs:
        assert np.all(np.abs(a.params - b.params) < b.bse)
        assert_allclose(a.bse, b.bse, rtol=0.2)
        assert a.nobs == b.nobs
    assert_allclose(ours.partial_effects().bse, theirs.partial_effects().bse, rtol=0.5)
    assert_allclose(ours.diagnostics["ess"], theirs.diagnostics["ess"], rtol=0.3)
    counts = ["nobs", "n_clusters", "first_stage_f"]
    assert_allclose(ours.glance()[counts], theirs.glance()[counts], rtol=0.05)
    assert ("unit (2000), year (6)" in str(ours)) == ("year" in formula)


def test_counts_and_warnings_are_for_the_whole_and_come_once(tmp_path):
    data = DATA.assign(x=DATA["x"].mask(DATA.index % 100 == 0), t=DATA["t"].clip(lower=-0.5))
    with pytest.warns(DMLWarning) as caught:
        fit = dml("y ~ t | x", lazy(data), **QUICK | {"grid": None})
    assert [str(each.message)[:55] for each in caught] == [
        "Dropped 120 of 12000 rows for missing values in x (120)"
    ]
    assert (fit.nobs, fit.grid["t"].iloc[0]) == (11_880, -0.5)
    assert fit.diagnostics["n_local"].iloc[0] == np.sum(data.dropna()["t"] == -0.5)
    assert "3 random shards" in str(fit)
    fit.save(tmp_path / "fit.json")
    assert str(load(tmp_path / "fit.json")) == str(fit)
    with pytest.raises(ValueError, match="no fit to a large Dask frame"):
        fit.smoothed()


def test_only_the_columns_in_use_are_read_and_the_callers_functions_travel(tmp_path, capsys):
    def halved(values):
        return values / 2

    DATA.assign(junk=[b"\xff"] * N).to_parquet(tmp_path / "claims.parquet", row_group_size=2000)
    read = []

    def reader(rows, columns=None):
        read.append(columns)
        return pd.read_parquet(tmp_path / "claims.parquet", columns=columns).iloc[rows]

    data = dd.from_map(reader, [slice(0, N // 2), slice(N // 2, N)], meta=reader(slice(0)))
    fit = dml("halved(y) ~ t | x", data, progress=True, **QUICK)
    assert {name for columns in read[1:] for name in columns} == {"y", "t", "x"}
    assert fit.average_effect().params.item() == pytest.approx(0.34, abs=0.03)
    assert "Fitting shards" in capsys.readouterr().err


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_although_a_worker_is_lost(client, tmp_path):
    parent = os.getpid()

    class Dying(learners.Lasso):
        def fit_outcome(self, training):
            if os.getpid() != parent and not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return super().fit_outcome(training)

    options = {"grid": GRID, "learner": Dying(), "cluster": "unit", "folds": 2}
    found = dml("y ~ t | x", lazy(), **options)
    assert (tmp_path / "died").exists()
    with dask.config.set(scheduler="synchronous"):
        assert str(found) == str(dml("y ~ t | x", lazy(), **options))


class Unfit(learners.Lasso):
    def fit(self, *_):
        raise AssertionError("a model was fitted")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ t", {"cluster": ["unit", "year"]}, "cannot take two-way clusters"),
        ("y ~ t", {"cluster": "state"}, r"clusters \(state\) are too few .* count as 9"),
        ("y ~ t", {"strata": "state"}, "cannot take strata"),
        ("y ~ t", {"weights": np.ones(N)}, "values for weights"),
        ("y ~ t", {"n_jobs": 2}, "cannot take n_jobs"),
        ("y ~ t", {"density": lambda t, rows: 1}, "a known density"),
        ("y ~ t", {"weights": "ww"}, "no column ww"),
        ("y ~ scale(t)", {}, r"scale\(t\) depends on other rows"),
        ("I(y - mean(y)) ~ t", {}, "depends on other rows"),
        ("y ~ t | log(x)", {}, "undefined in .* one of the 3 shards"),
        ("y ~ t", {"grid": [0, 99]}, "outside the observed doses"),
    ],
)
def test_what_cannot_be_split_is_refused_before_any_fit(formula, options, words):
    with pytest.raises(DataError, match=words):
        dml(formula, lazy(), learner=Unfit(), **options)


def small_frame():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(600, 3)), columns=["y", "t", "x"])
    return data.assign(w=1.0 + 8 * (data.index % 2), school=data.index // 20)


@pytest.mark.parametrize("formula", ["y ~ t | x", "y ~ t | . - school"])
def test_a_small_frame_gets_the_warnings_of_pandas(formula):
    data = small_frame().eval("t = school % 5")
    with pytest.warns(DMLWarning, match="groups of school"):
        dml(formula, dd.from_pandas(data, npartitions=3), learner="linear")


def test_a_series_is_never_matched_to_sorted_rows_by_position():
    data, options = small_frame(), {"grid": 0, "learner": "linear"}
    frame = dd.from_pandas(data, npartitions=3)
    as_from_a_file = frame.reset_index(drop=True)
    for rows, weights in [(frame, data.w), (frame, frame.w), (as_from_a_file, data.w)]:
        by_x = rows.sort_values("x")
        for moved in (by_x, by_x.reset_index(drop=True), rows.assign(k=rows.x).set_index("k")):
            with pytest.raises(DataError, match="Make it a column of data"):
                dml("y ~ t | x", moved, weights=weights, **options)
        fit = dml("y ~ t | x", rows, weights=weights, **options)
        assert_allclose(fit.params, dml("y ~ t | x", data, weights="w", **options).params)
